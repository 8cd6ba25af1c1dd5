//! Joins the listings of a sync, path by path.
//!
//! There are four, counting the conflict copies that are to be made, and `merge` takes two. So they
//! are merged in pairs, and the two results are merged again.

use hbackup_os_core::SpoolReader;
use hbackup_proto_core::RelPath;
use hbackup_proto_core::listing::{Pair, Placed, merge};

use super::conflict::ConflictCopy;
use super::modes::ModeSupport;
use super::versions::PathVersions;
use crate::Result;
use crate::error::spooled;
use crate::sync::listings::SyncListings;

/// A path that is in at least one of the listings.
pub(super) struct JoinedPath {
    pub(super) versions: PathVersions,
    /// A conflict copy that is meant to get this path.
    pub(super) conflict_copy: Option<ConflictCopy>,
}

/// Yields each path in the order of a listing. A path comes more than once if several conflict
/// copies are meant to get it.
pub(super) fn paths(
    listings: &SyncListings<'_>,
    conflict_copies: SpoolReader<ConflictCopy>,
    modes: &ModeSupport<'_>,
) -> impl Iterator<Item = Result<JoinedPath>> {
    let local = spooled(listings.local.items.rewound());
    let sides = merge(local, listings.remote.entries());
    let others = merge(spooled(listings.memory.agreed()), spooled(conflict_copies));
    merge(placed(sides), placed(others)).map(|pair| {
        let pair = pair?;
        let path = path_of(&pair).clone();
        let (sides, others) = pair.split();
        let (local, remote) = split(sides);
        let (agreed, conflict_copy) = split(others);
        let versions = PathVersions {
            keeps_modes: modes.are_kept_at(&path),
            path,
            local,
            remote,
            agreed,
        };
        Ok(JoinedPath {
            versions,
            conflict_copy,
        })
    })
}

/// A pair from one merge, which can go into another.
struct PlacedPair<L, R> {
    pair: Pair<L, R>,
}

impl<L: Placed, R: Placed> Placed for PlacedPair<L, R> {
    fn path(&self) -> &RelPath {
        path_of(&self.pair)
    }
}

fn placed<L, R>(
    pairs: impl Iterator<Item = Result<Pair<L, R>>>,
) -> impl Iterator<Item = Result<PlacedPair<L, R>>> {
    pairs.map(|pair| Ok(PlacedPair { pair: pair? }))
}

fn path_of<L: Placed, R: Placed>(pair: &Pair<L, R>) -> &RelPath {
    match pair {
        Pair::Left(left) | Pair::Both(left, _) => left.path(),
        Pair::Right(right) => right.path(),
    }
}

fn split<L, R>(placed: Option<PlacedPair<L, R>>) -> (Option<L>, Option<R>) {
    match placed {
        Some(placed) => placed.pair.split(),
        None => (None, None),
    }
}
