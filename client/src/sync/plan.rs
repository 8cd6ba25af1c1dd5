//! Decides what happens at each path, in one pass over the joined listings. It changes nothing.
//!
//! A directory that only one side has is decided after its contents: it is copied if anything in it
//! is, and deleted only if everything in it is.

use hbackup_os_core::{Cursor, Scratch, Sorter, SpoolReader};
use hbackup_proto_core::{Entry, Kind, RelPath};

use super::conflict::{self, ConflictCopy};
use super::folder::{self, DEVICE, LEFT_OUT, SyncFolder};
use super::modes::ModeSupport;
use super::name_in_dir::NameInDir;
use super::policy::{OneSidedEntry, SyncDecision, SyncMode, SyncPolicy};
use super::step::{LocalAction, PathSorter, RemoteAction, SyncStep, collect};
use super::summary::StepCounts;
use super::versions::{PathVersions, SyncListings};
use crate::error::spooled;
use crate::restore::EntryError;
use crate::{Error, Result};

pub(super) struct SyncPlan {
    steps: SpoolReader<SyncStep>,
    /// The shared paths that cannot come here, since their names are taken for others.
    clashes: SpoolReader<RelPath>,
    pub(super) tally: StepCounts,
    /// The folder's files and links, less those that are left out; not counted if all is settled.
    pub(super) files_here: u64,
}

impl SyncPlan {
    pub(super) fn make(
        folder: &SyncFolder<'_>,
        listings: &SyncListings<'_>,
        policy: &mut SyncPolicy,
    ) -> Result<SyncPlan> {
        if listings.are_settled()? {
            return Ok(SyncPlan {
                steps: SpoolReader::empty(),
                clashes: SpoolReader::empty(),
                tally: StepCounts::default(),
                files_here: 0,
            });
        }
        let modes = ModeSupport::new(folder, listings.mounts);
        for salt in 0..100 {
            let mut pass = |losers, is_first| {
                let mut planner = SyncPlanner::new(folder, listings, policy, salt, is_first);
                listings
                    .join(losers, &modes)
                    .try_for_each(|sides| planner.visit(sides?))?;
                planner.finish()
            };
            // Only a second pass can tell whether the names of conflict copies are free.
            let plan = match pass(SpoolReader::empty(), salt == 0)? {
                (plan, losers) if losers.is_empty() => plan,
                (_, losers) => pass(losers.finish()?, false)?.0,
            };
            if let Some(plan) = plan {
                return Ok(plan);
            }
        }
        Err(Error::Failed(
            "every name for a conflict copy is taken; remove some".to_owned(),
        ))
    }

    pub(super) fn steps(&self) -> impl Iterator<Item = Result<SyncStep>> + use<> {
        spooled(self.steps.rewound())
    }

    pub(super) fn name_clashes(&self, folder: &SyncFolder<'_>) -> Result<()> {
        for path in spooled(self.clashes.rewound()) {
            folder.complain(&path?, EntryError::NameClash);
        }
        Ok(())
    }
}

/// A directory that only one side has, and what has become of its contents so far.
struct Open {
    sides: PathVersions,
    /// The other side has a file in its place, or in that of a directory above.
    clashes: bool,
    has_decided: bool,
    has_copied: bool,
    has_left: bool,
}

/// Why this machine does not see a path.
#[derive(Clone, Copy, PartialEq)]
enum Veil {
    /// It is left out on purpose.
    Chosen,
    Forced,
}

struct SyncPlanner<'a> {
    folder: &'a SyncFolder<'a>,
    listings: &'a SyncListings<'a>,
    cursor: Cursor,
    policy: &'a mut SyncPolicy,
    salt: u8,
    /// Whether to name what is skipped.
    is_first: bool,
    steps: PathSorter<SyncStep>,
    losers: PathSorter<ConflictCopy>,
    clashes: Sorter<RelPath>,
    has_free_names: bool,
    open: Vec<Open>,
    /// The subtree that this machine does not see.
    veil: Option<(RelPath, Veil)>,
    last_copy: Option<RelPath>,
    tally: StepCounts,
    files_here: u64,
}

impl<'a> SyncPlanner<'a> {
    fn new(
        folder: &'a SyncFolder<'a>,
        listings: &'a SyncListings<'a>,
        policy: &'a mut SyncPolicy,
        salt: u8,
        is_first: bool,
    ) -> Self {
        let (steps, losers, open, tally) = Default::default();
        SyncPlanner {
            folder,
            listings,
            cursor: folder.cursor(),
            policy,
            salt,
            is_first,
            steps,
            losers,
            clashes: Sorter::new(Scratch::Anywhere),
            has_free_names: true,
            open,
            veil: None,
            last_copy: None,
            tally,
            files_here: 0,
        }
    }

