//! The paths that this machine cannot or will not see. What is unseen is not deleted: such a path,
//! and all below it, stays as it is on both sides.

use hbackup_proto_core::{Entry, Kind};

use super::versions::PathVersions;
use crate::sync::folder::{SyncFolder, is_transient};
use crate::sync::mounts::FolderMounts;
use crate::sync::scan::{DEVICE, is_left_out};

/// Why a path is out of view.
pub(super) enum OutOfView<'a> {
    /// It is left out on purpose, so nobody is told.
    LeftOut,
    /// It cannot be synced, and the user is told this reason.
    Skipped(&'a str),
}

/// Returns `None` if the path can be synced. It does not look at the directories above the path.
pub(super) fn why<'a>(
    versions: &'a PathVersions,
    folder: &SyncFolder<'_>,
    mounts: &FolderMounts,
) -> Option<OutOfView<'a>> {
    let local = versions.local_entry();
    let remote = versions.remote.as_ref();
    if let Some(why) = why_skipped(local).or_else(|| why_skipped(remote)) {
        return Some(why);
    }
    if local.is_none() && remote.is_none() {
        return None;
    }

    // The scan has put only the folder's own entries through the filter.
    let is_excluded = |remote: &Entry| {
        is_transient(&remote.path) || folder.backup.filter.excludes(&remote.path, remote.is_dir())
    };
    if let Some(reason) = mounts.why_withheld(&versions.path) {
        if remote.is_some_and(is_excluded) {
            return Some(OutOfView::LeftOut);
        }
        return Some(OutOfView::Skipped(reason));
    }
    let remote = remote?;
    // What is the same here has passed the filter, which is then spared for most paths.
    if local.is_some_and(|local| local.kind.same_as(&remote.kind)) {
        return None;
    }
    if is_excluded(remote) {
        return Some(OutOfView::LeftOut);
    }
    match remote.kind {
        Kind::Block { .. } | Kind::Char { .. } => Some(OutOfView::Skipped(DEVICE)),
        _ => None,
    }
}

/// Returns `None` unless a side's listing has the path as skipped.
fn why_skipped(entry: Option<&Entry>) -> Option<OutOfView<'_>> {
    let entry = entry?;
    match &entry.kind {
        Kind::Skipped { .. } if is_left_out(entry) => Some(OutOfView::LeftOut),
        Kind::Skipped { reason } => Some(OutOfView::Skipped(reason)),
        _ => None,
    }
}
