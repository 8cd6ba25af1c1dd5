//! Walks a source in the order of a listing, and applies the filter.

use std::collections::VecDeque;
use std::io;

use hbackup_os::{Context, Dir, FileType, Stat, Step, Walk, absent, node, terminal};
use hbackup_proto::listing::Placed;
use hbackup_proto::{RelPath, limits, show};

use super::filter::Ruling;
use super::{Filter, Source};
use crate::{Error, Result};

const CACHE_TAG: &[u8] = b"CACHEDIR.TAG";
const CACHE_SIGNATURE: &[u8] = b"Signature: 8a477f597d28d172789f06886806bc55";

pub(crate) enum Scanned {
    Present(RelPath, Stat),
    Unreadable(RelPath, String),
    /// Left out on purpose, by this option.
    Excluded(RelPath, &'static str),
}

impl Placed for Scanned {
    fn path(&self) -> &RelPath {
        let (Scanned::Present(path, _) | Scanned::Unreadable(path, _) | Scanned::Excluded(path, _)) =
            self;
        path
    }
}

/// Steers a scan that need not look at everything.
pub(crate) trait Guide: Send + Sync {
    /// Whether to look at this entry at all.
    fn visits(&self, path: &RelPath) -> bool;
    /// The root, or a directory, is about to be read.
    fn opens(&self, path: &RelPath);
}

pub(crate) struct Scan<'a> {
    source: &'a Source,
    filter: &'a Filter,
    walk: Walk,
    quiet: bool,
    device: u64,
    ready: VecDeque<Scanned>,
    /// Directories that are out themselves, and come in only if something in them does.
    held: Vec<(RelPath, Stat, &'static str)>,
    /// The cache directory that the walk is in.
    cache: Option<RelPath>,
}

impl<'a> Scan<'a> {
    pub(crate) fn new(source: &'a Source, filter: &'a Filter, quiet: bool) -> Result<Scan<'a>> {
        let walk = Walk::new(&source.anchor).doing("read", source.show(&RelPath::root()))?;
        let (ready, held) = Default::default();
        Ok(Scan { source, filter, walk, quiet, device: 0, ready, held, cache: None })
    }

    /// Queues something that is in, after the directories that were held back above it.
    fn admit(&mut self, scanned: Scanned) {
        self.ready.extend(self.held.drain(..).map(|(path, stat, _)| Scanned::Present(path, stat)));
        self.ready.push_back(scanned);
    }

    fn visit_root(&mut self) -> Result<()> {
        let (root, shown) = (RelPath::root(), self.source.show(&RelPath::root()));
        self.filter.guide.iter().for_each(|guide| guide.opens(&root));
        let stat =
            self.walk.locate(&root).and_then(|(dir, name)| dir.stat(name)).doing("read", &shown)?;
        if let Some((_, what)) = self.filter.own.iter().find(|own| own.0 == node::identity(&stat)) {
            return Err(Error::Usage(format!(
                "{shown} is {what}, which cannot be backed up into itself"
            )));
        }
        self.device = node::identity(&stat).0;
        if node::kind(&stat).is_dir() {
            self.walk.enter(&root).doing("read", &shown)?;
        }
        self.admit(Scanned::Present(root, stat));
        Ok(())
    }

    /// An error means that the entry cannot be read; one that has vanished is no error.
    fn visit(&mut self, path: &RelPath, listed: FileType) -> io::Result<()> {
        if self.filter.guide.as_ref().is_some_and(|guide| !guide.visits(path)) {
            return Ok(());
        }
        let mut ruling = self.filter.judge(path, listed.is_dir());
        if self.cache.as_ref().is_some_and(|cache| path.is_within(cache))
            && path.file_name() != CACHE_TAG
        {
            ruling = Ruling::Out("--exclude-caches");
        }
        if let Ruling::Out(why) = ruling {
            self.ready.push_back(Scanned::Excluded(path.clone(), why));
            return Ok(());
        }
        let Some(stat) = absent(self.walk.locate(path).and_then(|(dir, name)| dir.stat(name)))?
        else {
            return Ok(());
        };
        if ruling == Ruling::In
            && self.filter.since.is_some_and(|since| node::mtime(&stat).secs < since)
        {
            ruling = Ruling::OutItself("-t");
        }
        match (node::kind(&stat), ruling) {
            (FileType::Directory, ruling) => self.visit_dir(path, stat, ruling)?,
            // A socket means nothing without the process that listens on it.
            (FileType::Socket, _) => {}
            (_, Ruling::In) => self.admit(Scanned::Present(path.clone(), stat)),
            (_, Ruling::OutItself(why) | Ruling::Out(why)) => {
                self.ready.push_back(Scanned::Excluded(path.clone(), why))
            }
        }
        Ok(())
    }

