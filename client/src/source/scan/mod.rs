//! Walks a source in the order of a listing, and applies the filter.

use std::collections::VecDeque;
use std::io;
use std::time::SystemTime;

use hbackup_os_core::descriptors::is_exhaustion;
use hbackup_os_core::{Context, Dir, FileType, Stat, Step, Walk, if_exists, inode};
use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Entry, RelPath, limits};
use hbackup_terminal as terminal;

use super::boundary::{self, Boundaries, Crossing};
use super::filter::{Exclusion, FilterDecision};
use super::{ScanLog, Source, SourceFilter, stamp};
use crate::{Error, Result};

const CACHE_TAG: &[u8] = b"CACHEDIR.TAG";
const CACHE_SIGNATURE: &[u8] = b"Signature: 8a477f597d28d172789f06886806bc55";

pub(crate) enum Scanned {
    Present(RelPath, Stat),
    Unreadable(RelPath, String),
    /// As `Unreadable`, for something that can have no entry, since its path is another's.
    Nameless(RelPath, String),
    /// Left out on purpose.
    Excluded(RelPath, Exclusion),
    /// A directory that is kept, but whose content is left out since it is another file system's.
    MountPoint(Box<Entry>, Exclusion),
}

impl Placed for Scanned {
    fn path(&self) -> &RelPath {
        match self {
            Scanned::Present(path, _)
            | Scanned::Unreadable(path, _)
            | Scanned::Nameless(path, _)
            | Scanned::Excluded(path, _) => path,
            Scanned::MountPoint(entry, _) => &entry.path,
        }
    }
}

/// Steers a scan that need not look at everything.
pub(crate) trait ScanScope: Send + Sync {
    /// Whether to look at this entry at all.
    fn visits(&self, path: &RelPath) -> bool;

    /// The root, or a directory, is about to be read.
    fn opens(&self, _path: &RelPath) {}
}

pub(crate) struct Scan<'a> {
    source: &'a Source,
    filter: &'a SourceFilter,
    survey: Option<&'a ScanLog>,
    walk: Walk,
    quiet: bool,
    boundaries: Boundaries,
    ready: VecDeque<Scanned>,
    /// Directories that are out themselves, and come in only if something in them does.
    held: Vec<(RelPath, Stat, Exclusion)>,
    /// The cache directory that the walk is in.
    cache: Option<RelPath>,
    /// The last entry whose name is as long as a name can be, or was cut to that.
    last_longest: Option<RelPath>,
}

