//! Repairs the shared state from the folder. A commit has the server ask again for content that is
//! marked as damaged, so a folder that has it commits even if it has no change.

use hbackup_proto_core::listing::{Pair, merge};

use super::remote::RemoteState;
use crate::Result;
use crate::cache::Items;
use crate::error::spooled;
use crate::opened::{Reading, marked_entries};

/// Whether the state, which `reading` has open, has damaged content, and `here` has all of that.
pub(super) fn is_possible(
    reading: &mut Reading,
    shared: &RemoteState,
    here: &Items,
) -> Result<bool> {
    if shared.state.is_none() {
        return Ok(false);
    }
    let marked = marked_entries(reading)?;
    if marked.rewound().next().is_none() {
        return Ok(false);
    }
    for pair in merge(spooled(marked), spooled(here.rewound())) {
        match pair? {
            Pair::Both(marked, found) if marked.kind.same_as(&found.entry.kind) => {}
            Pair::Right(_) => {}
            Pair::Left(_) | Pair::Both(..) => return Ok(false),
        }
    }
    Ok(true)
}
