//! Carries a plan out in the folder. All that the folder loses must have been saved by then, and
//! all that it gains fetched.
//!
//! A step that fails is named, and leaves the memory of its path as it was, so the next sync meets
//! it again. The step of a directory ends after those of its contents: only then can it be deleted
//! or replaced, or get its time and a mode that may forbid writing.

use hbackup_os_core::{Cursor, if_exists};
use hbackup_proto_core::{Entry, RelPath};

use super::agreed::{AgreedEntry, MemoryUpdate};
use super::change_error::ChangeError;
use super::counts::StepCounts;
use super::folder::SyncFolder;
use super::name_in_dir::{NameInDir, SetAside, with_write_access};
use super::plan::SyncPlan;
use super::receive::FetchedFiles;
use super::spools::PathSorter;
use super::step::{LocalAction, SyncStep};
use crate::Error;
use crate::cache::ListingItem;
use crate::restore::{is_fatal, mode_of};

/// Takes the steps of `plan`, and corrects `counts` for those that fail. Returns the updates for
/// the memory, which must not get them before the folder has been flushed.
pub(super) fn steps(
    folder: &SyncFolder<'_>,
    plan: &SyncPlan,
    fetched: Option<&mut FetchedFiles<'_>>,
    counts: &mut StepCounts,
) -> Result<PathSorter<MemoryUpdate>, Error> {
    let mut applier = StepApplier {
        folder,
        cursor: folder.cursor(),
        staging_cursor: fetched.as_deref().map(FetchedFiles::cursor),
        fetched,
        counts,
        updates: PathSorter::new(),
        waiting: Vec::new(),
        failed_directory: None,
    };
    for step in plan.steps() {
        let step = step?;
        let is_left = |directory: &mut SyncStep| !step.path.is_within(&directory.path);
        while let Some(directory) = applier.waiting.pop_if(is_left) {
            applier.finish(&directory)?;
        }
        applier.begin(step)?;
    }
    while let Some(directory) = applier.waiting.pop() {
        applier.finish(&directory)?;
    }
    Ok(applier.updates)
}

struct StepApplier<'a, 'f> {
    folder: &'a SyncFolder<'a>,
    cursor: Cursor,
    /// It is `None`, as is `fetched`, if the plan needs no files.
    staging_cursor: Option<Cursor>,
    fetched: Option<&'a mut FetchedFiles<'f>>,
    counts: &'a mut StepCounts,
    updates: PathSorter<MemoryUpdate>,
    /// The steps of the directories above the current path that have yet to end, from the top down.
    waiting: Vec<SyncStep>,
    /// The last directory that could not be made. Nothing below it is tried, or named.
    failed_directory: Option<RelPath>,
}

impl StepApplier<'_, '_> {
    /// Takes a step, or for a directory as much of it as comes before its contents.
    fn begin(&mut self, step: SyncStep) -> Result<(), Error> {
        if let Some(failed) = &self.failed_directory
            && step.path.is_within(failed)
        {
            self.counts.retract(&step);
            return Ok(());
        }
        let was_directory = step.found().is_some_and(|found| found.entry.is_dir());
        match &step.local {
            LocalAction::Keep { found, .. } => {
                let mode = found.as_ref().map(|found| found.entry.meta.mode);
                self.remember(&step, mode.unwrap_or_default())?;
            }
            _ if was_directory => self.waiting.push(step),
            LocalAction::Receive { entry, .. } if entry.is_dir() => {
                if let Err(error) = self.make_directory(&step) {
                    self.report_failure(&step, error)?;
                    self.failed_directory = Some(step.path);
                } else {
                    self.waiting.push(step);
                }
            }
            _ => self.finish(&step)?,
        }
        Ok(())
    }

    /// Makes the directory that `step` receives, in the place of any file.
    fn make_directory(&mut self, step: &SyncStep) -> Result<(), ChangeError> {
        let place = NameInDir::locate(&mut self.cursor, &step.path)?;
        with_write_access(place.dir, || {
            if let Some(found) = keep_conflict_copy(place, step)? {
                place.delete(found)?;
            }
            place.make_dir(step.mode)
        })
    }

    /// Takes a step, or the rest of a directory's, and notes how it has gone.
    fn finish(&mut self, step: &SyncStep) -> Result<(), Error> {
        if self.lacks_content(step)? {
            // The restore has said so on the terminal, but not in the error log.
            let shown = self.folder.show(&step.path);
            let options = self.folder.options();
            options.log(format_args!("skipped {shown}: {}", ChangeError::NotFetched));
            self.count_as_skipped(step);
            return Ok(());
        }
        match self.change(step) {
            Ok(mode) => self.remember(step, mode),
            Err(error) => self.report_failure(step, error),
        }
    }