impl<'a> Scan<'a> {
    pub(crate) fn new(
        source: &'a Source,
        filter: &'a SourceFilter,
        quiet: bool,
    ) -> Result<Scan<'a>> {
        let shown = source.show(&RelPath::root());
        Ok(Scan {
            source,
            filter,
            survey: None,
            walk: Walk::new(&source.anchor).doing("read", &shown)?,
            quiet,
            boundaries: Boundaries::of(&source.anchor, filter).doing("read", &shown)?,
            ready: VecDeque::new(),
            held: Vec::new(),
            cache: None,
            last_longest: None,
        })
    }

    /// Has the scan note in `survey` what it passes.
    pub(crate) fn surveyed(self, survey: &'a ScanLog) -> Scan<'a> {
        Scan {
            survey: Some(survey),
            ..self
        }
    }

    /// Queues something that is in, after the directories that were held back above it.
    fn admit(&mut self, scanned: Scanned) {
        self.ready.extend(
            self.held
                .drain(..)
                .map(|(path, stat, _)| Scanned::Present(path, stat)),
        );
        self.ready.push_back(scanned);
    }

    fn exclude(&mut self, path: &RelPath, why: Exclusion) {
        self.ready.push_back(Scanned::Excluded(path.clone(), why));
    }

    fn note(&self, message: std::fmt::Arguments<'_>) {
        if !self.quiet {
            terminal::warn(format_args!("note: {message}"));
        }
    }

    fn stat(&mut self, path: &RelPath) -> io::Result<Option<Stat>> {
        let stat = if_exists(
            self.walk
                .locate(path)
                .and_then(|(dir, name)| dir.stat(name)),
        )?;
        if stat.is_none() {
            self.note_vanished(path);
        }
        Ok(stat)
    }

    fn note_vanished(&self, path: &RelPath) {
        if let Some(survey) = self.survey {
            survey.note_vanished(path);
        }
    }

    fn own_directory(&self, stat: &Stat) -> Option<&'static str> {
        let own = self
            .filter
            .own
            .iter()
            .find(|(identity, _)| *identity == inode::identity(stat));
        own.map(|(_, what)| *what)
    }

    /// Lists the directory that `stat` describes, and goes into it.
    fn enter(&mut self, path: &RelPath, stat: &Stat) -> io::Result<&Dir> {
        if let Some(guide) = &self.filter.guide {
            guide.opens(path);
        }
        let stamp = stamp::of(stat, SystemTime::now());
        let dir = self.walk.enter(path)?;
        if let Some(survey) = self.survey {
            survey.note_directory(path, stamp, inode::mtime(stat))?;
        }
        Ok(dir)
    }

    fn visit_root(&mut self) -> Result<()> {
        let root = RelPath::root();
        let shown = self.source.show(&root);
        let stat = self
            .walk
            .locate(&root)
            .and_then(|(dir, name)| dir.stat(name));
        let stat = stat.doing("read", &shown)?;
        if let Some(what) = self.own_directory(&stat) {
            let message = format!("{shown} is {what}, which cannot be backed up into itself");
            return Err(Error::Usage(message));
        }
        if inode::kind(&stat).is_dir() {
            self.enter(&root, &stat).doing("read", &shown)?;
        } else if let Some(guide) = &self.filter.guide {
            guide.opens(&root);
        }
        self.admit(Scanned::Present(root, stat));
        Ok(())
    }

    fn ruling_on(&self, path: &[u8], listed: FileType) -> FilterDecision {
        self.filter.judge(path, listed.is_dir())
    }

    fn is_in_cache(&self, path: &RelPath) -> bool {
        self.cache
            .as_ref()
            .is_some_and(|cache| path.is_within(cache))
    }

    /// An error means that the entry cannot be read; one that has vanished is no error.
    fn visit(&mut self, path: &RelPath, listed: FileType) -> io::Result<()> {
        if self
            .filter
            .guide
            .as_ref()
            .is_some_and(|guide| !guide.visits(path))
        {
            return Ok(());
        }
        let mut ruling = self.ruling_on(path.as_bytes(), listed);
        if self.is_in_cache(path) && path.file_name() != CACHE_TAG {
            ruling = FilterDecision::Out(Exclusion::CacheDirectory);
        }
        if let FilterDecision::Out(why) = ruling {
            self.exclude(path, why);
            return Ok(());
        }
        // This comes before `stat`, which another user's mount refuses and a dead one never answers.
        if matches!(listed, FileType::Directory | FileType::Unknown)
            && let Some((parent, name)) = if_exists(self.walk.locate(path))?
        {
            match self.boundaries.crossing(parent, name) {
                Crossing::Barred(why) => return self.keep_out_of(path, ruling, why),
                Crossing::Mount if let Some(survey) = self.survey => survey.note_mount(path),
                Crossing::Mount | Crossing::None => {}
            }
        }
        let Some(stat) = self.stat(path)? else {
            return Ok(());
        };
        let is_too_old = self
            .filter
            .since
            .is_some_and(|since| inode::mtime(&stat).secs < since);
        if ruling == FilterDecision::In && is_too_old {
            ruling = FilterDecision::OutItself(Exclusion::TooOld);
        }
        match (inode::kind(&stat), ruling) {
            (FileType::Directory, ruling) => self.visit_dir(path, stat, ruling)?,
            // A socket means nothing without the process that listens on it.
            (FileType::Socket, _) => {}
            (_, FilterDecision::In) => self.admit(Scanned::Present(path.clone(), stat)),
            (kind, FilterDecision::OutItself(why) | FilterDecision::Out(why)) => {
                if let Some(survey) = self.survey
                    && why == Exclusion::TooOld
                    && kind.is_file()
                {
                    survey.note_old_file();
                }
                self.exclude(path, why);
            }
        }
        Ok(())
    }

    /// Keeps a directory of another file system, but nothing in it.
    fn keep_out_of(
        &mut self,
        path: &RelPath,
        ruling: FilterDecision,
        why: Exclusion,
    ) -> io::Result<()> {
        if let Some(survey) = self.survey {
            survey.note_mount_left_out();
        }
        let (parent, name) = self.walk.locate(path)?;
        let entry = boundary::entry_of(parent, name, path)?;
        let is_too_old = self
            .filter
            .since
            .is_some_and(|since| entry.meta.mtime.secs < since);
        if ruling == FilterDecision::In && !is_too_old && !self.filter.exhaustive {
            self.admit(Scanned::MountPoint(entry.into(), why));
        } else {
            self.exclude(path, why);
        }
        Ok(())
    }

    fn visit_dir(&mut self, path: &RelPath, stat: Stat, ruling: FilterDecision) -> io::Result<()> {
        let source = self.source;
        if let Some(what) = self.own_directory(&stat) {
            self.note(format_args!(
                "leaving out {}, which is {what}",
                source.show(path)
            ));
            self.exclude(path, Exclusion::Own(what));
            return Ok(());
        }
        if boundary::is_subvolume_stub(&mut self.walk, path, &stat) {
            self.note(format_args!(
                "{} is a Btrfs subvolume that this snapshot does not hold; give it a snapshot and \
                 a backup of its own",
                source.show(path)
            ));
            return self.keep_out_of(path, ruling, Exclusion::SubvolumeStub);
        }
        if self.boundaries.bars_device_of(&stat) {
            self.note(format_args!(
                "leaving out what is in {}, which is a subvolume; give it a backup of its own, or \
                 drop --one-file-system",
                source.show(path)
            ));
            return self.keep_out_of(path, ruling, Exclusion::OtherFileSystem);
        }
        let looks_for_tag = self.filter.caches;
        let entered = if path.as_bytes().len() + 1 + limits::COMPONENT > limits::PATH {
            Err(io::Error::other("it is nearly 64 KiB deep"))
        } else {
            self.enter(path, &stat)
                .map(|dir| looks_for_tag && is_cache(dir))
        };
        match entered {
            Ok(true) if self.filter.exhaustive => {
                self.walk.skip_rest();
                self.exclude(path, Exclusion::CacheDirectory);
                return Ok(());
            }
            Ok(true) => self.cache = Some(path.clone()),
            Ok(false) => {}
            // It has gone since its `stat`, or has stopped being a directory.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                self.note_vanished(path);
                return Ok(());
            }
            Err(error) if error.kind() == io::ErrorKind::NotADirectory => {
                return self.visit_replaced(path);
            }
            Err(error)
                if ruling == FilterDecision::OutItself(Exclusion::Expression)
                    && !is_exhaustion(&error) =>
            {
                return Ok(());
            }
            Err(error) => return Err(error),
        }
        match ruling {
            FilterDecision::OutItself(why) => self.held.push((path.clone(), stat, why)),
            _ => self.admit(Scanned::Present(path.clone(), stat)),
        }
        Ok(())
    }

    fn visit_replaced(&mut self, path: &RelPath) -> io::Result<()> {
        match self.stat(path)? {
            Some(stat) if inode::kind(&stat).is_dir() => {
                return Err(io::Error::other("it keeps changing its type"));
            }
            Some(stat) => self.admit(Scanned::Present(path.clone(), stat)),
            None => {}
        }
        Ok(())
    }

    /// NTFS, exFAT and others count a name's length in characters. What passes our limit in bytes is
    /// skipped under the start of its name.
    fn visit_too_long(&mut self, dir: &RelPath) {
        let Some((name, listed)) = self.walk.refused() else {
            return;
        };
        let start = &name[..name.len().min(limits::COMPONENT)];
        let path = dir.child(start).unwrap_or_else(|_| dir.clone());
        if self
            .filter
            .guide
            .as_ref()
            .is_some_and(|guide| !guide.visits(&path))
        {
            return;
        }
        let slash: &[u8] = if dir.is_root() { b"" } else { b"/" };
        let ruling = self.ruling_on(&[dir.as_bytes(), slash, name].concat(), listed);
        if matches!(ruling, FilterDecision::Out(_)) || self.is_in_cache(&path) {
            return;
        }
        let why = format!(
            "its name has {} bytes, and the limit is {}; shorten it: {}",
            name.len(),
            limits::COMPONENT,
            Text(name)
        );
        if path == *dir || self.last_longest.as_ref() == Some(&path) {
            self.admit(Scanned::Nameless(path, why));
        } else {
            self.last_longest = Some(path.clone());
            self.admit(Scanned::Unreadable(path, why));
        }
    }

    fn step(&mut self, step: Step) -> Result<()> {
        match step {
            Step::At(path, _) if path.is_root() => self.visit_root()?,
            Step::At(path, listed) => {
                if path.file_name().len() == limits::COMPONENT {
                    self.last_longest = Some(path.clone());
                }
                match self.visit(&path, listed) {
                    Ok(()) => {}
                    Err(error) if is_exhaustion(&error) => {
                        return Ok(Err(error).doing("read", self.source.show(&path))?);
                    }
                    Err(error) => self.admit(Scanned::Unreadable(path, show::cause(&error))),
                }
            }
            Step::Leave(path) => {
                if let Some((path, _, why)) = self.held.pop_if(|(held, ..)| *held == path) {
                    self.exclude(&path, why);
                }
            }
            Step::TooLong(dir) => self.visit_too_long(&dir),
        }
        Ok(())
    }
}

fn is_cache(dir: &Dir) -> bool {
    dir.stat(CACHE_TAG).is_ok_and(|stat| inode::is_file(&stat))
        && dir
            .read(CACHE_TAG, CACHE_SIGNATURE.len() as u64)
            .is_ok_and(|start| start == CACHE_SIGNATURE)
}

impl Iterator for Scan<'_> {
    type Item = Result<Scanned>;

    fn next(&mut self) -> Option<Result<Scanned>> {
        while self.ready.is_empty() {
            let step = self.walk.next()?;
            if let Err(error) = self.step(step) {
                return Some(Err(error));
            }
        }
        self.ready.pop_front().map(Ok)
    }
}
