//! Turns a listing into a tree. One thread makes the directories and asks for the files, others
//! write those as they arrive, and hard links and the directories' own metadata come last.

use std::collections::{HashMap, HashSet};
use std::os::fd::AsFd;
use std::thread;

use hbackup_os::transfer::{Lanes, Window};
use hbackup_os::xattr::Holder;
use hbackup_os::{Anchor, Context, Cursor, Scratch, Spool, SpoolReader, pipeline};
use hbackup_proto::wire::{Batch, Reply, Request, Sender, Want};
use hbackup_proto::{Entry, Kind, Meta, RelPath, limits};
use parking_lot::Mutex;

use super::Outcome;
use super::files::Files;
use super::flush::{Pacer, Targets};
use super::metadata::{ACLS, Metadata};
use super::place::{self, Made};
use crate::connect::{Connection, Incoming};
use crate::error::spooled;
use crate::{Error, Result};

/// Files that are asked for in one message.
const WANTS: usize = 256;

pub(crate) struct Engine<'a> {
    anchor: Anchor,
    pub(super) outcome: &'a Outcome,
    pub(super) metadata: Metadata<'a>,
    pub(super) overwrite: bool,
    /// Whether the top gets its metadata: not when only some paths are restored into it.
    whole: bool,
    pub(super) window: Window<Entry>,
    /// The hard-linked files that could not be restored.
    missing: Mutex<HashSet<RelPath>>,
    targets: Targets,
}

/// What is left to do once the files are written.
struct Rest {
    dirs: Spool<Entry>,
    /// Each further name of an inode, and its first.
    links: Spool<(Entry, RelPath)>,
}

