//! Goes through the listing of a restore in order. It makes the directories, symlinks, FIFOs and
//! devices itself, and asks the server for the files. What can only be done once the files are
//! there is written down for later.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;

use hbackup_os_core::volumes::Volume;
use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Cursor, SortedNames, Spool, SpoolError, SpoolReader};
use hbackup_proto_core::{Entry, Kind, RelPath};

use super::access::{OWNER_RIGHTS, STICKY};
use super::dirs::{self, DeferredDirectory, DirectoryEnding};
use super::links::{DeferredLink, FirstNames};
use super::names::{self, ExistingName};
use super::syscalls::is_unsupported;
use super::target::RestoreTarget;
use super::wants::{WantSender, WantedFile};
use crate::Result;

/// What is left to do once the files are written, in the order of the listing.
pub(super) struct DeferredWork {
    pub(super) directories: Spool<DeferredDirectory>,
    pub(super) links: Spool<DeferredLink>,
}

impl DeferredWork {
    pub(super) fn new() -> DeferredWork {
        DeferredWork {
            directories: Spool::anywhere(),
            links: Spool::anywhere(),
        }
    }
}

/// A directory that the walk is in.
struct EnteredDirectory {
    volume: Arc<Volume>,
    /// What it held before the restore, from where the listing has come to.
    names: SortedNames,
}

/// Where a directory of the listing has come from.
#[derive(Clone, Copy)]
enum DirectoryOrigin {
    /// The restore has made it, so it is empty and closed to others.
    Made,
    /// It was there already. Its owner has been lent these bits of its mode, to be able to fill it.
    Found { lent_rights: u32 },
}

/// One walk through a listing.
pub(super) struct ListingWalker<'a> {
    target: &'a RestoreTarget<'a>,
    wants: WantSender<'a>,
    deferred: &'a mut DeferredWork,
    cursor: Cursor,
    /// The file system that the backup's top is on, or goes to.
    top_volume: Arc<Volume>,
    /// The directories above the current entry, from the top down.
    entered: Vec<EnteredDirectory>,
    /// The last directory that could not be made or opened. Nothing below it is tried.
    failed_directory: Option<RelPath>,
    first_names: FirstNames,
}

