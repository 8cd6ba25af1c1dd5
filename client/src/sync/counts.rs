//! What the steps of a plan add up to. The summary shows some of these numbers, and the others say
//! which stages have anything to do.

use super::step::{LocalAction, RemoteAction, SyncStep};

#[derive(Clone, Copy, Default)]
pub(super) struct StepCounts {
    pub(super) sent: u64,
    /// The entries that get new content or a new mode in the folder.
    pub(super) received: u64,
    pub(super) deleted_local: u64,
    pub(super) deleted_remote: u64,
    pub(super) conflicts: u64,
    /// The paths that are not synced, although the user has not asked to leave them out.
    pub(super) skipped: u64,
    /// Those of them whose name the folder's file system takes for another.
    pub(super) name_clashes: u64,
    /// The entries that must be saved before the folder loses them.
    pub(super) to_save: u64,
    /// The entries that must be fetched.
    pub(super) to_fetch: u64,
    pub(super) bytes_to_fetch: u64,
    /// Whether a new remote state must be committed.
    pub(super) changes_state: bool,
}

impl StepCounts {
    pub(super) fn add(&mut self, step: &SyncStep) {
        match step.local {
            LocalAction::Receive { .. } | LocalAction::SetMode { .. } => self.received += 1,
            LocalAction::Delete { .. } => self.deleted_local += 1,
            LocalAction::Keep { .. } | LocalAction::VerifyCopy { .. } => {}
        }
        match step.remote {
            // The first sync sends the folder itself, which the user would not count.
            RemoteAction::Send if !step.path.is_root() => self.sent += 1,
            RemoteAction::Delete => self.deleted_remote += 1,
            RemoteAction::Send | RemoteAction::Keep => {}
        }
        if step.remote != RemoteAction::Keep {
            self.changes_state = true;
        }
        if step.conflict_copy.is_some() {
            self.conflicts += 1;
        }
        if step.to_save().is_some() {
            self.to_save += 1;
        }
        if let Some(entry) = step.to_fetch() {
            self.to_fetch += 1;
            self.bytes_to_fetch += entry.size();
        }
    }

    /// Takes back the local part of a step that could not be taken in the folder. Its remote part
    /// has been committed by then.
    pub(super) fn retract(&mut self, step: &SyncStep) {
        match step.local {
            LocalAction::Receive { .. } | LocalAction::SetMode { .. } => self.received -= 1,
            LocalAction::Delete { .. } => self.deleted_local -= 1,
            LocalAction::Keep { .. } | LocalAction::VerifyCopy { .. } => {}
        }
    }

    /// Whether anything must be committed to the store.
    pub(super) fn needs_commit(&self) -> bool {
        self.to_save > 0 || self.changes_state
    }
}
