//! Carries a plan out in the folder, once all that it loses is saved and all that it gains is staged.
//! A step that fails is named and leaves the memory as it was, so the next sync meets it again.

use std::io;

use hbackup_os::{Cursor, Errno, absent, is_errno};
use hbackup_proto::{RelPath, show};

use super::folder::Folder;
use super::memory::{Memo, Memos};
use super::place::{Place, changed, with_access};
use super::plan::Plan;
use super::receive::Staging;
use super::step::{Here, Step};
use super::summary::Summary;
use crate::Result;
use crate::cache::Item;

struct Applier<'a> {
    folder: &'a Folder<'a>,
    cursor: Cursor,
    staged: Option<Cursor>,
    memos: &'a mut Memos,
    summary: &'a mut Summary,
}

pub(super) fn steps(
    folder: &Folder<'_>,
    plan: &Plan,
    staging: Option<&Staging<'_>>,
    memos: &mut Memos,
    summary: &mut Summary,
) -> Result<()> {
    let (cursor, staged) =
        (folder.backup.source.anchor.cursor(), staging.map(|it| it.anchor.cursor()));
    let mut applier = Applier { folder, cursor, staged, memos, summary };
    // The steps of directories, which end only after those of their contents.
    let mut open: Vec<Step> = Vec::new();
    let mut unmade: Option<RelPath> = None;
    for step in plan.steps() {
        let step = step?;
        while let Some(dir) = open.pop_if(|dir| !step.path.is_within(&dir.path)) {
            applier.finish(&dir)?;
        }
        let was_dir = step.found.as_ref().is_some_and(|found| found.entry.is_dir());
        if unmade.as_ref().is_some_and(|dir| step.path.is_within(dir)) {
            applier.summary.tally.retract(&step);
        } else if step.here == Here::Stay {
            let mode = step.found.as_ref().map_or(0, |found| found.entry.meta.mode);
            applier.remember(&step, mode)?;
        } else if was_dir {
            open.push(step);
        } else if step.here != Here::Receive || step.wanted().is_some() {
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
fn make_way<'a>(place: Place<'_>, step: &'a Step) -> io::Result<Option<&'a Item>> {
    match (&step.found, &step.copy) {
        (Some(found), Some(copy)) => Ok(place.set_aside(found, copy.file_name())?.then_some(found)),
        (found, _) => Ok(found.as_ref()),
    }
}

impl Applier<'_> {
    fn remember(&mut self, step: &Step, mode_here: u32) -> Result<()> {
        self.memos.push(Memo(step.path.clone(), step.agreed(mode_here)))
    }

    /// A disk that is full or failing ends the sync.
    fn fail(&mut self, step: &Step, error: io::Error) -> Result<()> {
        let fatal = [Errno::NOSPC, Errno::DQUOT, Errno::IO, Errno::ROFS];
        if fatal.iter().any(|&errno| is_errno(&error, errno)) {
            return Err(
                hbackup_os::Error::new("change", self.folder.show(&step.path), error).into()
            );
        }
        self.folder.complain(&step.path, show::cause(&error));
        self.summary.tally.retract(step);
        self.summary.tally.skipped += 1;
        Ok(())
    }

    fn make_dir(&mut self, step: &Step) -> io::Result<()> {
        let (dir, name) = self.cursor.locate(&step.path)?;
        let place = Place { dir, name };
        with_access(dir, || {
            make_way(place, step)?.map_or(Ok(()), |found| place.delete(found))?;
            step.entry.as_ref().map_or(Ok(()), |entry| place.make_dir(entry))
        })
    }

    fn finish(&mut self, step: &Step) -> Result<()> {
        match self.change(step) {
            Ok(mode) => self.remember(step, mode),
            Err(error) => self.fail(step, error),
        }
    }

    /// Returns the mode that the entry has afterwards.
    fn change(&mut self, step: &Step) -> io::Result<u32> {
        let (dir, name) = match absent(self.cursor.locate(&step.path))? {
            Some(located) => located,
            None if step.here == Here::Delete => return Ok(0),
            None => return Err(changed()),
        };
        let place = Place { dir, name };
        match (step.here, &step.entry, &step.found) {
            (Here::Delete, _, Some(found)) => {
                return with_access(dir, || place.delete(found)).map(|()| 0);
            }
            (Here::Receive, Some(entry), _) if entry.is_dir() => {
                place.set_time(entry).and_then(|()| place.set_mode(entry))?
            }
            (Here::Receive, Some(entry), _) => {
                let staged = self.staged.as_mut().and_then(|it| it.locate(&step.path).ok());
                let staged = staged.map(|(dir, name)| Place { dir, name });
                let staged = staged.filter(|staged| staged.stat().is_ok());
                let staged = staged.ok_or_else(|| io::Error::other("it could not be fetched"))?;
                with_access(dir, || match make_way(place, step)? {
                    Some(found) if found.entry.is_dir() => {
                        place.delete(found).and_then(|()| place.put(staged, entry, None))
                    }
                    found => place.put(staged, entry, found),
                })?
            }
            (Here::SetMode, Some(entry), Some(found)) => {
                if place.stat()?.st_mode & 0o7777 != found.entry.meta.mode {
                    return Err(changed());
                }
                place.set_mode(entry)?
            }
            (Here::Expect, Some(entry), _) => place.verify(&Item::unstamped(entry.clone()))?,
            _ => unreachable!("no plan has such a step"),
        }
        // The user may already have moved it on, which is then a change like any other.
        let asked = step.entry.as_ref().map_or(0, |entry| entry.meta.mode);
        Ok(place.stat().map_or(asked, |stat| stat.st_mode & 0o7777))
    }
}
