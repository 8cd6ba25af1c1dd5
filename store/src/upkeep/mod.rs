//! Removal, repair and adoption.

pub(crate) mod adopt;
pub(crate) mod removal;
pub(crate) mod repairer;