    /// Whether `step` needs a file that could not be fetched. Steps that need a file end in the
    /// order of their paths, which this relies on.
    fn lacks_content(&mut self, step: &SyncStep) -> Result<bool, Error> {
        match &mut self.fetched {
            Some(fetched) if step.to_fetch().is_some() => fetched.lacks(&step.path),
            _ => Ok(false),
        }
    }

    /// Changes the folder at one path. Returns the mode that the entry has afterwards, or 0 if
    /// there is none.
    fn change(&mut self, step: &SyncStep) -> Result<u32, ChangeError> {
        let place = match if_exists(NameInDir::locate(&mut self.cursor, &step.path))? {
            Some(place) => place,
            // Its directory has gone, and so has the entry.
            None if matches!(step.local, LocalAction::Delete { .. }) => return Ok(0),
            None => return Err(ChangeError::ChangedSinceScan),
        };
        match &step.local {
            LocalAction::Keep { .. } => {}
            LocalAction::Delete { found } => with_write_access(place.dir, || place.delete(found))?,
            LocalAction::Receive { entry, .. } if entry.is_dir() => {
                place.set_time(entry)?;
                place.set_mode(entry, step.mode)?;
            }
            LocalAction::Receive { entry, .. } => {
                let staging = self.staging_cursor.as_mut();
                let staging = staging.ok_or(ChangeError::NotFetched)?;
                let staged = NameInDir::locate(staging, &step.path)?;
                with_write_access(place.dir, || receive_file(place, staged, step, entry))?;
            }
            LocalAction::SetMode { found, entry } => {
                if mode_of(&place.stat()?) != found.entry.meta.mode {
                    return Err(ChangeError::ChangedSinceScan);
                }
                place.set_mode(entry, step.mode)?;
            }
            LocalAction::VerifyCopy { entry } => {
                place.verify(&ListingItem::unstamped(entry.clone()))?
            }
        }

        let Some(entry) = step.entry() else {
            return Ok(0);
        };
        match place.stat() {
            Ok(stat) => Ok(mode_of(&stat)),
            // The user may already have moved it on, which is then a change like any other.
            Err(_) => Ok(entry.meta.mode),
        }
    }

    /// Notes that `step` has been taken, and has left its entry with `local_mode` in the folder.
    fn remember(&mut self, step: &SyncStep, local_mode: u32) -> Result<(), Error> {
        let agreed = step.entry().map(|entry| AgreedEntry {
            entry: entry.clone(),
            local_mode,
        });
        self.updates.push(MemoryUpdate {
            path: step.path.clone(),
            agreed,
        })
    }

    /// Names a step that has failed. A disk that is full or failing ends the sync instead.
    fn report_failure(&mut self, step: &SyncStep, error: ChangeError) -> Result<(), Error> {
        let folder = self.folder;
        match error {
            ChangeError::Io(cause) if is_fatal(&cause) => {
                let shown = folder.show(&step.path);
                return Err(hbackup_os_core::Error::new("change", shown, cause).into());
            }
            // With that option the next scan would go by size and time, and might miss the change.
            ChangeError::ChangedSinceScan if folder.options().ignore_inode => {
                let advice = "needs --rehash if the file has kept its size and its time";
                folder.report_skipped(&step.path, format_args!("{error}, and {advice}"));
            }
            _ => folder.report_skipped(&step.path, error),
        }
        self.count_as_skipped(step);
        Ok(())
    }

    fn count_as_skipped(&mut self, step: &SyncStep) {
        self.counts.retract(step);
        self.counts.skipped += 1;
    }
}

/// Moves `staged`, which is `entry`, to `place`.
fn receive_file(
    place: NameInDir<'_>,
    staged: NameInDir<'_>,
    step: &SyncStep,
    entry: &Entry,
) -> Result<(), ChangeError> {
    match keep_conflict_copy(place, step)? {
        // A rename cannot put a file in the place of a directory.
        Some(found) if found.entry.is_dir() => {
            place.delete(found)?;
            place.put(staged, entry, step.mode, None)
        }
        found => place.put(staged, entry, step.mode, found),
    }
}

/// Gives the folder's version the name of its conflict copy, if it has lost a conflict. Returns
/// what is then still at `place`, to be replaced.
fn keep_conflict_copy<'s>(
    place: NameInDir<'_>,
    step: &'s SyncStep,
) -> Result<Option<&'s ListingItem>, ChangeError> {
    let Some(found) = step.found() else {
        return Ok(None);
    };
    if let Some(copy) = &step.conflict_copy
        && place.set_aside(found, copy.file_name())? == SetAside::Renamed
    {
        return Ok(None);
    }
    Ok(Some(found))
}
