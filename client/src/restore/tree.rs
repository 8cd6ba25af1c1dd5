//! Turns a listing into a tree. One thread makes the directories and asks for the files, others
//! write those as they arrive, and hard links and the directories' own metadata come last.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::{io, thread};

use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Anchor, Context, Cursor, Scratch, Sorted, Sorter, SpoolReader, pipeline};
use hbackup_proto_core::wire::Reply;
use hbackup_proto_core::{Entry, RelPath, limits};
use hbackup_transfer::{ReceiverPool, Window};
use parking_lot::Mutex;

use super::RestoreOutcome;
use super::files::{ArrivingFiles, WantedFile};
use super::flush::FlushPacer;
use super::metadata::MetadataWriter;
use super::names::{self, ExistingName};
use super::suspects::SuspectFiles;
use super::walk::{DeferredWork, ListingWalker};
use crate::connect::{Incoming, Session};
use crate::error::spooled;
use crate::{Error, Result};
use hbackup_os_core::volumes::{Volume, Volumes};

/// How many further names of an inode are tried in the place of a first that could not be restored.
const STAND_INS: usize = 8;

/// A further name of an inode, what may become of its occupant, and the first name.
pub(super) type DeferredLink = (Entry, ExistingName, RelPath);

pub(crate) struct RestoreOptions {
    /// The paths that were asked for, sorted, and none within another. The other entries of the
    /// listing are the directories above them, which are made if missing and otherwise left alone.
    pub(crate) chosen: Vec<RelPath>,
    /// Whether the top keeps its own metadata even if it is chosen.
    pub(crate) keeps_top: bool,
    pub(crate) overwrite: bool,
    /// Off for a tree without a manifest, whose owners are the store's.
    pub(crate) owners: bool,
    /// Whether it is a failure if the target refuses modes.
    pub(crate) needs_modes: bool,
}

impl RestoreOptions {
    pub(super) fn is_chosen(&self, path: &RelPath) -> bool {
        let after = self.chosen.partition_point(|chosen| chosen <= path);
        self.chosen[..after]
            .last()
            .is_some_and(|chosen| path.is_within(chosen))
    }

    /// Whether a directory that is already at `path` gets the backup's metadata.
    pub(super) fn restores_existing(&self, path: &RelPath) -> bool {
        self.is_chosen(path) && !(path.is_root() && self.keeps_top)
    }
}

pub(crate) struct Engine<'a> {
    pub(super) anchor: Anchor,
    pub(super) outcome: &'a RestoreOutcome,
    pub(super) options: &'a RestoreOptions,
    pub(super) metadata: MetadataWriter<'a>,
    pub(super) volumes: Volumes,
    /// The files that have been asked for, and have not begun to arrive.
    pub(super) window: Window<WantedFile>,
    /// The large files that have been asked for and are not finished, if descriptors are scarce.
    pub(super) large_files: Window<()>,
    pub(super) suspects: SuspectFiles,
    /// The entries that could not be restored.
    missing: Mutex<Sorter<RelPath>>,
    /// Those of them that have further names.
    missing_inodes: Mutex<HashSet<RelPath>>,
}

