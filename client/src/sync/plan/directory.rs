//! A directory that only one side has cannot be decided before its contents. It is copied if
//! anything in it is, and deleted only if everything in it is. The other side may have nothing in
//! its place, or a file, which then counts as a change of type.

use super::versions::PathVersions;
use crate::sync::policy::SyncDecision;
use crate::sync::step::SyncSide;

/// Such a directory, and what has become of its contents so far.
pub(super) struct UndecidedDirectory {
    pub(super) versions: PathVersions,
    /// Whether the other side has a file in its place, or in that of a directory above it.
    pub(super) changes_type: bool,
    /// Whether there has been a decision on anything in it.
    pub(super) has_decided_entry: bool,
    pub(super) has_copied_entry: bool,
    /// Whether anything in it stays on its one side, so that the directory must stay as well.
    pub(super) has_left_entry: bool,
}

/// What becomes of a path that is a directory on one side, and a file on the other.
pub(super) struct ChangeOfType {
    /// The side whose version keeps the path.
    pub(super) winner: SyncSide,
    /// Whether the file has lost although it has changed, and so needs a conflict copy.
    pub(super) is_conflict: bool,
}

impl UndecidedDirectory {
    /// Takes the decision on one entry in the directory.
    pub(super) fn note_decision(&mut self, decision: SyncDecision) {
        self.has_decided_entry = true;
        match decision {
            SyncDecision::Copy => self.has_copied_entry = true,
            SyncDecision::Leave => self.has_left_entry = true,
            SyncDecision::Delete => {}
        }
    }

    /// Returns `None` unless the other side has a file in this directory's place. That file wins
    /// only if the directory was synced before, and nothing in it has to stay.
    pub(super) fn change_of_type(&self) -> Option<ChangeOfType> {
        let local = self.versions.local_entry()?;
        let remote = self.versions.remote.as_ref()?;
        let directory_side = if local.is_dir() {
            SyncSide::Local
        } else {
            SyncSide::Remote
        };
        let (directory, file) = match directory_side {
            SyncSide::Local => (local, remote),
            SyncSide::Remote => (remote, local),
        };
        if self.has_copied_entry || self.has_left_entry || !self.versions.is_unchanged(directory) {
            Some(ChangeOfType {
                winner: directory_side,
                is_conflict: !self.versions.is_unchanged(file),
            })
        } else {
            Some(ChangeOfType {
                winner: directory_side.other(),
                is_conflict: false,
            })
        }
    }

    /// What the user's answers about the contents mean for the directory, whose past suggests
    /// `proposal`. Returns `None` if they do not say, so that it needs a question of its own.
    pub(super) fn implied_answer(&self, proposal: SyncDecision) -> Option<SyncDecision> {
        if self.has_left_entry && (self.has_decided_entry || proposal == SyncDecision::Delete) {
            Some(SyncDecision::Leave)
        } else if self.has_decided_entry {
            Some(proposal)
        } else {
            None
        }
    }
}
