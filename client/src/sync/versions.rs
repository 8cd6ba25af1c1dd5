//! Joins the listings of a sync, path by path.

use hbackup_os_core::SpoolReader;
use hbackup_proto_core::listing::{Pair, Placed, merge};
use hbackup_proto_core::{Entry, Kind, RelPath};

use super::conflict::ConflictCopy;
use super::folder::LEFT_OUT;
use super::memory::{AgreedEntry, SyncMemory};
use super::modes::ModeSupport;
use super::mounts::FolderMounts;
use super::remote::RemoteState;
use super::step::{LocalAction, RemoteAction, SyncStep};
use crate::Result;
use crate::cache::{Item, Items};
use crate::error::spooled;

pub(super) struct SyncListings<'a> {
    pub(super) here: &'a Items,
    pub(super) shared: &'a RemoteState,
    pub(super) memory: &'a SyncMemory,
    pub(super) mounts: &'a FolderMounts,
    /// What `here` lacks need not have been deleted.
    pub(super) has_missed_files: bool,
}

/// All that is known of one path.
pub(super) struct PathVersions {
    pub(super) path: RelPath,
    pub(super) here: Option<Item>,
    pub(super) there: Option<Entry>,
    pub(super) past: Option<AgreedEntry>,
    /// A conflict copy that is to go there.
    pub(super) loser: Option<ConflictCopy>,
    /// Whether the folder's file system keeps modes at this path.
    pub(super) keeps_modes: bool,
}

/// The modes of an entry once the changes to them have been passed on.
struct MergedModes {
    here: u32,
    there: u32,
}

/// The modes of what is new on a file system that has none.
const PLAIN_FILE: u32 = 0o644;
const PLAIN_DIR: u32 = 0o755;

fn are_of_one_type(a: &Entry, b: &Entry) -> bool {
    a.kind.word() == b.kind.word()
}

/// A pair that can be merged again.
struct Joined<L, R>(Pair<L, R>);

impl<L: Placed, R: Placed> Placed for Joined<L, R> {
    fn path(&self) -> &RelPath {
        match &self.0 {
            Pair::Left(left) | Pair::Both(left, _) => left.path(),
            Pair::Right(right) => right.path(),
        }
    }
}

impl SyncListings<'_> {
    /// Whether neither side has changed since they last agreed on everything. That is the usual
    /// case, and much cheaper to see than a join.
    pub(super) fn are_settled(&self) -> Result<bool> {
        if !self.mounts.are_as_remembered() {
            return Ok(false);
        }
        let remembered = self
            .shared
            .state
            .as_ref()
            .and_then(|it| self.memory.listing_of(&it.manifest));
        let Some(mut agreed) = remembered else {
            return Ok(false);
        };
        for item in self.here.rewound() {
            let here = item?.entry;
            if matches!(&here.kind, Kind::Skipped { reason } if reason == LEFT_OUT) {
                continue;
            }
            let is_same = |past: &AgreedEntry| {
                past.entry.path == here.path
                    && past.entry.kind.same_as(&here.kind)
                    && past.mode_here == here.meta.mode
            };
            if !matches!(&agreed.next(), Some(Ok(past)) if is_same(past)) {
                return Ok(false);
            }
        }
        Ok(agreed.next().is_none())
    }

    pub(super) fn join(
        &self,
        losers: SpoolReader<ConflictCopy>,
        modes: &ModeSupport<'_>,
    ) -> impl Iterator<Item = Result<PathVersions>> {
        let now = merge(spooled(self.here.rewound()), self.shared.entries());
        let rest = merge(spooled(self.memory.agreed()), spooled(losers));
        merge(now.map(|it| it.map(Joined)), rest.map(|it| it.map(Joined))).map(|pair| {
            let pair = Joined(pair?);
            let path = pair.path().clone();
            let (now, rest) = pair.0.split();
            let (here, there) = now.map_or((None, None), |it| it.0.split());
            let (past, loser) = rest.map_or((None, None), |it| it.0.split());
            let keeps_modes = modes.are_kept_at(&path);
            Ok(PathVersions {
                path,
                here,
                there,
                past,
                loser,
                keeps_modes,
            })
        })
    }
}

impl PathVersions {
    pub(super) fn entry_here(&self) -> Option<&Entry> {
        self.here.as_ref().map(|item| &item.entry)
    }

    /// Whether `entry` has the content that was last agreed on.
    pub(super) fn is_unchanged(&self, entry: &Entry) -> bool {
        self.past
            .as_ref()
            .is_some_and(|past| past.entry.kind.same_as(&entry.kind))
    }

    /// What was last agreed on, if that was of the same type as `entry`.
    fn past_like(&self, entry: &Entry) -> Option<&AgreedEntry> {
        self.past
            .as_ref()
            .filter(|past| are_of_one_type(&past.entry, entry))
    }

