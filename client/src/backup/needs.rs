//! Follows a server's needs through a listing. They name entries by index, and come in its order.

use hbackup_proto_core::wire::{Batch, Need};
use hbackup_transfer::Wait;

use crate::cache::{ListingItem, SpooledListing};
use crate::{Error, Result};

/// The needs that have arrived. Each batch goes to whichever channel takes it first.
pub(crate) type NeedQueue = crossbeam_channel::Receiver<Batch<Need>>;

/// The needs that one channel takes, each with the item that it names.
pub(crate) struct Needs<'a> {
    queue: &'a NeedQueue,
    batch: Batch<Need>,
    items: ItemsByIndex,
}

impl<'a> Needs<'a> {
    pub(crate) fn new(queue: &'a NeedQueue, listing: &SpooledListing) -> Needs<'a> {
        Needs {
            queue,
            batch: Batch::default(),
            items: ItemsByIndex::new(listing),
        }
    }

    /// The next need and its item. It is an error if that is no file, or is shorter than what the
    /// server says that it has already.
    pub(crate) fn next(&mut self, wait: Wait) -> Result<Option<(Need, ListingItem)>> {
        let Some(need) = self.next_need(wait)? else {
            return Ok(None);
        };
        let item = self.items.advance_to(need.index)?;
        match item.entry.content() {
            Some(content) if need.offset <= content.size => Ok(Some((need, item))),
            _ => Err(Error::out_of_turn()),
        }
    }

    fn next_need(&mut self, wait: Wait) -> Result<Option<Need>> {
        loop {
            if let Some(need) = self.batch.next() {
                return Ok(Some(need?));
            }
            let Some(batch) = wait.next_batch(self.queue) else {
                return Ok(None);
            };
            self.batch = batch;
        }
    }
}

/// Finds the items that a server names by their indices, in one pass through the listing.
pub(super) struct ItemsByIndex {
    items: SpooledListing,
    /// The index in the listing of the next of `items`.
    next_index: u64,
}

impl ItemsByIndex {
    pub(super) fn new(listing: &SpooledListing) -> ItemsByIndex {
        ItemsByIndex {
            items: listing.rewound(),
            next_index: 0,
        }
    }

    /// Reads on to the item at `index`. It is an error if that has been passed, or does not exist.
    pub(super) fn advance_to(&mut self, index: u64) -> Result<ListingItem> {
        while self.next_index <= index {
            let Some(item) = self.items.next() else {
                break;
            };
            let item = item?;
            self.next_index += 1;
            if self.next_index > index {
                return Ok(item);
            }
        }
        Err(Error::out_of_turn())
    }
}
