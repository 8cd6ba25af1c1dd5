//! The versions of one path, and the steps that bring them together.
//!
//! The planner decides only which side's content wins. Modes merge by themselves, whatever becomes
//! of the content, so each of these steps may also pass a mode the other way.

use hbackup_proto_core::{Entry, Kind, RelPath};

use crate::cache::ListingItem;
use crate::sync::agreed::AgreedEntry;
use crate::sync::policy::{OneSidedEntry, SyncDecision};
use crate::sync::step::{LocalAction, RemoteAction, SyncSide, SyncStep};

/// The modes that are sent for what is new on a file system that keeps none.
const DEFAULT_FILE_MODE: u32 = 0o644;
const DEFAULT_DIR_MODE: u32 = 0o755;

/// All that is known of one path.
pub(super) struct PathVersions {
    pub(super) path: RelPath,
    pub(super) local: Option<ListingItem>,
    pub(super) remote: Option<Entry>,
    /// What both sides had at the end of the last sync.
    pub(super) agreed: Option<AgreedEntry>,
    /// Whether the folder's file system keeps modes at this path.
    pub(super) keeps_modes: bool,
}

/// The mode that each side has once the changes to them have been passed on. The two differ only if
/// they did at the last sync, and neither has changed.
#[derive(Clone, Copy)]
struct MergedModes {
    local: u32,
    remote: u32,
}

impl PathVersions {
    pub(super) fn local_entry(&self) -> Option<&Entry> {
        self.local.as_ref().map(|item| &item.entry)
    }

    /// Whether `entry`, which is one side's, has the content that was last agreed on.
    pub(super) fn is_unchanged(&self, entry: &Entry) -> bool {
        self.agreed
            .as_ref()
            .is_some_and(|agreed| agreed.entry.kind.same_as(&entry.kind))
    }

    /// The entry at a path that at most one side has.
    pub(super) fn only_entry(&self) -> Option<&Entry> {
        self.local_entry().or(self.remote.as_ref())
    }

    /// The side that has a path which only one side has.
    pub(super) fn only_side(&self) -> SyncSide {
        match self.local {
            Some(_) => SyncSide::Local,
            None => SyncSide::Remote,
        }
    }

    /// Describes a path that only one side has. If the other side once had just this content, it
    /// has deleted it. Otherwise the entry is new or has changed since, and should be copied.
    pub(super) fn as_one_sided(&self) -> OneSidedEntry {
        let proposal = match self.only_entry() {
            Some(entry) if self.is_unchanged(entry) => SyncDecision::Delete,
            _ => SyncDecision::Copy,
        };
        OneSidedEntry {
            path: self.path.clone(),
            side: self.only_side(),
            proposal,
        }
    }

    /// The step that gives both sides the content of `winner`. There is none if that side has none.
    pub(super) fn copy_from(self, winner: SyncSide) -> Option<SyncStep> {
        let entry = self.entry_from(winner)?;
        match winner {
            SyncSide::Local => Some(self.keep_local_content(entry, RemoteAction::Send)),
            SyncSide::Remote => Some(self.receive(entry)),
        }
    }

    /// The step where both sides have the same content. It updates the memory, and passes on any
    /// change of mode. There is none if the memory knows both sides as they are.
    pub(super) fn agree(self) -> Option<SyncStep> {
        let local_mode = self.local_entry()?.meta.mode;
        if let Some(agreed) = &self.agreed
            && Some(&agreed.entry) == self.remote.as_ref()
            && agreed.local_mode == local_mode
        {
            return None;
        }
        let entry = self.entry_from(SyncSide::Remote)?;
        Some(self.keep_local_content(entry, RemoteAction::Keep))
    }

    /// The step that deletes a path which only one side has.
    pub(super) fn delete(self) -> SyncStep {
        match self.local {
            Some(found) => {
                let delete = LocalAction::Delete { found };
                step_without_mode(self.path, delete, RemoteAction::Keep)
            }
            None => {
                let keep = LocalAction::Keep {
                    found: None,
                    entry: None,
                };
                step_without_mode(self.path, keep, RemoteAction::Delete)
            }
        }
    }

    /// The step that only drops the path from the memory, so that it has no common past from then
    /// on. There is none if the memory lacks it.
    pub(super) fn forget(self) -> Option<SyncStep> {
        self.agreed.as_ref()?;
        let keep = LocalAction::Keep {
            found: self.local,
            entry: None,
        };
        Some(step_without_mode(self.path, keep, RemoteAction::Keep))
    }

    /// The version that `side` has, as it would stand in the new remote state.
    pub(super) fn entry_from(&self, side: SyncSide) -> Option<Entry> {
        let mut entry = match side {
            // The folder's hard links mean nothing on other machines.
            SyncSide::Local => Entry {
                hardlink: None,
                ..self.local_entry()?.clone()
            },
            SyncSide::Remote => self.remote.clone()?,
        };
        if let Some(modes) = self.merged_modes() {
            entry.meta.mode = modes.remote;
        } else if side == SyncSide::Local && !self.keeps_modes && !is_symlink(&entry) {
            entry.meta.mode = self.stand_in_mode(&entry);
        }
        Some(entry)
    }

