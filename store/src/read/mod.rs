//! Reads a store: its records, the entries of a backup, and their content. The only thing that it
//! writes is a mark for damage that it has met.

pub(crate) mod backup;
pub(crate) mod contents;
pub(crate) mod reader;
mod summary;
pub(crate) mod unrecorded;
