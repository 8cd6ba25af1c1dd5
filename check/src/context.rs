//! What every step of a pass, on every thread, can read.

use std::collections::HashSet;

use hbackup_os_core::pipeline;
use hbackup_proto_core::{Address, RelPath};
use hbackup_store::{Objects, PlainStore, Repairer, holds_litter};
use hbackup_terminal::Progress;

use crate::Result;
use crate::findings::{CheckFinding, stray_advice};
use crate::scope::ReadScope;
use crate::survey::ObjectSurvey;

/// A file with this many links is near the limit of its file system. If it is a copy of its object,
/// that limit is the reason, and not that the store was copied carelessly.
pub(crate) const NEAR_LINK_LIMIT: u64 = 30_000;

/// What the user has asked for.
#[derive(Clone, Copy)]
pub(crate) struct CheckSettings {
    pub(crate) scope: ReadScope,
    /// Whether nothing at all is written to the store, not even marks.
    pub(crate) read_only: bool,
    pub(crate) repair: bool,
    /// Whether a line is printed for every sound object.
    pub(crate) lists_objects: bool,
    pub(crate) shows_progress: bool,
}

pub(crate) struct PassContext<'a> {
    pub(crate) store: &'a PlainStore,
    pub(crate) objects: Objects,
    pub(crate) settings: CheckSettings,
    pub(crate) progress: Progress,
    /// It is `None` unless this pass repairs.
    pub(crate) repairer: Option<Repairer>,
    /// The addresses that were marked as damaged when the pass began.
    pub(crate) marked: HashSet<Address>,
    /// What the first step has found out about the objects. It is empty until that step has ended.
    pub(crate) survey: ObjectSurvey,
}

impl<'a> PassContext<'a> {
    /// Opens what a pass needs, and starts to show its progress.
    pub(crate) fn open(store: &'a PlainStore, settings: CheckSettings) -> Result<PassContext<'a>> {
        let marks = store.marks()?;
        let objects = store.objects()?;
        let progress = Progress::start("checking", settings.shows_progress);
        let repairer = if settings.repair {
            Some(store.repairer()?)
        } else {
            None
        };
        Ok(PassContext {
            store,
            objects,
            settings,
            progress,
            repairer,
            marked: marks.addresses()?.into_iter().collect(),
            survey: ObjectSurvey::default(),
        })
    }

    /// Whether this pass hashes the content at `address`. What is marked is read in any scope.
    pub(crate) fn reads(&self, address: Address) -> bool {
        self.settings.scope.includes(address) || self.marked.contains(&address)
    }

    pub(crate) fn is_repairing(&self) -> bool {
        self.repairer.is_some()
    }

    /// How many threads may look at the names of trees. A repair in a directory must come after
    /// that of the directory itself, so a pass that repairs has only one.
    pub(crate) fn threads_for_trees(&self) -> usize {
        if self.is_repairing() {
            1
        } else {
            pipeline::cores()
        }
    }

    /// Runs `repair` if this pass repairs. Returns whether it has run and has succeeded.
    pub(crate) fn repair(&self, repair: impl FnOnce(&Repairer) -> Result<bool>) -> Result<bool> {
        match &self.repairer {
            Some(repairer) => repair(repairer),
            None => Ok(false),
        }
    }

    /// If this pass repairs, moves what is at `path` in the store to `strays/`. Returns whether it
    /// has done so.
    pub(crate) fn set_aside(&self, path: &RelPath) -> Result<bool> {
        self.repair(|repairer| {
            repairer.set_aside(path)?;
            Ok(true)
        })
    }

    /// Returns the finding for something that does not belong in the store, having set it aside if
    /// this pass repairs. Litter is only noted.
    pub(crate) fn handle_stray(&self, path: RelPath) -> Result<CheckFinding> {
        if holds_litter(&path) {
            return Ok(CheckFinding::litter(path));
        }
        let was_moved = self.set_aside(&path)?;
        let advice = stray_advice(was_moved);
        let finding =
            CheckFinding::damage(format_args!("it does not belong in the store; {advice}"));
        Ok(finding.at(path).repaired_if(was_moved))
    }
}
