//! Goes through the joined listings once, and decides what happens at each path.
//!
//! Most paths are decided as they come. Only a directory that one side lacks waits for its
//! contents.

use hbackup_os_core::{Cursor, Scratch, Sorter, Spool, SpoolReader};
use hbackup_proto_core::RelPath;
use hbackup_proto_core::listing::Placed;

use super::SyncPlan;
use super::conflict::ConflictCopy;
use super::directory::UndecidedDirectory;
use super::join::JoinedPath;
use super::out_of_view::{self, OutOfView};
use super::versions::PathVersions;
use crate::Result;
use crate::sync::counts::StepCounts;
use crate::sync::folder::SyncFolder;
use crate::sync::listings::SyncListings;
use crate::sync::name_in_dir::NameInDir;
use crate::sync::policy::{OneSidedEntry, SyncDecision, SyncMode, SyncPolicy};
use crate::sync::spools::PathSorter;
use crate::sync::step::{SyncSide, SyncStep};

/// How one pass over the listings differs from the others of the same plan.
#[derive(Clone, Copy)]
pub(super) struct PlanningPass {
    /// It goes into the names of the conflict copies.
    pub(super) salt: u8,
    /// Whether it names the paths that are skipped. Only the first pass does.
    pub(super) reports_skipped: bool,
}

/// What one pass has found.
pub(super) struct PassResult {
    /// It is complete only if all conflict copies were joined in, and their names are free.
    pub(super) plan: SyncPlan,
    /// The copies that the plan's conflicts need.
    pub(super) conflict_copies: PathSorter<ConflictCopy>,
    /// Whether each of the copies that were joined in can have its name.
    pub(super) are_copy_names_free: bool,
}

/// A path that is left as it is on both sides, with all below it.
struct UnsyncedSubtree {
    top: RelPath,
    cause: UnsyncedCause,
}

#[derive(Clone, Copy, PartialEq)]
enum UnsyncedCause {
    /// The user wants it so. The memory drops the subtree, since what comes back into view after an
    /// exclusion must not be taken for deleted either.
    LeftOut,
    /// It cannot be synced this time. The memory keeps the subtree for when it can.
    Skipped,
}

/// One pass over the joined listings.
pub(super) struct SyncPlanner<'a> {
    folder: &'a SyncFolder<'a>,
    listings: &'a SyncListings<'a>,
    policy: &'a mut SyncPolicy,
    pass: PlanningPass,
    cursor: Cursor,

    /// The directories above the current path that wait for their contents, from the top down.
    undecided: Vec<UndecidedDirectory>,
    /// The last subtree that is not synced. The current path may be in it.
    unsynced: Option<UnsyncedSubtree>,
    /// The path of the last conflict copy that was joined in.
    last_copy: Option<RelPath>,

    steps: PathSorter<SyncStep>,
    conflict_copies: PathSorter<ConflictCopy>,
    name_clashes: Sorter<RelPath>,
    are_copy_names_free: bool,
    counts: StepCounts,
    local_files: u64,
}