impl<'a> Engine<'a> {
    pub(crate) fn new(
        anchor: Anchor,
        outcome: &'a RestoreOutcome,
        options: &'a RestoreOptions,
    ) -> Engine<'a> {
        Engine {
            anchor,
            outcome,
            options,
            metadata: MetadataWriter::new(outcome, options),
            volumes: Volumes::default(),
            window: Window::default(),
            large_files: Window::default(),
            suspects: SuspectFiles::default(),
            missing: Mutex::new(Sorter::new(Scratch::Anywhere)),
            missing_inodes: Mutex::default(),
        }
    }

    pub(super) fn note_missing(&self, entry: &Entry) -> Result<()> {
        if entry.hardlink.is_some() {
            self.missing_inodes.lock().insert(entry.path.clone());
        }
        self.missing
            .lock()
            .push(entry.path.clone())
            .map_err(Error::from)
    }

    /// Restores `listing`, whose content is in the backup that `session` has open, and makes it
    /// durable. Returns the paths of what could not be restored, all of which has been reported.
    pub(crate) fn run(
        mut self,
        session: &mut Session,
        listing: &SpoolReader<Entry>,
    ) -> Result<Sorted<RelPath>> {
        let shown = self.outcome.show(&RelPath::root());
        let top = self.volumes.of(&self.anchor.parent).doing("open", &shown)?;
        self.metadata
            .look_for_acls(Holder::Named(&self.anchor.parent, b"."));
        let mut rest = DeferredWork::new()?;

        let written = self.write(session, &top, &mut rest, |planner| planner.run(listing));
        let dirs = rest.dirs.finish()?;
        let links = rest.links.finish()?;
        let links = written.and_then(|()| self.write_stand_ins(session, &top, links));
        if let Err(error) = links.and_then(|links| self.link_all(links)) {
            self.abandon_dirs(dirs);
            return Err(error);
        }
        self.finish_dirs(dirs)?;
        // A top that is no directory has its name in one that the listing lacks.
        if *self.anchor.name != *b"." {
            top.flush_passage(&self.anchor.parent)
                .doing("flush", &shown)?;
        }
        self.volumes.finish().doing("flush", &shown)?;

        self.suspects.report(session, self.outcome)?;
        self.missing.into_inner().finish().map_err(Error::from)
    }

    /// Writes the files that `plan` asks for.
    fn write(
        &self,
        session: &mut Session,
        top: &Arc<Volume>,
        rest: &mut DeferredWork,
        plan: impl FnOnce(ListingWalker<'_>) -> Result<()> + Send,
    ) -> Result<()> {
        let tx = session.sender();
        let wake = || tx.abort();
        thread::scope(|scope| {
            let (pacer, calls) = FlushPacer::new();
            let flusher =
                pipeline::spawn(scope, || super::flush::flush_early(&self.volumes, calls))?;
            let planner = pipeline::spawn(scope, || {
                plan(ListingWalker::new(self, top.clone(), rest, &tx)).inspect_err(|error| {
                    if !matches!(error, Error::Wire(_)) {
                        wake();
                    }
                })
            })?;
            let files = move || ArrivingFiles {
                engine: self,
                cursor: self.anchor.cursor(),
                pacer: pacer.clone(),
            };
            let mut lanes = ReceiverPool::new(scope, limits::CHANNELS, files, &wake);
            let mut receive = || loop {
                match session.incoming()? {
                    Incoming::Parcel(frame) => lanes.dispatch(frame)?,
                    Incoming::Reply(Reply::End) => return Ok(()),
                    Incoming::Reply(_) => return Err(Error::out_of_turn()),
                }
            };
            let received = receive().inspect_err(|_| wake());
            self.window.close();
            self.large_files.close();
            let unpacked = lanes.finish();
            let planned = pipeline::join(planner);
            let shown = self.outcome.show(&RelPath::root());
            let flushed = pipeline::join(flusher)
                .doing("flush", shown)
                .map_err(Error::from);
            Error::first_cause([unpacked.err(), received.err(), planned.err(), flushed.err()])
        })?;
        if self.window.is_empty() {
            Ok(())
        } else {
            Err(Error::out_of_turn())
        }
    }

    /// Gives the content of each file whose first name could not be restored to its next name.
    /// Returns the links that are then left to make.
    fn write_stand_ins(
        &mut self,
        session: &mut Session,
        top: &Arc<Volume>,
        mut links: SpoolReader<DeferredLink>,
    ) -> Result<SpoolReader<DeferredLink>> {
        for _ in 0..STAND_INS {
            let missing = self.missing_inodes.get_mut();
            if missing.is_empty() {
                break;
            }
            let mut rest = DeferredWork::new()?;
            let mut stand_ins: HashMap<RelPath, (Entry, ExistingName)> = HashMap::new();
            for link in spooled(links.rewound()) {
                let (entry, occupant, mut first) = link?;
                if let Some((stand_in, _)) = stand_ins.get(&first) {
                    first = stand_in.path.clone();
                } else if missing.contains(&first) && entry.content().is_some() {
                    stand_ins.insert(first, (entry, occupant));
                    continue;
                }
                rest.links.push(&(entry, occupant, first))?;
            }
            if stand_ins.is_empty() {
                break;
            }
            self.window = Window::default();
            self.large_files = Window::default();
            let files = stand_ins.into_values();
            self.write(session, top, &mut rest, |planner| planner.ask_for(files))?;
            links = rest.links.finish()?;
        }
        Ok(links)
    }

    fn link_all(&self, links: SpoolReader<DeferredLink>) -> Result<()> {
        let mut cursor = self.anchor.cursor();
        for link in spooled(links) {
            let (entry, occupant, first) = link?;
            let linked = self.link(&mut cursor, &entry, occupant, &first);
            match self.outcome.check("make", &entry.path, linked)? {
                Some(()) => self.outcome.restored(&entry),
                None => self.note_missing(&entry)?,
            }
        }
        Ok(())
    }

    /// Makes `entry` a further name of `first`, or a copy of it where the target has no such links.
    fn link(
        &self,
        cursor: &mut Cursor,
        entry: &Entry,
        occupant: ExistingName,
        first: &RelPath,
    ) -> io::Result<()> {
        if self.missing_inodes.lock().contains(first) {
            let first = self.outcome.show(first);
            let why = format!("it is a hard link to {first}, which was not restored");
            return Err(io::Error::other(why));
        }
        let mut other = self.anchor.cursor();
        let (from, old) = other.locate(first)?;
        let (dir, name) = cursor.locate(&entry.path)?;
        let Err(refusal) = names::put(dir, name, occupant, |name| from.link(old, dir, name)) else {
            return Ok(());
        };
        let Some(content) = entry.content() else {
            return Err(refusal);
        };
        let source = from.file(old)?;
        let copy = WantedFile {
            entry: entry.clone(),
            occupant,
            volume: self.volumes.of(dir)?,
        };
        self.write_file(dir, name, &copy, |output| {
            output.copy(&source, 0..content.size)
        })?;
        self.outcome
            .refused("make a hard link, only a copy, at", &entry.path, refusal);
        Ok(())
    }
}
