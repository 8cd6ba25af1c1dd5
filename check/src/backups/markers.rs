//! Checks the markers that no record accounts for. Such a marker shows that a record is lost,
//! unless a commit or a prune that runs beside the check explains it.
//!
//! To tell the two apart, the markers are read, then all the records, and then the markers again. A
//! marker says "published" only while a record exists. So if it says that both before and after a
//! reading of the records that shows none, no commit or prune can explain it.

use std::collections::{BTreeMap, HashSet};

use hbackup_proto_core::{BackupId, RelPath};
use hbackup_store::{Error, Marker, PlainStore, TreeKey, TreeState};

use crate::Result;
use crate::context::PassContext;
use crate::findings::CheckFinding;
use crate::results::PassResults;

/// What a marker said at one moment.
struct MarkerReading {
    /// The backup that first had the tree.
    id: BackupId,
    state: TreeState,
}

/// The markers for which no record has been seen, by their trees.
type UnclaimedMarkers = BTreeMap<RelPath, MarkerReading>;

/// Returns the trees that have lost their records. `recorded` has the trees that the records named
/// at the start of this step.
pub(super) fn check(
    context: &PassContext<'_>,
    results: &mut PassResults,
    recorded: &HashSet<TreeKey>,
) -> Result<Vec<RelPath>> {
    let store = context.store;
    let mut unclaimed = find_unclaimed(context, results, recorded)?;
    if unclaimed.is_empty() {
        return Ok(Vec::new());
    }
    let has_seen_every_record = remove_claimed(store, &mut unclaimed)?;
    if !has_seen_every_record {
        let message = "a record could not be read, so the trees without one are not judged";
        results.add(CheckFinding::error(message))?;
        return Ok(Vec::new());
    }

    let mut without_record = Vec::new();
    for (tree, before) in unclaimed {
        if !is_unchanged(store, &tree, &before) {
            continue;
        }
        if before.state == TreeState::Published {
            results.is_metadata_damaged = true;
            let message = format!(
                "data/{tree} has lost its record; `hbackup-server adopt {store} {tree}` recovers it"
            );
            results.add(CheckFinding::damage(message).in_backups(&[before.id]))?;
            without_record.push(tree);
        } else {
            results.add(CheckFinding::note(format_args!(
                "data/{tree} is being published or removed; if a crash left it, the next prune \
                 clears it"
            )))?;
        }
    }
    Ok(without_record)
}

/// Reads all the markers, and returns those whose tree is not in `recorded`. It reports the ones
/// that cannot be read, and the strays beside them.
fn find_unclaimed(
    context: &PassContext<'_>,
    results: &mut PassResults,
    recorded: &HashSet<TreeKey>,
) -> Result<UnclaimedMarkers> {
    let mut unclaimed = UnclaimedMarkers::new();
    let strays = context.store.visit_markers(|marker| {
        let Marker { first, state, .. } = match marker {
            Ok(marker) => marker,
            Err(error) => return results.add(unreadable_marker(error)),
        };
        if !recorded.contains(&TreeKey::of(&first.tree)) {
            let id = first.id;
            unclaimed.insert(first.tree, MarkerReading { id, state });
        }
        Ok(())
    })?;
    for path in strays {
        results.add(context.handle_stray(path)?)?;
    }
    Ok(unclaimed)
}

/// The finding for a marker that cannot be read. A pass that repairs meets a damaged one here only
/// if its tree has no record, since it has already replaced the others.
fn unreadable_marker(error: Error) -> CheckFinding {
    if !matches!(error, Error::Damaged(_)) {
        return CheckFinding::error(error);
    }
    CheckFinding::damage(format_args!(
        "{error}; --repair repairs it if its tree has a record, and otherwise `hbackup-server \
         adopt` does; if its tree is gone too, delete it"
    ))
}

/// Reads the records again, and removes from `unclaimed` the trees that they name. Returns false if
/// some record could not be looked at, since that one may name any of those that are left.
fn remove_claimed(store: &PlainStore, unclaimed: &mut UnclaimedMarkers) -> Result<bool> {
    let mut has_seen_every_record = true;
    store.visit_catalog(|part| -> Result<()> {
        for record in &part.records {
            unclaimed.remove(&record.tree);
        }
        if part
            .unreadable
            .iter()
            .any(|record| store.recheck_record(record).is_err())
        {
            has_seen_every_record = false;
        }
        Ok(())
    })?;
    Ok(has_seen_every_record)
}

/// Whether the marker of `tree` can be read, and still says what it did `before`.
fn is_unchanged(store: &PlainStore, tree: &RelPath, before: &MarkerReading) -> bool {
    let Ok(Some(marker)) = store.marker(tree) else {
        return false;
    };
    marker.first.id == before.id && marker.state == before.state
}
