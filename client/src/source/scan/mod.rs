//! The first stage of a listing: walks a source in the order of a listing, applies the filter, and
//! takes the `stat` of each entry that is kept.
//!
//! This file has the walk and what is done for every entry. `directory.rs` decides whether a
//! directory is entered, `boundary.rs` recognises other file systems, and `long_name.rs` deals with
//! names that are too long. What they find waits in the queue of `found.rs` until it is asked for.

mod boundary;
mod directory;
mod found;
mod long_name;

use std::io;

use hbackup_os_core::{
    Context, FileType, SpoolError, Stat, Step, Walk, if_exists, inode, is_exhaustion,
};
use hbackup_proto_core::{RelPath, limits, show};

pub(super) use self::boundary::is_in_kernel_file_system;
pub(crate) use self::directory::CACHE_TAG;
pub(crate) use self::found::Scanned;

use self::boundary::{Boundaries, Crossing};
use self::found::ScanQueue;
use super::filter::{Exclusion, FilterDecision, SourceFilter};
use super::root::Source;
use super::scan_log::ScanLog;
use crate::Result;
use crate::error::SourceError;

/// An iterator over all that is found in a source.
///
/// An entry that cannot be read is an item like any other. The iterator gives an error only if the
/// root cannot be read, or if this process has run out of descriptors or memory.
pub(crate) struct Scan<'a> {
    source: &'a Source,
    filter: &'a SourceFilter,
    log: Option<&'a ScanLog>,
    /// Whether to keep silent about the directories that are left out.
    quiet: bool,
    walk: Walk,
    boundaries: Boundaries,
    queue: ScanQueue,
    /// The last directory with a `CACHEDIR.TAG` that the walk has entered.
    tagged_directory: Option<RelPath>,
    /// The last entry whose name is as long as a name can be, or was cut to that.
    last_longest_name: Option<RelPath>,
}

