//! Carries a plan out in the folder, once all that it loses is saved and all that it gains is staged.
//! A step that fails is named and leaves the memory as it was, so the next sync meets it again.

use std::io;

use hbackup_os_core::{Cursor, Sorted, if_exists};
use hbackup_proto_core::{RelPath, show};

use super::folder::SyncFolder;
use super::memory::{MemoryUpdate, MemoryUpdates};
use super::name_in_dir::{NameInDir, changed, with_access};
use super::plan::SyncPlan;
use super::receive::FetchedFiles;
use super::step::{LocalAction, SyncStep};
use super::summary::SyncSummary;
use crate::Result;
use crate::cache::Item;
use crate::restore::is_fatal;

struct Applier<'a> {
    folder: &'a SyncFolder<'a>,
    cursor: Cursor,
    staged: Option<Cursor>,
    /// The paths that could not be staged.
    missing: Option<&'a mut Sorted<RelPath>>,
    memos: &'a mut MemoryUpdates,
    summary: &'a mut SyncSummary,
}

pub(super) fn steps(
    folder: &SyncFolder<'_>,
    plan: &SyncPlan,
    staged: Option<&mut FetchedFiles<'_>>,
    memos: &mut MemoryUpdates,
    summary: &mut SyncSummary,
) -> Result<()> {
    let mut applier = Applier {
        folder,
        cursor: folder.cursor(),
        staged: staged.as_ref().map(|staged| staged.staging.anchor.cursor()),
        missing: staged.map(|staged| &mut staged.missing),
        memos,
        summary,
    };
    // The steps of directories, which end only after those of their contents.
    let mut open: Vec<SyncStep> = Vec::new();
    let mut unmade: Option<RelPath> = None;
    for step in plan.steps() {
        let step = step?;
        while let Some(dir) = open.pop_if(|dir| !step.path.is_within(&dir.path)) {
            applier.finish(&dir)?;
        }
        let was_dir = step
            .found
            .as_ref()
            .is_some_and(|found| found.entry.is_dir());
        if unmade.as_ref().is_some_and(|dir| step.path.is_within(dir)) {
            applier.summary.tally.retract(&step);
        } else if step.here == LocalAction::Stay {
            let mode = step.found.as_ref().map_or(0, |found| found.entry.meta.mode);
            applier.remember(&step, mode)?;
        } else if was_dir {
            open.push(step);
        } else if step.here != LocalAction::Receive || step.wanted().is_some() {
            applier.finish(&step)?;
        } else if let Err(error) = applier.make_dir(&step) {
            applier.fail(&step, error)?;
            unmade = Some(step.path);
        } else {
            open.push(step);
        }
    }
    open.iter().rev().try_for_each(|dir| applier.finish(dir))
}

/// Keeps the folder's version if it has lost a conflict, and returns what is left to replace.
fn make_way<'a>(place: NameInDir<'_>, step: &'a SyncStep) -> io::Result<Option<&'a Item>> {
    match (&step.found, &step.copy) {
        (Some(found), Some(copy)) => Ok(place.set_aside(found, copy.file_name())?.then_some(found)),
        (found, _) => Ok(found.as_ref()),
    }
}

impl Applier<'_> {
    fn remember(&mut self, step: &SyncStep, mode_here: u32) -> Result<()> {
        self.memos
            .push(MemoryUpdate(step.path.clone(), step.agreed(mode_here)))
    }

    /// A disk that is full or failing ends the sync.
    fn fail(&mut self, step: &SyncStep, error: io::Error) -> Result<()> {
        if is_fatal(&error) {
            return Err(
                hbackup_os_core::Error::new("change", self.folder.show(&step.path), error).into(),
            );
        }
        let mut why = show::cause(&error);
        if self.folder.options().ignore_inode && why == show::cause(&changed()) {
            why += ", and needs --rehash if the file has kept its size and its time";
        }
        self.folder.complain(&step.path, why);
        self.skip(step);
        Ok(())
    }

    fn skip(&mut self, step: &SyncStep) {
        self.summary.tally.retract(step);
        self.summary.tally.skipped += 1;
    }

    /// Whether what `step` wants could not be staged. Such steps end in the order of their paths.
    fn lacks_content(&mut self, step: &SyncStep) -> Result<bool> {
        let (Some(missing), Some(_)) = (&mut self.missing, step.wanted()) else {
            return Ok(false);
        };
        let next = missing.seek(|path| *path < step.path)?;
        Ok(next == Some(&step.path))
    }

    fn make_dir(&mut self, step: &SyncStep) -> io::Result<()> {
        let (dir, name) = self.cursor.locate(&step.path)?;
        let place = NameInDir { dir, name };
        with_access(dir, || {
            make_way(place, step)?.map_or(Ok(()), |found| place.delete(found))?;
            place.make_dir(step.mode)
        })
    }

    fn finish(&mut self, step: &SyncStep) -> Result<()> {
        if self.lacks_content(step)? {
            let shown = self.folder.show(&step.path);
            self.folder
                .options()
                .log(format_args!("skipped {shown}: it could not be fetched"));
            self.skip(step);
            return Ok(());
        }
        match self.change(step) {
            Ok(mode) => self.remember(step, mode),
            Err(error) => self.fail(step, error),
        }
    }

    /// Returns the mode that the entry has afterwards.
    fn change(&mut self, step: &SyncStep) -> io::Result<u32> {
        let (dir, name) = match if_exists(self.cursor.locate(&step.path))? {
            Some(located) => located,
            None if step.here == LocalAction::Delete => return Ok(0),
            None => return Err(changed()),
        };
        let place = NameInDir { dir, name };
        match (step.here, &step.entry, &step.found) {
            (LocalAction::Delete, _, Some(found)) => {
                return with_access(dir, || place.delete(found)).map(|()| 0);
            }
            (LocalAction::Receive, Some(entry), _) if entry.is_dir() => place
                .set_time(entry)
                .and_then(|()| place.set_mode(entry, step.mode))?,
            (LocalAction::Receive, Some(entry), _) => {
                let staged = self.staged.as_mut();
                let staged = staged.ok_or_else(|| io::Error::other("it could not be fetched"))?;
                let (staged_in, staged_as) = staged.locate(&step.path)?;
                let staged = NameInDir {
                    dir: staged_in,
                    name: staged_as,
                };
                with_access(dir, || match make_way(place, step)? {
                    Some(found) if found.entry.is_dir() => place
                        .delete(found)
                        .and_then(|()| place.put(staged, entry, step.mode, None)),
                    found => place.put(staged, entry, step.mode, found),
                })?
            }
            (LocalAction::SetMode, Some(entry), Some(found)) => {
                if place.stat()?.st_mode & 0o7777 != found.entry.meta.mode {
                    return Err(changed());
                }
                place.set_mode(entry, step.mode)?
            }
            (LocalAction::Expect, Some(entry), _) => {
                place.verify(&Item::unstamped(entry.clone()))?
            }
            _ => unreachable!("no plan has such a step"),
        }
        // The user may already have moved it on, which is then a change like any other.
        let asked = step.entry.as_ref().map_or(0, |entry| entry.meta.mode);
        Ok(place.stat().map_or(asked, |stat| stat.st_mode & 0o7777))
    }
}