impl<'a> ListingWalker<'a> {
    pub(super) fn new(
        target: &'a RestoreTarget<'a>,
        top_volume: Arc<Volume>,
        wants: WantSender<'a>,
        deferred: &'a mut DeferredWork,
    ) -> ListingWalker<'a> {
        ListingWalker {
            target,
            wants,
            deferred,
            cursor: target.anchor.cursor(),
            top_volume,
            entered: Vec::new(),
            failed_directory: None,
            first_names: FirstNames::default(),
        }
    }

    /// Returns once every file has been asked for. The last of them are still on their way then.
    pub(super) fn walk(mut self, listing: &SpoolReader<Entry>) -> Result<()> {
        for (index, entry) in (0..).zip(listing.rewound()) {
            self.visit(index, entry?)?;
        }
        self.wants.finish()
    }

    /// Deals with one entry. Its `index` in the listing is the id by which a file is asked for.
    fn visit(&mut self, index: u64, entry: Entry) -> Result<()> {
        if matches!(entry.kind, Kind::Skipped { .. }) {
            return Ok(());
        }
        if let Some(failed) = &self.failed_directory
            && entry.path.is_within(failed)
        {
            return self.target.note_missing(&entry);
        }
        self.entered.truncate(entry.path.depth());
        let existing = self.existing_name(&entry.path)?;

        if let Some(first) = self.first_names.earlier_name_of(&entry) {
            self.target.outcome.progress.advance(entry.size());
            self.deferred.links.push(&DeferredLink {
                entry,
                existing,
                first,
            })?;
            Ok(())
        } else if let Some(&content) = entry.content() {
            let file = WantedFile {
                entry,
                existing,
                volume: self.current_volume(),
            };
            self.wants.want(index, file, content)
        } else if entry.is_dir() {
            self.visit_directory(entry, existing)
        } else {
            self.visit_special(&entry, existing)
        }
    }

    /// The file system of the directory that the walk is in.
    fn current_volume(&self) -> Arc<Volume> {
        match self.entered.last() {
            Some(directory) => directory.volume.clone(),
            None => self.top_volume.clone(),
        }
    }

    /// Decides what becomes of anything that is at `path` already. It is called once for each path,
    /// in order.
    fn existing_name(&mut self, path: &RelPath) -> Result<ExistingName> {
        // The top is in no directory of the listing, and the user has named it.
        if let Some(directory) = self.entered.last_mut() {
            let is_listed = directory.names.advance_past(path.file_name());
            if !is_listed.map_err(SpoolError::File)? {
                return Ok(ExistingName::Unlisted);
            }
        }
        let options = self.target.options;
        if options.overwrite && options.is_chosen(path) {
            Ok(ExistingName::Replace)
        } else {
            Ok(ExistingName::Keep)
        }
    }

    /// Restores a symlink, a FIFO or a device, or reports why that is not possible.
    fn visit_special(&mut self, entry: &Entry, existing: ExistingName) -> Result<()> {
        let Err(error) = self.make_special(entry, existing) else {
            return Ok(());
        };
        let action = match entry.kind {
            Kind::Symlink { .. } => "make a symlink at",
            Kind::Fifo => "make a FIFO at",
            _ => "make a device at",
        };
        let outcome = self.target.outcome;
        if is_unsupported(&error) && !entry.path.is_root() {
            outcome.note_refusal(action, &entry.path, error);
        } else {
            outcome.report_unless_fatal(action, &entry.path, error)?;
        }
        self.target.note_missing(entry)
    }

    fn make_special(&mut self, entry: &Entry, existing: ExistingName) -> io::Result<()> {
        let volume = self.current_volume();
        let metadata = &self.target.metadata;
        let (dir, name) = self.cursor.locate(&entry.path)?;
        names::create(dir, name, existing, |name| {
            names::make_special(dir, name, &entry.kind)?;
            metadata.apply(Holder::Named(dir, name), entry, &volume);
            Ok(())
        })
    }

    fn visit_directory(&mut self, entry: Entry, existing: ExistingName) -> Result<()> {
        match self.enter(&entry, existing)? {
            Some(directory) => self.entered.push(directory),
            None => {
                self.target.note_missing(&entry)?;
                self.failed_directory = Some(entry.path);
            }
        }
        Ok(())
    }

    /// Makes a directory, or prepares the one that is there. Returns `None`, and has reported why,
    /// if nothing can be restored in it.
    fn enter(&mut self, entry: &Entry, existing: ExistingName) -> Result<Option<EnteredDirectory>> {
        let outcome = self.target.outcome;
        let path = &entry.path;
        let made = self.make_directory(entry, existing);
        let Some(origin) = outcome.check("make", path, made)? else {
            return Ok(None);
        };

        let ending = self.ending_of(entry, origin);
        let entered = match origin {
            DirectoryOrigin::Made => Ok(EnteredDirectory {
                volume: self.current_volume(),
                names: SortedNames::default(),
            }),
            DirectoryOrigin::Found { .. } => self.prepare_found_directory(path, &ending),
        };
        // Even a directory that cannot be entered may have been lent rights, and must give them
        // back.
        self.deferred.directories.push(&DeferredDirectory {
            path: path.clone(),
            ending,
        })?;
        outcome.check("open", path, entered)
    }

    fn make_directory(
        &mut self,
        entry: &Entry,
        existing: ExistingName,
    ) -> io::Result<DirectoryOrigin> {
        // An ACL opens the directory before its mode is set, so it must be sticky by then.
        let mode = OWNER_RIGHTS | (entry.meta.mode & STICKY);
        let (parent, name) = self.cursor.locate(&entry.path)?;
        let is_new = names::make_dir(parent, name, mode, existing)?;
        if is_new {
            return Ok(DirectoryOrigin::Made);
        }
        let lent_rights = dirs::lend_rights(parent, name)?;
        Ok(DirectoryOrigin::Found { lent_rights })
    }

    /// Decides what is done to the directory `entry` once it is filled.
    fn ending_of(&self, entry: &Entry, origin: DirectoryOrigin) -> DirectoryEnding {
        let DirectoryOrigin::Found { lent_rights } = origin else {
            return DirectoryEnding {
                meta: Some(entry.meta.clone()),
                lent_rights: 0,
            };
        };
        let meta = if self.target.options.restores_existing_directory(&entry.path) {
            Some(entry.meta.clone())
        } else {
            None
        };
        DirectoryEnding { meta, lent_rights }
    }

    /// Makes a directory that was already there safe to restore into, and notes what it holds.
    fn prepare_found_directory(
        &mut self,
        path: &RelPath,
        ending: &DirectoryEnding,
    ) -> io::Result<EnteredDirectory> {
        let target = self.target;
        let dir = self.cursor.dir(path)?;
        // Another file system may be mounted here.
        let volume = target.volumes.of(dir)?;
        target.metadata.look_for_acls(Holder::Open(dir.as_fd()));
        if let Some(meta) = &ending.meta {
            dirs::narrow_access(dir, meta)?;
        }
        let names = dir.sorted_names()?;
        if target.options.overwrite {
            dir.remove_temporary_names()?;
        }
        Ok(EnteredDirectory { volume, names })
    }
}
