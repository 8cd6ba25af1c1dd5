//! Adds to a store. Nothing here removes a backup, or changes sound data.
//!
//! - `writer` is the capability that a login with the right to write gets;
//! - `transaction` takes one backup in, and commits it;
//! - `legacy` adds single names for the original's text protocol;
//! - `publish` turns the uploads of both into objects, and links objects into trees.

pub(crate) mod legacy;
pub(crate) mod publish;
mod replicas;
pub(crate) mod transaction;
pub(crate) mod writer;
