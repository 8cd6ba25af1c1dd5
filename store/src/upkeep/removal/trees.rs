//! Removes the trees that no record names: those of the backups that have just been removed, and
//! those that a crash has left.
//!
//! Only a tree whose marker says `publishing` or `removing` is looked at. To resolve such a marker
//! is to go by the records. If one names the tree, the marker becomes `published`. If none does,
//! the tree goes, and then the marker.

use std::collections::HashSet;

use hbackup_os_core::{Context, Scratch, Sorted, Sorter, if_exists};
use hbackup_proto_core::RelPath;
use hbackup_repo::series_key;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::disk::catalog::RecordedTrees;
use crate::disk::file_locks::IfInUse;
use crate::disk::layout::{Area, Layout};
use crate::disk::markers::{LockedMarker, Markers, TreeState};
use crate::disk::trees::key::TreeKey;
use crate::disk::trees::placement;

/// A tree whose marker says `removing`. These sort by their series, so that each is read once.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct TreeToRemove {
    series_key: String,
    tree: RelPath,
}

/// Resolves each marker that says `removing`, and each that says `publishing` and is held by
/// nobody. Returns how many trees went, not counting those that are `marked_by_this_run`.
pub(super) fn resolve_all(layout: &Layout, marked_by_this_run: &HashSet<TreeKey>) -> Result<u64> {
    let mut removing = Sorter::new(Scratch::Anywhere);
    let mut leftovers = 0;
    Markers::open(layout)?.visit(|marker| -> Result<()> {
        let Ok(marker) = marker else {
            return Ok(());
        };
        match marker.state {
            TreeState::Published => {}
            TreeState::Publishing => {
                if resolve_unless_held(layout, &marker.first.tree)? {
                    leftovers += 1;
                }
            }
            TreeState::Removing => removing.push(TreeToRemove {
                series_key: series_key(&marker.first.series()),
                tree: marker.first.tree,
            })?,
        }
        Ok(())
    })?;
    leftovers += resolve_removing(layout, removing.finish()?, marked_by_this_run)?;
    Ok(leftovers)
}

/// As `resolve_all`, for the markers that have been seen to say `removing`.
///
/// Their series is read before they are locked. That is safe, since a backup comes to share a tree
/// only while it holds one of that tree's records. So a tree that is being removed and has no
/// record will never have one.
fn resolve_removing(
    layout: &Layout,
    removing: Sorted<TreeToRemove>,
    marked_by_this_run: &HashSet<TreeKey>,
) -> Result<u64> {
    let mut leftovers = 0;
    let mut current_series = String::new();
    let mut recorded = RecordedTrees::default();
    for next in removing {
        let TreeToRemove { series_key, tree } = next?;
        if series_key != current_series {
            recorded = read_durably(layout, &series_key)?;
            current_series = series_key;
        }
        let Some(marker) = LockedMarker::open(layout, &tree, IfInUse::Wait)? else {
            continue;
        };
        if marker.state() != TreeState::Removing {
            continue;
        }
        let is_removed = resolve(layout, marker, &recorded)?;
        if is_removed && !marked_by_this_run.contains(&TreeKey::of(&tree)) {
            leftovers += 1;
        }
    }
    Ok(leftovers)
}

/// Resolves the marker of `tree`, unless somebody holds it or it says `published`. Says whether the
/// tree went.
pub(super) fn resolve_unless_held(layout: &Layout, tree: &RelPath) -> Result<bool> {
    match LockedMarker::open(layout, tree, IfInUse::PassOver)? {
        Some(marker) if marker.state() != TreeState::Published => resolve_locked(layout, marker),
        _ => Ok(false),
    }
}

/// Resolves a marker, whatever it says, by the records that its series has at this moment. Says
/// whether the tree went.
pub(super) fn resolve_locked(layout: &Layout, marker: LockedMarker) -> Result<bool> {
    let recorded = read_durably(layout, &series_key(&marker.record().series()))?;
    resolve(layout, marker, &recorded)
}

/// Removes the marker's tree if no record can have it, and says whether it did.
fn resolve(layout: &Layout, mut marker: LockedMarker, recorded: &RecordedTrees) -> Result<bool> {
    if recorded.contains(marker.tree()) {
        // The record is what counts, so on a full disk the marker can wait for the next sweep.
        marker.set_state_unless_full(TreeState::Published)?;
        return Ok(false);
    }
    if recorded.is_partial {
        return Ok(false);
    }
    placement::remove(layout, marker)?;
    Ok(true)
}

/// Reads which trees a series has, and flushes its directory. A record's absence must be durable
/// before its tree goes, or a power cut could bring back a record without a tree.
fn read_durably(layout: &Layout, series_key: &str) -> Result<RecordedTrees> {
    let recorded = RecordedTrees::read(layout, series_key)?;
    let backups = layout.required_area(Area::Backups)?;
    let flushed = backups
        .dir(series_key.as_bytes())
        .and_then(|series| series.sync());
    if_exists(flushed).doing("flush", format_args!("backups/{series_key}"))?;
    Ok(recorded)
}