impl<'a> Engine<'a> {
    pub(crate) fn new(
        anchor: Anchor,
        outcome: &'a Outcome,
        owners: bool,
        whole: bool,
        overwrite: bool,
    ) -> Engine<'a> {
        let default_acl =
            || Holder::Named(&anchor.parent, b".").get(ACLS[1]).is_ok_and(|acl| acl.is_some());
        let (is_root, inherits_acls) = (nix::unistd::Uid::effective().is_root(), default_acl());
        let metadata = Metadata { outcome, owners, is_root, inherits_acls };
        Engine {
            anchor,
            outcome,
            metadata,
            overwrite,
            whole,
            window: Window::default(),
            missing: Mutex::default(),
            targets: Targets::default(),
        }
    }

    pub(super) fn note_missing(&self, entry: &Entry) {
        if entry.hardlink.is_some() {
            self.missing.lock().insert(entry.path.clone());
        }
    }

    /// Restores `listing`, whose content is in the backup that `connection` has open.
    pub(crate) fn run(
        &self,
        connection: &mut Connection,
        listing: &SpoolReader<Entry>,
    ) -> Result<()> {
        let top = self.outcome.show(&RelPath::root());
        self.targets.note(&self.anchor.parent, b".").doing("open", &top)?;
        let spools = Scratch::Anywhere
            .spool()
            .and_then(|dirs| Ok(Rest { dirs, links: Scratch::Anywhere.spool()? }));
        let (mut rest, tx) = (spools.map_err(Error::of_spool)?, connection.sender());
        let wake = || tx.abort();
        thread::scope(|scope| {
            let planner = scope.spawn(|| {
                self.plan(listing, &mut rest, &tx).inspect_err(|error| {
                    if !matches!(error, Error::Wire(_)) {
                        wake();
                    }
                })
            });
            let (pacer, calls) = Pacer::new();
            let flusher = scope.spawn(|| self.targets.flush_early(calls));
            let files =
                move || Files { engine: self, cursor: self.anchor.cursor(), pacer: pacer.clone() };
            let mut lanes = Lanes::new(scope, limits::CHANNELS, files, &wake);
            let mut receive = || loop {
                match connection.incoming()? {
                    Incoming::Parcel(frame) => lanes.dispatch(frame)?,
                    Incoming::Reply(Reply::End) => return Ok(()),
                    Incoming::Reply(_) => return Err(Error::out_of_turn()),
                }
            };
            let received = receive().inspect_err(|_| wake());
            self.window.close();
            let (unpacked, planned) = (lanes.finish(), pipeline::join(planner));
            let flushed = pipeline::join(flusher).doing("flush", &top).map_err(Error::from);
            Error::first_cause([unpacked.err(), received.err(), planned.err(), flushed.err()])
        })?;
        if !self.window.is_empty() {
            return Err(Error::out_of_turn());
        }
        let mut cursor = self.anchor.cursor();
        for link in spooled(rest.links.finish().map_err(Error::of_spool)?) {
            let (entry, first) = link?;
            self.link(&mut cursor, &entry, &first)?;
        }
        self.finish_dirs(rest.dirs.finish().map_err(Error::of_spool)?)?;
        Ok(self.targets.flush().doing("flush", &top)?)
    }

    /// Makes all but the files, and asks for those.
    fn plan(&self, listing: &SpoolReader<Entry>, rest: &mut Rest, tx: &Sender) -> Result<()> {
        let (mut cursor, mut wants, mut count) = (self.anchor.cursor(), Batch::default(), 0);
        let mut inodes: HashMap<RelPath, (RelPath, Kind, Meta)> = HashMap::new();
        let mut lost_dir: Option<RelPath> = None;
        for (entry, id) in spooled(listing.rewound()).zip(0..) {
            let entry = entry?;
            if lost_dir.as_ref().is_some_and(|dir| entry.path.is_within(dir))
                || matches!(entry.kind, Kind::Skipped { .. })
            {
                continue;
            }
            // Two names become one inode only if the manifest agrees with itself about them.
            let own = || (entry.path.clone(), entry.kind.clone(), entry.meta.clone());
            let inode =
                entry.hardlink.clone().map(|group| &*inodes.entry(group).or_insert_with(own));
            if let Some((first, ..)) =
                inode.filter(|it| it.0 != entry.path && it.1 == entry.kind && it.2 == entry.meta)
            {
                self.outcome.progress.advance(entry.size());
                rest.links.push(&(entry.clone(), first.clone())).map_err(Error::of_spool)?;
            } else if let Some(&content) = entry.content() {
                wants.push(&Want { id, path: entry.path.clone(), content, offset: 0 });
                let weight = entry.weight();
                self.window.insert(id, entry, weight);
                count += 1 + (weight >> 10) + (content.size >> 17).min(WANTS as u64 / 2) as usize;
            } else if !self.make(&mut cursor, &entry, rest)? {
                self.note_missing(&entry);
                lost_dir = Some(entry.path);
            }
            if count >= WANTS {
                tx.send(&Request::Want(std::mem::take(&mut wants)))?;
                count = 0;
                if !self.window.wait_for_room() {
                    return Err(Error::Interrupted);
                }
            }
        }
        tx.send(&Request::Want(wants))?;
        Ok(tx.send(&Request::WantsDone)?)
    }

    /// Makes an entry that has no content, and says whether it could.
    fn make(&self, cursor: &mut Cursor, entry: &Entry, rest: &mut Rest) -> Result<bool> {
        if entry.path.is_root() && entry.is_dir() && !self.whole {
            return Ok(true);
        }
        let made = cursor.locate(&entry.path).and_then(|(dir, name)| match &entry.kind {
            Kind::Dir => match place::make_dir(dir, name, self.overwrite)? {
                Made::Anew => Ok(()),
                Made::Before => self.targets.note(dir, name),
            },
            kind => place::put(dir, name, self.overwrite, |name| {
                place::make_special(dir, name, kind)
                    .map(|()| self.metadata.apply(Holder::Named(dir, name), entry))
            }),
        });
        let made = self.outcome.check("make", &entry.path, made)?.is_some();
        if made && entry.is_dir() {
            rest.dirs.push(entry).map_err(Error::of_spool)?;
        }
        Ok(made)
    }

    /// Makes `entry` a further name of `first`, or a copy of it where the target has no such links.
    fn link(&self, cursor: &mut Cursor, entry: &Entry, first: &RelPath) -> Result<()> {
        if self.missing.lock().contains(first) {
            let why = format!(
                "it is a hard link to {}, which was not restored",
                self.outcome.show(first)
            );
            self.outcome.inexact("make", &entry.path, std::io::Error::other(why));
            return Ok(());
        }
        let mut other = self.anchor.cursor();
        let linked = other.locate(first).and_then(|(from, old)| {
            let (dir, name) = cursor.locate(&entry.path)?;
            place::put(dir, name, self.overwrite, |name| from.link(old, dir, name)).or_else(
                |refusal| {
                    let Some(content) = entry.content() else { return Err(refusal) };
                    let source = from.file(old)?;
                    self.write_file(dir, name, entry, |output| {
                        output.copy(&source, 0..content.size)
                    })?;
                    self.outcome.inexact("make a hard link, only a copy, at", &entry.path, refusal);
                    Ok(())
                },
            )
        });
        self.outcome.check("make", &entry.path, linked).map(drop)
    }

    /// Each directory gets its mode and time after all that is in it.
    fn finish_dirs(&self, dirs: SpoolReader<Entry>) -> Result<()> {
        let (mut cursor, mut open) = (self.anchor.cursor(), Vec::<Meta>::new());
        let mut path = RelPath::root();
        for next in spooled(dirs).map(|dir| dir.map(Some)).chain([Ok(None)]) {
            let next = next?;
            while next.as_ref().is_none_or(|next| !next.path.is_within(&path))
                && let Some(meta) = open.pop()
            {
                let parent = path.parent().unwrap_or_default();
                let entry = Entry::new(std::mem::replace(&mut path, parent), Kind::Dir, meta);
                if let Some(dir) =
                    self.outcome.check("open", &entry.path, cursor.dir(&entry.path))?
                {
                    self.metadata.apply(Holder::Open(dir.as_fd()), &entry);
                }
            }
            if let Some(next) = next {
                path = next.path;
                open.push(next.meta);
            }
        }
        Ok(())
    }
}