    /// There is no plan if the name of a conflict copy is taken.
    fn finish(mut self) -> Result<(Option<SyncPlan>, PathSorter<ConflictCopy>)> {
        while let Some(open) = self.open.pop() {
            self.close(open)?;
        }
        let SyncPlanner {
            tally, files_here, ..
        } = self;
        let clashes = match tally.clashes {
            0 => SpoolReader::empty(),
            _ => collect(spooled(self.clashes.finish()?))?,
        };
        let plan = SyncPlan {
            steps: self.steps.finish()?,
            clashes,
            tally,
            files_here,
        };
        Ok((self.has_free_names.then_some(plan), self.losers))
    }

    fn push(&mut self, step: impl Into<Option<SyncStep>>) -> Result<()> {
        let Some(step) = step.into() else {
            return Ok(());
        };
        self.tally.add(&step);
        self.steps.push(step)
    }

    fn visit(&mut self, mut sides: PathVersions) -> Result<()> {
        while let Some(open) = self
            .open
            .pop_if(|open| !sides.path.is_within(&open.sides.path))
        {
            self.close(open)?;
        }
        if let Some(loser) = sides.loser.take() {
            let is_new = self.last_copy.replace(sides.path.clone()).as_ref() != Some(&sides.path);
            let step = conflict::keep(sides, loser).filter(|_| is_new);
            self.has_free_names &= step.is_some();
            return self.push(step);
        }
        if let Some(veil) = self.veil_over(&sides) {
            // What comes back into view after an exclusion must not be taken for deleted either.
            return self.push(if veil == Veil::Chosen {
                sides.forget()
            } else {
                None
            });
        }
        if self.is_taken_for_another(&sides) {
            self.tally.clashes += 1;
            self.leave_alone(&sides.path, Veil::Forced);
            return self.clashes.push(sides.path).map_err(Error::from);
        }
        self.files_here += u64::from(sides.entry_here().is_some_and(|it| !it.is_dir()));
        match (sides.entry_here(), &sides.there) {
            (None, None) => self.push(sides.forget()),
            (Some(_), None) if sides.path.is_root() => self.push(sides.send()),
            (Some(here), Some(there)) if here.kind.same_as(&there.kind) => self.push(sides.agree()),
            (here, there) if here.into_iter().chain(there).any(Entry::is_dir) => {
                let clashes = (here.is_some() && there.is_some()) || self.is_in_clash();
                let (has_decided, has_copied, has_left) = Default::default();
                self.open.push(Open {
                    sides,
                    clashes,
                    has_decided,
                    has_copied,
                    has_left,
                });
                Ok(())
            }
            (Some(here), Some(_)) if sides.is_unchanged(here) => self.push(sides.receive()),
            (Some(_), Some(there)) if sides.is_unchanged(there) => self.push(sides.send()),
            (Some(here), Some(there)) => {
                let here_wins = here.meta.mtime > there.meta.mtime;
                self.conflict(sides, here_wins)
            }
            _ => {
                let fate = self.decide(lone(&sides))?;
                self.settle(sides, fate)
            }
        }
    }

    /// `None` unless this machine cannot or will not see the path.
    fn veil_over(&mut self, sides: &PathVersions) -> Option<Veil> {
        if let Some((top, veil)) = &self.veil
            && sides.path.is_within(top)
        {
            return Some(*veil);
        }
        let excluded = |there: &Entry| {
            let filter = &self.folder.backup.filter;
            folder::is_transient(&there.path) || filter.excludes(&there.path, there.is_dir())
        };
        let withheld = self.listings.mounts.why_withheld(&sides.path);
        let why = match (sides.entry_here(), &sides.there) {
            (
                Some(Entry {
                    kind: Kind::Skipped { reason },
                    ..
                }),
                _,
            ) => reason,
            (
                _,
                Some(Entry {
                    kind: Kind::Skipped { reason },
                    ..
                }),
            ) => reason,
            (None, None) => return None,
            (_, there)
                if let Some(why) = withheld
                    && !there.as_ref().is_some_and(excluded) =>
            {
                why
            }
            (Some(here), Some(there)) if withheld.is_none() && here.kind.same_as(&there.kind) => {
                return None;
            }
            (_, Some(there)) if excluded(there) => LEFT_OUT,
            (
                _,
                Some(Entry {
                    kind: Kind::Block { .. } | Kind::Char { .. },
                    ..
                }),
            ) => DEVICE,
            _ => return None,
        };
        let veil = if why == LEFT_OUT {
            Veil::Chosen
        } else {
            Veil::Forced
        };
        if veil == Veil::Forced && self.is_first {
            self.folder.complain(&sides.path, why);
        }
        self.leave_alone(&sides.path, veil);
        Some(veil)
    }

