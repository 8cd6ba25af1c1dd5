//! Adding to a store.

pub(crate) mod legacy;
pub(crate) mod publish;
pub(crate) mod repair;
pub(crate) mod transaction;
pub(crate) mod writer;
