//! Looks after a store. Only a command that runs on the store's own directory gets here, and
//! nothing that arrives over the network does.
//!
//! - `removal` is what prune and forget remove with;
//! - `repairer` and `lost_records` are what the checker repairs with;
//! - `adopt` gives a record to a tree that has none.

pub(crate) mod adopt;
pub(crate) mod lost_records;
pub(crate) mod removal;
pub(crate) mod repairer;