    /// Modes merge by themselves, whatever becomes of the content: one that has changed since the
    /// last sync travels, and of two changes only what both allow. `None` without a common past.
    fn merged_modes(&self) -> Option<MergedModes> {
        let here = self.entry_here()?;
        let there = self
            .there
            .as_ref()
            .filter(|there| are_of_one_type(here, there))?;
        let past = self.past_like(here)?;
        let unmerged = MergedModes {
            here: here.meta.mode,
            there: there.meta.mode,
        };
        if self.path.is_root() || matches!(here.kind, Kind::Symlink { .. }) {
            return Some(unmerged);
        }
        let changed_here = self.keeps_modes && unmerged.here != past.mode_here;
        let changed_there = unmerged.there != past.entry.meta.mode;
        let mode = match (changed_here, changed_there) {
            (false, false) => return Some(unmerged),
            (true, false) => unmerged.here,
            (false, true) => unmerged.there,
            (true, true) => unmerged.here & unmerged.there,
        };
        Some(MergedModes {
            here: mode,
            there: mode,
        })
    }

    /// The folder's entry as other machines get it. Its hard links mean nothing there.
    pub(super) fn entry_to_send(&self) -> Option<Entry> {
        let mut entry = Entry {
            hardlink: None,
            ..self.entry_here()?.clone()
        };
        if let Some(modes) = self.merged_modes() {
            entry.meta.mode = modes.there;
        } else if !self.keeps_modes && !matches!(entry.kind, Kind::Symlink { .. }) {
            let past = self.past.as_ref().map(|past| &past.entry);
            let known = self
                .there
                .iter()
                .chain(past)
                .find(|known| are_of_one_type(known, &entry));
            entry.meta.mode = match known {
                Some(known) => known.meta.mode,
                None if entry.is_dir() => PLAIN_DIR,
                None => PLAIN_FILE,
            };
        }
        Some(entry)
    }

    /// The shared entry, with any change of mode that the folder passes on.
    pub(super) fn entry_to_receive(&self) -> Option<Entry> {
        let mut entry = self.there.clone()?;
        if let Some(modes) = self.merged_modes() {
            entry.meta.mode = modes.there;
        }
        Some(entry)
    }

    pub(super) fn step(
        self,
        here: LocalAction,
        there: RemoteAction,
        entry: Option<Entry>,
    ) -> SyncStep {
        let mode = entry
            .as_ref()
            .map(|entry| entry.meta.mode)
            .filter(|_| self.keeps_modes);
        SyncStep {
            path: self.path,
            found: self.here,
            here,
            there,
            entry,
            mode,
            copy: None,
        }
    }

    /// As `step`, and a side whose content stays still gets the mode that the other passes on.
    fn step_with_modes(
        self,
        mut here: LocalAction,
        mut there: RemoteAction,
        entry: Option<Entry>,
    ) -> SyncStep {
        let Some(modes) = self.merged_modes() else {
            return self.step(here, there, entry);
        };
        let has_mode =
            |entry: Option<&Entry>, mode| entry.is_some_and(|found| found.meta.mode == mode);
        if here == LocalAction::Stay && self.keeps_modes && !has_mode(self.entry_here(), modes.here)
        {
            here = LocalAction::SetMode;
        }
        if !has_mode(self.there.as_ref(), modes.there) {
            there = RemoteAction::Send;
        }
        let mode = self.keeps_modes.then_some(modes.here);
        SyncStep {
            mode,
            ..self.step(here, there, entry)
        }
    }

    /// The folder's content wins.
    pub(super) fn send(self) -> SyncStep {
        let entry = self.entry_to_send();
        self.step_with_modes(LocalAction::Stay, RemoteAction::Send, entry)
    }

    /// The shared content wins.
    pub(super) fn receive(self) -> SyncStep {
        let entry = self.entry_to_receive();
        self.step_with_modes(LocalAction::Receive, RemoteAction::Stay, entry)
    }

    /// The path has no common past from now on.
    pub(super) fn forget(self) -> Option<SyncStep> {
        self.past
            .is_some()
            .then(|| self.step(LocalAction::Stay, RemoteAction::Stay, None))
    }

    /// Both sides have the same content. There is no step if the memory knows both as they are.
    pub(super) fn agree(self) -> Option<SyncStep> {
        let mode = self.entry_here()?.meta.mode;
        let is_known =
            |past: &AgreedEntry| Some(&past.entry) == self.there.as_ref() && past.mode_here == mode;
        if self.past.as_ref().is_some_and(is_known) {
            return None;
        }
        let entry = self.entry_to_receive();
        Some(self.step_with_modes(LocalAction::Stay, RemoteAction::Stay, entry))
    }
}
