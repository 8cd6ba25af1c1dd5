//! Sees whether the folder can repair the remote state.
//!
//! At every commit the server asks again for content that is marked as damaged. So a folder that
//! has all such content commits a new state, even if it has no change to send.

use hbackup_proto_core::listing::{Pair, merge};

use super::listings::SyncListings;
use crate::Result;
use crate::opened::{StoreReader, marked_entries};

/// Whether the remote state, which `reader` has open, has damaged content, and the folder has all
/// of that at the same paths. With only some of it, a commit would fail.
pub(super) fn is_possible(reader: &mut StoreReader, listings: &SyncListings<'_>) -> Result<bool> {
    if listings.remote.newest.is_none() {
        return Ok(false);
    }
    let damaged_entries = marked_entries(reader)?;
    if damaged_entries.rewound().next().is_none() {
        return Ok(false);
    }
    for pair in merge(damaged_entries, listings.local.items.rewound()) {
        match pair? {
            Pair::Both(damaged, found) if damaged.kind.same_as(&found.entry.kind) => {}
            Pair::Both(..) | Pair::Left(_) => return Ok(false),
            Pair::Right(_) => {}
        }
    }
    Ok(true)
}