    /// Leaves `path` and all below it as they are, on both sides.
    fn leave_alone(&mut self, path: &RelPath, veil: Veil) {
        self.tally.skipped += u64::from(veil == Veil::Forced);
        self.veil = Some((path.clone(), veil));
        if let Some(parent) = self.open.last_mut() {
            parent.has_left = true;
        }
    }

    /// Whether the folder seems to lack a shared entry only because its file system cannot hold that
    /// beside another. One that it had before, unchanged, has been renamed here.
    fn is_taken_for_another(&mut self, sides: &PathVersions) -> bool {
        let (None, Some(there)) = (&sides.here, &sides.there) else {
            return false;
        };
        let lacks_parent = self
            .open
            .last()
            .is_some_and(|open| open.sides.here.is_none());
        if lacks_parent || sides.is_unchanged(there) {
            return false;
        }
        let located = self.cursor.locate(&sides.path);
        located.is_ok_and(|(dir, name)| NameInDir { dir, name }.is_another_spelling())
    }

    fn is_in_clash(&self) -> bool {
        self.open.last().is_some_and(|open| open.clashes)
    }

    /// A change of type is a change, which no flag and no answer has a say in.
    fn decide(&mut self, lone: OneSidedEntry) -> Result<SyncDecision> {
        if self.is_in_clash() {
            return Ok(lone.proposal);
        }
        let may_have_moved = !lone.is_here && self.listings.has_missed_files;
        Ok(match self.policy.decide(self.folder, lone)? {
            SyncDecision::Delete if may_have_moved => SyncDecision::Leave,
            fate => fate,
        })
    }

    fn settle(&mut self, sides: PathVersions, fate: SyncDecision) -> Result<()> {
        if let Some(parent) = self.open.last_mut() {
            parent.has_decided = true;
            parent.has_copied |= fate == SyncDecision::Copy;
            parent.has_left |= fate == SyncDecision::Leave;
        }
        match (fate, sides.here.is_some()) {
            (SyncDecision::Copy, true) => self.push(sides.send()),
            (SyncDecision::Copy, false) => self.push(sides.receive()),
            (SyncDecision::Delete, true) => {
                self.push(sides.step(LocalAction::Delete, RemoteAction::Stay, None))
            }
            (SyncDecision::Delete, false) => {
                self.push(sides.step(LocalAction::Stay, RemoteAction::Delete, None))
            }
            (SyncDecision::Leave, _) => Ok(()),
        }
    }

    fn close(&mut self, open: Open) -> Result<()> {
        let Open {
            sides,
            has_decided,
            has_copied,
            has_left,
            ..
        } = open;
        if let (Some(here), Some(there)) = (sides.entry_here(), &sides.there) {
            let (dir, file) = if here.is_dir() {
                (here, there)
            } else {
                (there, here)
            };
            let dir_stays = has_copied || has_left || !sides.is_unchanged(dir);
            let here_wins = here.is_dir() == dir_stays;
            return match dir_stays && !sides.is_unchanged(file) {
                true => self.conflict(sides, here_wins),
                false => self.push(if here_wins {
                    sides.send()
                } else {
                    sides.receive()
                }),
            };
        }
        let lone = lone(&sides);
        // A question is about a file, or a directory that has none.
        let unasked = self.policy.mode == SyncMode::Ask && !self.is_in_clash();
        let fate = match lone.proposal {
            _ if has_copied => SyncDecision::Copy,
            proposal
                if unasked && has_left && (has_decided || proposal == SyncDecision::Delete) =>
            {
                SyncDecision::Leave
            }
            proposal if unasked && has_decided => proposal,
            _ => self.decide(lone)?,
        };
        self.settle(
            sides,
            if fate == SyncDecision::Delete && has_left {
                SyncDecision::Leave
            } else {
                fate
            },
        )
    }

    fn conflict(&mut self, sides: PathVersions, here_wins: bool) -> Result<()> {
        let (step, loser) = conflict::resolve(sides, here_wins, self.salt)?;
        self.losers.push(loser)?;
        self.push(step)
    }
}

/// The other side has deleted an entry that it once had, unless it has changed since.
fn lone(sides: &PathVersions) -> OneSidedEntry {
    let entry = sides.entry_here().or(sides.there.as_ref());
    let deleted = entry.is_some_and(|entry| sides.is_unchanged(entry));
    let proposal = if deleted {
        SyncDecision::Delete
    } else {
        SyncDecision::Copy
    };
    OneSidedEntry {
        path: sides.path.clone(),
        is_here: sides.here.is_some(),
        proposal,
    }
}
