//! Goes through the listing of a restore: makes all that has no content, and asks for the files.

use std::collections::HashMap;
use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;

use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Cursor, Dir, Listed, Spool, SpoolReader, descriptors};
use hbackup_proto_core::wire::{Batch, Request, Want};
use hbackup_proto_core::{Content, Entry, Kind, Meta, RelPath, limits};
use hbackup_transfer::{SMALL_FILE, Sender, Window};

use super::access::STICKY;
use super::dirs::{self, DirectoryEnding};
use super::files::WantedFile;
use super::metadata::is_unsupported;
use super::names::{self, ExistingName};
use super::tree::{DeferredLink, Engine};
use crate::error::spooled;
use crate::{Error, Result};
use hbackup_os_core::volumes::Volume;

/// Files that are asked for in one message.
const WANTS: usize = 256;
/// The most large files that a server sends at once, on its four channels.
const LARGE_FILES: usize = 4 * limits::OPEN_FILES;

/// What is left to do once the files are written.
pub(super) struct DeferredWork {
    pub(super) dirs: Spool<(RelPath, DirectoryEnding)>,
    pub(super) links: Spool<DeferredLink>,
}

impl DeferredWork {
    pub(super) fn new() -> Result<DeferredWork> {
        Ok(DeferredWork {
            dirs: Spool::anywhere(),
            links: Spool::anywhere(),
        })
    }
}

/// A directory that the listing is in.
struct EnteredDirectory {
    volume: Arc<Volume>,
    /// What it held before the restore, sorted.
    names: Vec<Listed>,
}

pub(super) struct ListingWalker<'a> {
    engine: &'a Engine<'a>,
    rest: &'a mut DeferredWork,
    tx: &'a Sender,
    cursor: Cursor,
    /// The file system that the top is on, or goes to.
    top: Arc<Volume>,
    /// From the top down.
    levels: Vec<EnteredDirectory>,
    /// The first name of each inode that has several, by the name of its group.
    inodes: HashMap<RelPath, (RelPath, Kind, Meta)>,
    wants: Batch<Want>,
    /// How full `wants` is, on a scale up to `WANTS`.
    fill: usize,
    /// The large files that may be under way at once, if descriptors are too few for all that a
    /// server would send. Each takes two here, and one more if the server is in this process.
    most_large_files: Option<usize>,
}

