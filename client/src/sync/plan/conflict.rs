//! Conflict copies. Where both sides have changed a path, one version keeps the name, and the other
//! is kept beside it, on both sides.
//!
//! A copy's name follows from the version that it keeps, and not from the time or the machine. So a
//! sync that is interrupted and run again makes no second one.

use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::{Entry, Kind, RelPath, Sha256, limits};
use serde::{Deserialize, Serialize};

use super::versions::PathVersions;
use crate::error::SyncError;
use crate::sync::step::{LocalAction, RemoteAction, SyncSide, SyncStep};

/// How many hexadecimal digits of a digest a copy's name has.
const DIGITS: usize = 8;
/// How many it has if the name is too long for the usual suffix.
const DIGITS_IF_LONG: usize = 4;

/// The version that has lost a conflict.
#[derive(Serialize, Deserialize)]
pub(super) struct ConflictCopy {
    /// That version, with the path of its copy.
    entry: Entry,
    /// The side that it comes from.
    origin: SyncSide,
}

impl Placed for ConflictCopy {
    fn path(&self) -> &RelPath {
        &self.entry.path
    }
}

impl ConflictCopy {
    /// The copy that keeps the other version if `winner` gets the path. There is none if the other
    /// side has no version. Another `salt` gives another name, for when one is taken.
    pub(super) fn of_loser(
        versions: &PathVersions,
        winner: SyncSide,
        salt: u8,
    ) -> Result<Option<ConflictCopy>, SyncError> {
        let origin = winner.other();
        let Some(lost) = versions.entry_from(origin) else {
            return Ok(None);
        };
        let entry = Entry {
            path: name_of_copy(&lost, salt)?,
            hardlink: None,
            ..lost
        };
        Ok(Some(ConflictCopy { entry, origin }))
    }

    /// The step that gives both sides this copy, where `versions` is what they have at its path. An
    /// interrupted sync may have left it on either. Returns `None` if something else has that name.
    pub(super) fn into_step(self, mut versions: PathVersions) -> Option<SyncStep> {
        let is_other = |present: &Entry| !present.kind.same_as(&self.entry.kind);
        if versions.local_entry().is_some_and(is_other)
            || versions.remote.as_ref().is_some_and(is_other)
        {
            return None;
        }
        let remote = match versions.remote {
            Some(_) => RemoteAction::Keep,
            None => RemoteAction::Send,
        };
        let entry = versions.remote.take().unwrap_or(self.entry);
        let mode = versions.mode_if_kept(entry.meta.mode);
        let local = match versions.local {
            Some(found) => LocalAction::Keep {
                found: Some(found),
                entry: Some(entry),
            },
            None if self.origin == SyncSide::Local => LocalAction::VerifyCopy { entry },
            None => LocalAction::Receive { found: None, entry },
        };
        Some(SyncStep {
            path: versions.path,
            local,
            remote,
            mode,
            conflict_copy: None,
        })
    }
}

/// The path of the copy of `entry`, such as `report.txt.conflict-1a2b3c4d`.
fn name_of_copy(entry: &Entry, salt: u8) -> Result<RelPath, SyncError> {
    let name = entry.path.file_name();
    let version: &[u8] = match &entry.kind {
        Kind::File { content, .. } => &content.sha256.0,
        Kind::Symlink { target } => target,
        _ => &[],
    };
    let digest = Sha256::of(&[name, &[salt], version].join(&0)).to_string();
    let mut suffix = format!(".conflict-{}", &digest[..DIGITS]);
    if name.len() + suffix.len() > limits::COMPONENT {
        suffix = format!("~{}", &digest[..DIGITS_IF_LONG]);
    }
    let kept_len = name.len().min(limits::COMPONENT - suffix.len());
    let copy_name = [&name[..kept_len], suffix.as_bytes()].concat();

    let parent = entry.path.parent().unwrap_or_default();
    parent
        .child(&copy_name)
        .map_err(|cause| SyncError::InvalidCopyName {
            path: entry.path.clone(),
            cause,
        })
}

#[cfg(test)]
mod tests {
    use hbackup_proto_core::Meta;

    use super::*;

    #[test]
    fn a_copy_keeps_as_much_of_a_long_name_as_fits() {
        for (len, kept) in [(3, 3), (250, 250), (255, 250)] {
            let path = RelPath::new("n".repeat(len)).unwrap();
            let entry = Entry::new(path, Kind::Fifo, Meta::default());
            let copy = name_of_copy(&entry, 0).unwrap();
            assert!(copy.as_bytes().starts_with("n".repeat(kept).as_bytes()));
            assert!(copy != entry.path && copy != name_of_copy(&entry, 1).unwrap());
        }
    }
}
