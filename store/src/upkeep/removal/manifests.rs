//! Finds the manifests that are needed, and removes the others.

use std::collections::HashSet;

use hbackup_os_core::{Dir, process};
use hbackup_proto_core::Sha256;
use hbackup_repo::Error;

use super::planned::PlannedRemovals;
use crate::Result;
use crate::disk::catalog;
use crate::disk::layout::{Area, Layout};
use crate::disk::manifests::{self, LockedManifest};
use crate::disk::markers::{Markers, TreeState};
use crate::disk::trees::key::TreeKey;

/// The most manifests that are locked at once, however many files may be open.
const MOST_LOCKED: u64 = 1 << 15;

/// Removes the manifests that nothing needs. It fails with `Error::Damaged` if a record cannot be
/// read.
pub(super) fn remove_unneeded(layout: &Layout) -> Result<()> {
    let area = layout.required_area(Area::Manifests)?;
    let candidates = list_unneeded(layout)?;
    // Each batch costs a reading of the catalog, so it takes a quarter of the files that may be
    // open.
    let batch_len = (process::file_limit() / 4).clamp(1, MOST_LOCKED) as usize;
    for batch in candidates.chunks(batch_len) {
        remove_if_still_unneeded(layout, &area, batch)?;
    }
    Ok(())
}

fn list_unneeded(layout: &Layout) -> Result<Vec<Sha256>> {
    let mut names = manifests::list(layout)?.names;
    let needed = needed_manifests(layout, &PlannedRemovals::default())?;
    names.retain(|name| !needed.contains(name));
    Ok(names)
}

/// A backup locks its manifest until its record is there. So a manifest that can be locked, and
/// that no record names afterwards, is unused.
fn remove_if_still_unneeded(layout: &Layout, area: &Dir, names: &[Sha256]) -> Result<()> {
    let mut locked = Vec::new();
    for &name in names {
        if let Some(manifest) = LockedManifest::try_lock(area, name)? {
            locked.push(manifest);
        }
    }
    let needed = needed_manifests(layout, &PlannedRemovals::default())?;
    for manifest in &locked {
        if !needed.contains(&manifest.name) {
            manifest.remove()?;
        }
    }
    Ok(())
}

/// Returns the manifests of all records but the `planned` ones, and those that `adopt` needs for
/// trees that have lost their records. It fails with `Error::Damaged` if a record cannot be read.
pub(super) fn needed_manifests(
    layout: &Layout,
    planned: &PlannedRemovals,
) -> Result<HashSet<Sha256>> {
    let mut needed = HashSet::new();
    let mut recorded_trees = HashSet::new();
    catalog::visit(layout, |part| {
        if let Some(unreadable) = part.unreadable.first() {
            return Err(Error::Damaged(unreadable.to_string()));
        }
        for record in &part.records {
            recorded_trees.insert(TreeKey::of(&record.tree));
            if !planned.contains(record) {
                needed.insert(record.manifest);
            }
        }
        Ok(())
    })?;
    Markers::open(layout)?.visit(|marker| -> Result<()> {
        if let Ok(marker) = marker
            && marker.state == TreeState::Published
            && !recorded_trees.contains(&TreeKey::of(&marker.first.tree))
            && manifests::open(layout, &marker.first.manifest).is_ok()
        {
            needed.insert(marker.first.manifest);
        }
        Ok(())
    })?;
    Ok(needed)
}