    fn visit_dir(&mut self, path: &RelPath, stat: Stat, ruling: Ruling) -> io::Result<()> {
        if let Some((_, what)) = self.filter.own.iter().find(|own| own.0 == node::identity(&stat)) {
            if !self.quiet {
                terminal::warn(format_args!(
                    "note: leaving out {}, which is {what}",
                    self.source.show(path)
                ));
            }
            if self.filter.exhaustive {
                self.ready.push_back(Scanned::Excluded(path.clone(), what));
            }
            return Ok(());
        }
        if !self.filter.one_file_system || node::identity(&stat).0 == self.device {
            let nearly_too_long = path.as_bytes().len() + 1 + limits::COMPONENT > limits::PATH;
            let entered = if nearly_too_long {
                Err(io::Error::other("it is nearly 64 KiB deep"))
            } else {
                self.filter.guide.iter().for_each(|guide| guide.opens(path));
                self.walk.enter(path)
            };
            match entered {
                Ok(dir) if self.filter.caches && is_cache(dir) => {
                    if self.filter.exhaustive {
                        self.walk.skip_rest();
                        self.ready.push_back(Scanned::Excluded(path.clone(), "--exclude-caches"));
                        return Ok(());
                    }
                    self.cache = Some(path.clone())
                }
                Ok(_) => {}
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
                // It has stopped being a directory since it was examined.
                Err(error) if error.kind() == io::ErrorKind::NotADirectory => {
                    return self.visit_replaced(path);
                }
                Err(_) if ruling == Ruling::OutItself("-x") => return Ok(()),
                Err(error) => return Err(error),
            }
            if let Ruling::OutItself(why) = ruling {
                self.held.push((path.clone(), stat, why));
                return Ok(());
            }
        } else if self.filter.exhaustive {
            self.ready.push_back(Scanned::Excluded(path.clone(), "--one-file-system"));
            return Ok(());
        }
        if ruling == Ruling::In {
            self.admit(Scanned::Present(path.clone(), stat));
        }
        Ok(())
    }

    fn visit_replaced(&mut self, path: &RelPath) -> io::Result<()> {
        match absent(self.walk.locate(path).and_then(|(dir, name)| dir.stat(name)))? {
            Some(stat) if node::kind(&stat).is_dir() => {
                return Err(io::Error::other("it keeps changing its type"));
            }
            Some(stat) => self.admit(Scanned::Present(path.clone(), stat)),
            None => {}
        }
        Ok(())
    }
}

fn is_cache(dir: &Dir) -> bool {
    dir.stat(CACHE_TAG).is_ok_and(|stat| node::is_file(&stat))
        && dir
            .read(CACHE_TAG, CACHE_SIGNATURE.len() as u64)
            .is_ok_and(|start| start == CACHE_SIGNATURE)
}

impl Iterator for Scan<'_> {
    type Item = Result<Scanned>;

    fn next(&mut self) -> Option<Result<Scanned>> {
        while self.ready.is_empty() {
            match self.walk.next()? {
                Step::At(path, _) if path.is_root() => {
                    if let Err(error) = self.visit_root() {
                        return Some(Err(error));
                    }
                }
                Step::At(path, listed) => {
                    if let Err(error) = self.visit(&path, listed) {
                        self.admit(Scanned::Unreadable(path, show::cause(&error)));
                    }
                }
                Step::Leave(path) => {
                    let left = self.held.pop_if(|held| held.0 == path);
                    self.ready.extend(left.map(|(path, _, why)| Scanned::Excluded(path, why)));
                }
                Step::TooLong(_) => {
                    unreachable!("a directory that holds such a name is not entered")
                }
            }
        }
        self.ready.pop_front().map(Ok)
    }
}
