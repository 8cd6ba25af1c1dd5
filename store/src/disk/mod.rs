//! The parts of a store on disk. Each module knows the files of one part: their names, their
//! format, and the order in which they are written and removed.
//!
//! Every part is opened from a [`layout::Layout`], which is the store's own directory. Nothing here
//! knows of the work that the parts are used for.

pub(crate) mod catalog;
pub(crate) mod file_locks;
pub(crate) mod file_system;
pub(crate) mod flush;
pub(crate) mod last_check;
pub(crate) mod layout;
pub(crate) mod litter;
pub(crate) mod locks;
pub(crate) mod manifests;
pub(crate) mod markers;
pub(crate) mod marks;
pub(crate) mod objects;
pub(crate) mod ownership;
pub(crate) mod records;
pub(crate) mod series;
pub(crate) mod setup;
pub(crate) mod space;
pub(crate) mod spares;
pub(crate) mod staging;
pub(crate) mod stale;
pub(crate) mod trees;