impl<'a> ListingWalker<'a> {
    pub(super) fn new(
        engine: &'a Engine<'a>,
        top: Arc<Volume>,
        rest: &'a mut DeferredWork,
        tx: &'a Sender,
    ) -> ListingWalker<'a> {
        let affordable = descriptors::allowance(6, LARGE_FILES);
        ListingWalker {
            engine,
            rest,
            tx,
            cursor: engine.anchor.cursor(),
            top,
            levels: Vec::new(),
            inodes: HashMap::new(),
            wants: Batch::default(),
            fill: 0,
            most_large_files: (affordable < LARGE_FILES).then_some(affordable),
        }
    }

    pub(super) fn run(mut self, listing: &SpoolReader<Entry>) -> Result<()> {
        let mut lost_dir: Option<RelPath> = None;
        for (entry, id) in spooled(listing.rewound()).zip(0..) {
            let entry = entry?;
            if matches!(entry.kind, Kind::Skipped { .. }) {
                continue;
            }
            if lost_dir
                .as_ref()
                .is_some_and(|dir| entry.path.is_within(dir))
            {
                self.engine.note_missing(&entry)?;
                continue;
            }
            self.levels.truncate(entry.path.depth());
            let occupant = self.occupant_of(&entry.path);
            if let Some(first) = self.earlier_name_of(&entry) {
                self.engine.outcome.progress.advance(entry.size());
                self.rest.links.push(&(entry, occupant, first))?;
            } else if let Some(&content) = entry.content() {
                self.want(id, entry, content, occupant)?;
            } else if !entry.is_dir() {
                self.make_special(&entry, occupant)?;
            } else if !self.enter(&entry, occupant)? {
                self.engine.note_missing(&entry)?;
                lost_dir = Some(entry.path);
            }
        }
        self.finish()
    }

    /// Asks for files whose directories are there already.
    pub(super) fn ask_for(
        mut self,
        files: impl Iterator<Item = (Entry, ExistingName)>,
    ) -> Result<()> {
        for ((entry, occupant), id) in files.zip(0..) {
            let Some(&content) = entry.content() else {
                continue;
            };
            let volume = self
                .cursor
                .locate(&entry.path)
                .and_then(|(dir, _)| self.engine.volumes.of(dir));
            let Some(volume) = self.engine.outcome.check("make", &entry.path, volume)? else {
                self.engine.note_missing(&entry)?;
                continue;
            };
            self.levels = vec![EnteredDirectory {
                volume,
                names: Vec::new(),
            }];
            self.want(id, entry, content, occupant)?;
        }
        self.finish()
    }

    fn finish(self) -> Result<()> {
        self.tx.send(&Request::Want(self.wants))?;
        Ok(self.tx.send(&Request::WantsDone)?)
    }

    /// The file system of the directory that the listing is in.
    fn volume(&self) -> Arc<Volume> {
        match self.levels.last() {
            Some(level) => level.volume.clone(),
            None => self.top.clone(),
        }
    }

    fn occupant_of(&self, path: &RelPath) -> ExistingName {
        let was_listed = self.levels.last().is_none_or(|level| {
            level
                .names
                .binary_search_by(|listed| (*listed.name).cmp(path.file_name()))
                .is_ok()
        });
        let options = self.engine.options;
        if !was_listed {
            ExistingName::Unlisted
        } else if options.overwrite && options.is_chosen(path) {
            ExistingName::Replace
        } else {
            ExistingName::Keep
        }
    }

    /// Two names become one inode only if the manifest agrees with itself about them.
    fn earlier_name_of(&mut self, entry: &Entry) -> Option<RelPath> {
        let own = || (entry.path.clone(), entry.kind.clone(), entry.meta.clone());
        let (first, kind, meta) = self
            .inodes
            .entry(entry.hardlink.clone()?)
            .or_insert_with(own);
        (*first != entry.path && *kind == entry.kind && *meta == entry.meta).then(|| first.clone())
    }

    fn want(
        &mut self,
        id: u64,
        entry: Entry,
        content: Content,
        occupant: ExistingName,
    ) -> Result<()> {
        let Engine {
            window,
            large_files,
            ..
        } = self.engine;
        self.wants.push(&Want {
            id,
            path: entry.path.clone(),
            content,
            offset: 0,
        });
        let weight = entry.weight();
        window.insert(
            id,
            WantedFile {
                entry,
                occupant,
                volume: self.volume(),
            },
            weight,
        );
        self.fill += 1 + (weight >> 10) + (content.size >> 17).min(WANTS as u64 / 2) as usize;
        if let Some(most) = self.most_large_files
            && content.size > SMALL_FILE as u64
        {
            large_files.insert(id, (), Window::<()>::weight_of_one_in(most));
            self.fill = WANTS;
        }
        if self.fill >= WANTS {
            self.tx
                .send(&Request::Want(std::mem::take(&mut self.wants)))?;
            self.fill = 0;
            if !window.wait_for_room() || !large_files.wait_for_room() {
                return Err(Error::Interrupted);
            }
        }
        Ok(())
    }

    fn make_special(&mut self, entry: &Entry, occupant: ExistingName) -> Result<()> {
        let Engine {
            outcome, metadata, ..
        } = self.engine;
        let volume = self.volume();
        let made = self.cursor.locate(&entry.path).and_then(|(dir, name)| {
            names::put(dir, name, occupant, |name| {
                names::make_special(dir, name, &entry.kind)?;
                metadata.apply(Holder::Named(dir, name), entry, &volume);
                Ok(())
            })
        });
        let action = match entry.kind {
            Kind::Symlink { .. } => "make a symlink at",
            Kind::Fifo => "make a FIFO at",
            _ => "make a device at",
        };
        match made {
            Ok(()) => return Ok(()),
            Err(error) if is_unsupported(&error) && !entry.path.is_root() => {
                outcome.refused(action, &entry.path, error)
            }
            Err(error) => drop(outcome.check::<()>(action, &entry.path, Err(error))?),
        }
        self.engine.note_missing(entry)
    }

    /// Makes or readies a directory, and says whether it could.
    fn enter(&mut self, entry: &Entry, occupant: ExistingName) -> Result<bool> {
        let Engine {
            outcome, options, ..
        } = self.engine;
        let path = &entry.path;
        // An ACL opens the directory before its mode is set, so it must be sticky by then.
        let mode = 0o700 | (entry.meta.mode & STICKY);
        let made = self.cursor.locate(path).and_then(|(dir, name)| {
            let is_new = names::make_dir(dir, name, mode, occupant)?;
            let lent = if is_new {
                0
            } else {
                dirs::lend_rights(dir, name)?
            };
            Ok((is_new, lent))
        });
        let Some((is_new, lent)) = outcome.check("make", path, made)? else {
            return Ok(false);
        };
        let is_restored = is_new || options.restores_existing(path);
        let ending = DirectoryEnding {
            meta: is_restored.then(|| entry.meta.clone()),
            lent,
        };
        let level = if is_new {
            Ok(EnteredDirectory {
                volume: self.volume(),
                names: Vec::new(),
            })
        } else {
            self.ready(path, &ending)
        };
        self.rest.dirs.push(&(path.clone(), ending))?;
        let Some(level) = outcome.check("open", path, level)? else {
            return Ok(false);
        };
        self.levels.push(level);
        Ok(true)
    }

    /// Readies a directory that was already there.
    fn ready(&mut self, path: &RelPath, ending: &DirectoryEnding) -> io::Result<EnteredDirectory> {
        let dir = self.cursor.dir(path)?;
        let volume = self.engine.volumes.of(dir)?;
        self.engine
            .metadata
            .look_for_acls(Holder::Open(dir.as_fd()));
        if let Some(meta) = &ending.meta {
            dirs::narrow(dir, meta)?;
        }
        let names = dir.list()?;
        if self.engine.options.overwrite {
            clear_leftovers(dir, &names);
        }
        Ok(EnteredDirectory { volume, names })
    }
}

/// Removes the half-written files of a restore that was interrupted. One that stays harms nothing.
fn clear_leftovers(dir: &Dir, names: &[Listed]) {
    for listed in names {
        if Dir::is_temporary_name(&listed.name) {
            dir.remove(&listed.name).ok();
        }
    }
}