impl<'a> SyncPlanner<'a> {
    pub(super) fn new(
        folder: &'a SyncFolder<'a>,
        listings: &'a SyncListings<'a>,
        policy: &'a mut SyncPolicy,
        pass: PlanningPass,
    ) -> SyncPlanner<'a> {
        SyncPlanner {
            folder,
            listings,
            policy,
            pass,
            cursor: folder.cursor(),
            undecided: Vec::new(),
            unsynced: None,
            last_copy: None,
            steps: PathSorter::new(),
            conflict_copies: PathSorter::new(),
            name_clashes: Sorter::new(Scratch::Anywhere),
            are_copy_names_free: true,
            counts: StepCounts::default(),
            local_files: 0,
        }
    }

    /// Decides all of `paths`, which are in the order of a listing.
    pub(super) fn plan(
        mut self,
        paths: impl Iterator<Item = Result<JoinedPath>>,
    ) -> Result<PassResult> {
        for joined in paths {
            let joined = joined?;
            self.leave_directories_for(&joined.versions.path)?;
            match joined.conflict_copy {
                Some(copy) => self.visit_conflict_copy(copy, joined.versions)?,
                None => self.visit(joined.versions)?,
            }
        }
        while let Some(directory) = self.undecided.pop() {
            self.decide_directory(directory)?;
        }

        let name_clashes = match self.counts.name_clashes {
            0 => SpoolReader::empty(),
            _ => into_spool(self.name_clashes)?,
        };
        let plan = SyncPlan {
            steps: self.steps.finish()?,
            name_clashes,
            counts: self.counts,
            local_files: self.local_files,
        };
        Ok(PassResult {
            plan,
            conflict_copies: self.conflict_copies,
            are_copy_names_free: self.are_copy_names_free,
        })
    }

    /// Decides the waiting directories that `next` is not in, since all their contents have been
    /// seen.
    fn leave_directories_for(&mut self, next: &RelPath) -> Result<()> {
        let is_left =
            |directory: &mut UndecidedDirectory| !next.is_within(&directory.versions.path);
        while let Some(directory) = self.undecided.pop_if(is_left) {
            self.decide_directory(directory)?;
        }
        Ok(())
    }

    fn visit_conflict_copy(&mut self, copy: ConflictCopy, versions: PathVersions) -> Result<()> {
        let is_taken_by_a_copy = self.last_copy.as_ref() == Some(&versions.path);
        self.last_copy = Some(versions.path.clone());
        match copy.into_step(versions) {
            Some(step) if !is_taken_by_a_copy => self.push(step),
            _ => {
                self.are_copy_names_free = false;
                Ok(())
            }
        }
    }

    fn visit(&mut self, versions: PathVersions) -> Result<()> {
        match self.why_unsynced(&versions) {
            Some(UnsyncedCause::LeftOut) => return self.push(versions.forget()),
            Some(UnsyncedCause::Skipped) => return Ok(()),
            None => {}
        }
        if self.has_name_clash(&versions) {
            self.counts.name_clashes += 1;
            self.leave_unsynced(&versions.path, UnsyncedCause::Skipped);
            self.name_clashes.push(versions.path)?;
            return Ok(());
        }
        if versions.local_entry().is_some_and(|local| !local.is_dir()) {
            self.local_files += 1;
        }
        self.compare(versions)
    }

    /// Decides a path that can be synced, or has it wait for its contents.
    fn compare(&mut self, versions: PathVersions) -> Result<()> {
        let (Some(local), Some(remote)) = (versions.local_entry(), &versions.remote) else {
            return self.visit_one_sided(versions);
        };
        if local.kind.same_as(&remote.kind) {
            self.push(versions.agree())
        } else if local.is_dir() || remote.is_dir() {
            self.wait_for_contents(versions);
            Ok(())
        } else if versions.is_unchanged(local) {
            self.push(versions.copy_from(SyncSide::Remote))
        } else if versions.is_unchanged(remote) {
            self.push(versions.copy_from(SyncSide::Local))
        } else if local.meta.mtime > remote.meta.mtime {
            self.push_conflict(versions, SyncSide::Local)
        } else {
            self.push_conflict(versions, SyncSide::Remote)
        }
    }

    /// As `compare`, for a path that at most one side has.
    fn visit_one_sided(&mut self, versions: PathVersions) -> Result<()> {
        let Some(entry) = versions.only_entry() else {
            // Both sides have deleted it.
            return self.push(versions.forget());
        };
        if versions.path.is_root() && versions.local.is_some() {
            // The first sync of a NAME makes a state, whatever the flags say.
            self.push(versions.copy_from(SyncSide::Local))
        } else if entry.is_dir() {
            self.wait_for_contents(versions);
            Ok(())
        } else {
            let decision = self.decide(&versions.as_one_sided())?;
            self.push_decision(versions, decision)
        }
    }

    /// Returns `None` if the path can be synced. The top of a subtree that cannot is noted and
    /// named.
    fn why_unsynced(&mut self, versions: &PathVersions) -> Option<UnsyncedCause> {
        if let Some(subtree) = &self.unsynced
            && versions.path.is_within(&subtree.top)
        {
            return Some(subtree.cause);
        }
        let cause = match out_of_view::why(versions, self.folder, &self.listings.local.mounts)? {
            OutOfView::LeftOut => UnsyncedCause::LeftOut,
            OutOfView::Skipped(reason) => {
                if self.pass.reports_skipped {
                    self.folder.report_skipped(&versions.path, reason);
                }
                UnsyncedCause::Skipped
            }
        };
        self.leave_unsynced(&versions.path, cause);
        Some(cause)
    }

    /// Leaves `path` and all below it as they are, on both sides.
    fn leave_unsynced(&mut self, path: &RelPath, cause: UnsyncedCause) {
        if cause == UnsyncedCause::Skipped {
            self.counts.skipped += 1;
        }
        self.unsynced = Some(UnsyncedSubtree {
            top: path.clone(),
            cause,
        });
        if let Some(parent) = self.undecided.last_mut() {
            parent.has_left_entry = true;
        }
    }

    /// Whether the folder lacks a remote entry only because its file system cannot hold that beside
    /// another, as with `Docs` beside `docs`. If the folder had this very entry before, the user
    /// has renamed it, and that is no clash.
    fn has_name_clash(&mut self, versions: &PathVersions) -> bool {
        let Some(remote) = &versions.remote else {
            return false;
        };
        if versions.local.is_some() {
            return false;
        }
        let parent = self.undecided.last();
        let lacks_parent = parent.is_some_and(|parent| parent.versions.local.is_none());
        if lacks_parent || versions.is_unchanged(remote) {
            return false;
        }
        let located = NameInDir::locate(&mut self.cursor, &versions.path);
        located.is_ok_and(NameInDir::is_another_spelling)
    }

    fn wait_for_contents(&mut self, versions: PathVersions) {
        let is_on_both_sides = versions.local.is_some() && versions.remote.is_some();
        let changes_type = is_on_both_sides || self.is_in_change_of_type();
        self.undecided.push(UndecidedDirectory {
            versions,
            changes_type,
            has_decided_entry: false,
            has_copied_entry: false,
            has_left_entry: false,
        });
    }

    /// Whether the current path is in a directory that is a file on the other side.
    fn is_in_change_of_type(&self) -> bool {
        self.undecided
            .last()
            .is_some_and(|parent| parent.changes_type)
    }

    /// Decides what becomes of an entry that only one side has.
    fn decide(&mut self, entry: &OneSidedEntry) -> Result<SyncDecision> {
        // A change of type is a change like any other, in which no flag and no answer has a say.
        if self.is_in_change_of_type() {
            return Ok(entry.proposal);
        }
        let decision = self.policy.decide(self.folder, entry)?;
        let may_have_moved = entry.side == SyncSide::Remote && self.listings.local.has_missed_files;
        if decision == SyncDecision::Delete && may_have_moved {
            return Ok(SyncDecision::Leave);
        }
        Ok(decision)
    }

    /// Decides a directory whose contents have all been decided.
    fn decide_directory(&mut self, directory: UndecidedDirectory) -> Result<()> {
        if let Some(change) = directory.change_of_type() {
            if change.is_conflict {
                return self.push_conflict(directory.versions, change.winner);
            }
            return self.push(directory.versions.copy_from(change.winner));
        }

        let entry = directory.versions.as_one_sided();
        let asks_the_user = self.policy.mode() == SyncMode::Ask && !self.is_in_change_of_type();
        let mut decision = if directory.has_copied_entry {
            SyncDecision::Copy
        } else if asks_the_user && let Some(decision) = directory.implied_answer(entry.proposal) {
            decision
        } else {
            self.decide(&entry)?
        };
        if decision == SyncDecision::Delete && directory.has_left_entry {
            decision = SyncDecision::Leave;
        }
        self.push_decision(directory.versions, decision)
    }

    /// Makes the step for a path that only one side has, and tells the directory that waits for it.
    fn push_decision(&mut self, versions: PathVersions, decision: SyncDecision) -> Result<()> {
        if let Some(parent) = self.undecided.last_mut() {
            parent.note_decision(decision);
        }
        let side = versions.only_side();
        match decision {
            SyncDecision::Copy => self.push(versions.copy_from(side)),
            SyncDecision::Delete => self.push(versions.delete()),
            SyncDecision::Leave => Ok(()),
        }
    }

    /// Gives the path to `winner`, and notes that the other side's version needs a copy.
    fn push_conflict(&mut self, versions: PathVersions, winner: SyncSide) -> Result<()> {
        if let Some(copy) = ConflictCopy::of_loser(&versions, winner, self.pass.salt)?
            && let Some(mut step) = versions.copy_from(winner)
        {
            step.conflict_copy = Some(copy.path().clone());
            self.conflict_copies.push(copy)?;
            self.push(step)?;
        }
        Ok(())
    }

    /// Adds a step to the plan, if there is one.
    fn push(&mut self, step: impl Into<Option<SyncStep>>) -> Result<()> {
        let Some(step) = step.into() else {
            return Ok(());
        };
        self.counts.add(&step);
        self.steps.push(step)
    }
}

fn into_spool(paths: Sorter<RelPath>) -> Result<SpoolReader<RelPath>> {
    let sorted = paths.finish()?;
    let mut spool = Spool::anywhere();
    for path in sorted {
        spool.push(&path?)?;
    }
    Ok(spool.finish()?)
}
