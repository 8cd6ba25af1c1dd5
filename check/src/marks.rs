//! Writes what a pass has found into the store's marks. The server treats marked content as
//! missing, so the next backup of the same file uploads it again, and that repairs it.

use std::io;

use hbackup_os_core::{Context, Sorted};
use hbackup_proto_core::Address;
use hbackup_store::{Loss, PlainStore};

use crate::Result;
use crate::context::PassContext;
use crate::results::{LossAtAddress, PassResults};

/// Writes a mark for each address that has losses, and lifts the old marks of those that have none.
pub(crate) fn update(context: &PassContext<'_>, results: &mut PassResults) -> Result<()> {
    let store = context.store;
    let mut losses = results.take_losses()?;
    let mut outdated = context.marked.clone();
    while let Some(next) = losses.peek() {
        let address = next.address;
        outdated.remove(&address);
        let losses = LossesOfMark {
            address,
            remaining: &mut losses,
        };
        write(store, address, losses)?;
    }
    // Where something could not be looked at, an old mark may still be right.
    if results.counts.errors == 0 {
        let marks = store.marks()?;
        for address in outdated {
            marks.clear(address).doing("lift the mark of", address)?;
        }
    }
    store.mark_metadata(results.is_metadata_damaged)
}

/// Marks one address, in place of any earlier mark.
pub(crate) fn write(
    store: &PlainStore,
    address: Address,
    losses: impl Iterator<Item = io::Result<Loss>>,
) -> Result<()> {
    // A store of the original's has no place for marks, so its first damage lays it out.
    store.writer(None)?;
    store.mark(address, losses)
}

/// Takes losses from the front of `remaining` for as long as they are at `address`. One content can
/// be in any number of trees, so they are not collected in memory.
struct LossesOfMark<'a> {
    address: Address,
    remaining: &'a mut Sorted<LossAtAddress>,
}

impl Iterator for LossesOfMark<'_> {
    type Item = io::Result<Loss>;

    fn next(&mut self) -> Option<io::Result<Loss>> {
        if self.remaining.peek()?.address != self.address {
            return None;
        }
        match self.remaining.next()? {
            Ok(next) => Some(Ok(next.loss)),
            Err(error) => Some(Err(error.into())),
        }
    }
}
