//! Earlier names, for the callers that have yet to move to the present ones.

pub(crate) use super::{
    BaseListing as Known, ListingItem as Item, SpooledListing as Items, StatCache as Cache,
};
