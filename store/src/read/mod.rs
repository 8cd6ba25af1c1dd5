//! Reading a store.

pub(crate) mod reader;
