//! The parts of a store on disk.

pub(crate) mod catalog;
pub(crate) mod flush;
pub(crate) mod last_check;
pub(crate) mod layout;
pub(crate) mod locks;
pub(crate) mod manifests;
pub(crate) mod markers;
pub(crate) mod marks;
pub(crate) mod objects;
pub(crate) mod placement;
pub(crate) mod series;
pub(crate) mod space;
pub(crate) mod staging;
pub(crate) mod stale;
pub(crate) mod trees;
