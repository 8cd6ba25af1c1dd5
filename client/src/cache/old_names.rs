//! Earlier names, for the callers that have yet to move to the present ones.

pub(crate) use super::{
    BaseListing as Known, ListingItem as Item, SpooledListing as Items, StatCache as Cache,
};

impl Cache {
    pub(crate) fn hints(&self) -> super::CachedHashes {
        self.hashes()
    }
}