    /// `mode`, if the folder can keep one at this path.
    pub(super) fn mode_if_kept(&self, mode: u32) -> Option<u32> {
        if self.keeps_modes { Some(mode) } else { None }
    }

    /// The step that puts `entry` into the folder.
    fn receive(self, entry: Entry) -> SyncStep {
        let modes = self.merged_modes();
        SyncStep {
            remote: self.remote_action(RemoteAction::Keep, modes),
            mode: self.local_mode(&entry, modes),
            local: LocalAction::Receive {
                found: self.local,
                entry,
            },
            path: self.path,
            conflict_copy: None,
        }
    }

    /// A step in which the folder keeps its content, and at most gets a new mode. `for_content` is
    /// what the remote state needs in order to have that content too.
    fn keep_local_content(self, entry: Entry, for_content: RemoteAction) -> SyncStep {
        let modes = self.merged_modes();
        let remote = self.remote_action(for_content, modes);
        let mode = self.local_mode(&entry, modes);
        let needs_mode = |found: &ListingItem| {
            self.keeps_modes && modes.is_some_and(|modes| modes.local != found.entry.meta.mode)
        };
        let local = match self.local {
            Some(found) if needs_mode(&found) => LocalAction::SetMode { found, entry },
            found => LocalAction::Keep {
                found,
                entry: Some(entry),
            },
        };
        SyncStep {
            path: self.path,
            local,
            remote,
            mode,
            conflict_copy: None,
        }
    }

    /// The entry is sent if the remote side needs a new mode, whatever it needs `for_content`.
    fn remote_action(&self, for_content: RemoteAction, modes: Option<MergedModes>) -> RemoteAction {
        if let Some(modes) = modes
            && let Some(remote) = &self.remote
            && remote.meta.mode != modes.remote
        {
            return RemoteAction::Send;
        }
        for_content
    }

    /// The mode that the folder is to have at this path, once the remote state has `entry`.
    fn local_mode(&self, entry: &Entry, modes: Option<MergedModes>) -> Option<u32> {
        match modes {
            Some(modes) => self.mode_if_kept(modes.local),
            None => self.mode_if_kept(entry.meta.mode),
        }
    }

    /// A mode that has changed since the last sync is passed on, and of two changes only what both
    /// allow. Returns `None` unless both sides and the memory have an entry of one type.
    fn merged_modes(&self) -> Option<MergedModes> {
        let local = self.local_entry()?;
        let remote = self.remote.as_ref()?;
        let agreed = self.agreed.as_ref()?;
        if !are_of_one_type(local, remote) || !are_of_one_type(local, &agreed.entry) {
            return None;
        }
        let unmerged = MergedModes {
            local: local.meta.mode,
            remote: remote.meta.mode,
        };
        // Each machine's folder keeps its own mode, and a symlink's cannot be set.
        if self.path.is_root() || is_symlink(local) {
            return Some(unmerged);
        }

        let has_local_change = self.keeps_modes && unmerged.local != agreed.local_mode;
        let has_remote_change = unmerged.remote != agreed.entry.meta.mode;
        let mode = if has_local_change && has_remote_change {
            unmerged.local & unmerged.remote
        } else if has_local_change {
            unmerged.local
        } else if has_remote_change {
            unmerged.remote
        } else {
            return Some(unmerged);
        };
        Some(MergedModes {
            local: mode,
            remote: mode,
        })
    }

    /// The mode to send for `entry`, where the one that the file system shows means nothing. It is
    /// the mode that other machines know for this path, if there is one.
    fn stand_in_mode(&self, entry: &Entry) -> u32 {
        if let Some(remote) = &self.remote
            && are_of_one_type(remote, entry)
        {
            remote.meta.mode
        } else if let Some(agreed) = &self.agreed
            && are_of_one_type(&agreed.entry, entry)
        {
            agreed.entry.meta.mode
        } else if entry.is_dir() {
            DEFAULT_DIR_MODE
        } else {
            DEFAULT_FILE_MODE
        }
    }
}

/// A step after which the two sides agree on no entry at `path`.
fn step_without_mode(path: RelPath, local: LocalAction, remote: RemoteAction) -> SyncStep {
    SyncStep {
        path,
        local,
        remote,
        mode: None,
        conflict_copy: None,
    }
}

/// Whether both are files, both directories, and so on, whatever they hold.
fn are_of_one_type(one: &Entry, other: &Entry) -> bool {
    one.kind.word() == other.kind.word()
}

fn is_symlink(entry: &Entry) -> bool {
    matches!(entry.kind, Kind::Symlink { .. })
}