impl<'a> Scan<'a> {
    /// A scan of `source`. Unless it is `quiet`, it prints a note for each directory that it leaves
    /// out without the user having named it.
    pub(crate) fn new(
        source: &'a Source,
        filter: &'a SourceFilter,
        quiet: bool,
    ) -> Result<Scan<'a>> {
        let shown = source.show(&RelPath::root());
        Ok(Scan {
            source,
            filter,
            log: None,
            quiet,
            walk: Walk::new(&source.anchor).doing("read", &shown)?.spooling(),
            boundaries: Boundaries::of(&source.anchor, filter).doing("read", &shown)?,
            queue: ScanQueue::default(),
            tagged_directory: None,
            last_longest_name: None,
        })
    }

    /// A further scan of a source. It prints no notes, since the first scan has printed them.
    pub(crate) fn again(source: &'a Source, filter: &'a SourceFilter) -> Result<Scan<'a>> {
        let quiet = true;
        Scan::new(source, filter, quiet)
    }

    /// Has the scan note in `log` what it passes.
    pub(crate) fn with_log(mut self, log: &'a ScanLog) -> Scan<'a> {
        self.log = Some(log);
        self
    }

    /// Deals with one step of the walk, which may add any number of items to the queue.
    fn take_step(&mut self, step: Step) -> Result<()> {
        match step {
            Step::At(path, _) if path.is_root() => self.visit_root()?,
            Step::At(path, listed_type) => self.visit_or_skip(path, listed_type)?,
            Step::Leave(dir) => self.queue.leave_directory(&dir),
            Step::TooLong(dir) => self.visit_long_name(&dir),
        }
        Ok(())
    }

    /// The root is never filtered, and there is no backup without it.
    fn visit_root(&mut self) -> Result<()> {
        let root = RelPath::root();
        let shown = self.source.show(&root);
        let stat = self.stat(&root).doing("read", &shown)?;
        if let Some(what) = self.filter.own.describe(&stat) {
            let path = self.source.path.clone();
            return Err(SourceError::OwnDirectory { path, what }.into());
        }
        if inode::kind(&stat).is_dir() {
            self.enter(&root, &stat).doing("read", &shown)?;
        } else {
            self.filter.before_reading(&root);
        }
        self.queue.include(Scanned::Present(root, stat));
        Ok(())
    }

    fn visit_or_skip(&mut self, path: RelPath, listed_type: FileType) -> Result<()> {
        if path.file_name().len() == limits::COMPONENT {
            self.last_longest_name = Some(path.clone());
        }
        match self.visit(&path, listed_type) {
            Ok(()) => {}
            // No other entry could be read either.
            Err(error) if is_exhaustion(&error) => {
                let shown = self.source.show(&path);
                return Err(hbackup_os_core::Error::new("read", shown, error).into());
            }
            Err(error) => {
                let why = show::cause(&error);
                self.queue.include(Scanned::Unreadable(path, why));
            }
        }
        Ok(())
    }

    /// Visits an entry below the root. `listed_type` is what its directory says it is, which may be
    /// unknown. An error means that the entry cannot be read; one that has vanished is no error.
    fn visit(&mut self, path: &RelPath, listed_type: FileType) -> io::Result<()> {
        if !self.filter.is_in_scope(path) {
            return Ok(());
        }
        let mut decision = self.filter.decide(path.as_bytes(), listed_type.is_dir());
        if self.is_in_tagged_directory(path) && path.file_name() != CACHE_TAG {
            decision = FilterDecision::Exclude(Exclusion::CacheDirectory);
        }
        if let FilterDecision::Exclude(why) = decision {
            self.queue.exclude(path, why);
            return Ok(());
        }

        // This comes before `stat`, which another user's mount refuses and a dead one never
        // answers.
        if let Some(why) = self.check_for_mount(path, listed_type)? {
            return self.keep_without_contents(path, decision, why);
        }

        let Some(stat) = self.stat_unless_vanished(path)? else {
            return Ok(());
        };
        if decision == FilterDecision::Include && self.filter.is_too_old(inode::mtime(&stat)) {
            decision = FilterDecision::ExcludeItself(Exclusion::TooOld);
        }
        match inode::kind(&stat) {
            FileType::Directory => self.visit_directory(path, stat, decision)?,
            // A socket means nothing without the process that listens on it.
            FileType::Socket => {}
            _ => self.visit_non_directory(path, stat, decision),
        }
        Ok(())
    }

    fn visit_non_directory(&mut self, path: &RelPath, stat: Stat, decision: FilterDecision) {
        match decision {
            FilterDecision::Include => self.queue.include(Scanned::Present(path.clone(), stat)),
            FilterDecision::ExcludeItself(why) | FilterDecision::Exclude(why) => {
                if let Some(log) = self.log
                    && why == Exclusion::TooOld
                    && inode::is_file(&stat)
                {
                    log.note_old_file();
                }
                self.queue.exclude(path, why);
            }
        }
    }

    /// Looks whether a file system is mounted at `path`. If the scan must stay out of it, this
    /// returns why. Otherwise the mount point is noted in the log.
    fn check_for_mount(
        &mut self,
        path: &RelPath,
        listed_type: FileType,
    ) -> io::Result<Option<Exclusion>> {
        if !matches!(listed_type, FileType::Directory | FileType::Unknown) {
            return Ok(None);
        }
        let Some((parent, name)) = if_exists(self.walk.locate(path))? else {
            return Ok(None);
        };
        match self.boundaries.crossing(parent, name) {
            Crossing::Barred(why) => return Ok(Some(why)),
            Crossing::Allowed if let Some(log) = self.log => log.note_mount(path),
            Crossing::Allowed | Crossing::NoMount => {}
        }
        Ok(None)
    }

    fn stat(&mut self, path: &RelPath) -> io::Result<Stat> {
        let (dir, name) = self.walk.locate(path)?;
        dir.stat(name)
    }

    /// As `stat`. If the entry has gone since its directory was listed, that is noted in the log.
    fn stat_unless_vanished(&mut self, path: &RelPath) -> io::Result<Option<Stat>> {
        let stat = if_exists(self.stat(path))?;
        if stat.is_none() {
            self.note_vanished(path);
        }
        Ok(stat)
    }

    fn note_vanished(&self, path: &RelPath) {
        if let Some(log) = self.log {
            log.note_vanished(path);
        }
    }

    fn is_in_tagged_directory(&self, path: &RelPath) -> bool {
        self.tagged_directory
            .as_ref()
            .is_some_and(|dir| path.is_within(dir))
    }
}

impl Iterator for Scan<'_> {
    type Item = Result<Scanned>;

    fn next(&mut self) -> Option<Result<Scanned>> {
        loop {
            if let Some(scanned) = self.queue.pop() {
                return Some(Ok(scanned));
            }
            let step = match self.walk.try_next() {
                Ok(step) => step?,
                Err(error) => return Some(Err(SpoolError::File(error).into())),
            };
            if let Err(error) = self.take_step(step) {
                return Some(Err(error));
            }
        }
    }
}
