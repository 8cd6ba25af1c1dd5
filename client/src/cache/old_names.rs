//! Earlier names, for the callers that have yet to move to the present ones.

pub(crate) use super::{
    BaseListing as Known, CachedHashes as Hints, ListingItem as Item, SpooledListing as Items,
    StatCache as Cache,
};

impl Cache {
    pub(crate) fn hints(&self) -> Hints {
        self.hashes()
    }
}
