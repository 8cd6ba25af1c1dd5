//! Answers the requests of a login that may read.

use std::thread;

use hbackup_os_core::{descriptors, pipeline};
use hbackup_proto_core::wire::{self, Batch, Reply, Request, Scope, Want};
use hbackup_proto_core::{Entry, Label, Record, RelPath};
use hbackup_store::{Error, PlainBackup, PlainContents, PlainReader};
use hbackup_transfer::{Connection, FileSender, OutgoingFile, Sender};
use serde::Serialize;

use super::out_of_turn;
use crate::pattern::Pattern;

/// Batches of wanted content that wait for a channel: more than a client's window holds.
const WANT_QUEUE: usize = 256;
const WANT_BATCH: usize = 512 << 10;
/// Paths that one request may choose.
const PATHS: usize = 65_536;

#[derive(Default)]
pub(super) struct Reading {
    open: Option<PlainBackup>,
}

/// Sends `items` in batches. Damage is reported in its place, and the answer goes on.
fn send_all<T: Serialize>(
    tx: &Sender,
    wrap: fn(Batch<T>) -> Reply,
    items: impl Iterator<Item = Result<T, Error>>,
) -> Result<(), Error> {
    let mut batch = Batch::default();
    for item in items {
        match item {
            Ok(item) => batch.push(&item),
            Err(Error::Damaged(damage)) => tx.send(&Reply::Damage(damage))?,
            Err(error) => return Err(error),
        }
        if batch.is_full() {
            tx.send(&wrap(std::mem::take(&mut batch)))?;
        }
    }
    Ok(if batch.is_empty() {
        Ok(())
    } else {
        tx.send(&wrap(batch))
    }?)
}

impl Reading {
    /// Says of each content that a client could not read whether it is damaged, and marks it if so.
    /// A batch that names none asks for the entries that are marked already.
    pub(super) fn suspect(
        &mut self,
        _reader: &PlainReader,
        suspects: Batch<Want>,
        connection: &mut Connection,
    ) -> Result<(), Error> {
        let backup = self.open.as_ref().ok_or_else(out_of_turn)?;
        if suspects.is_empty() {
            send_all(&connection.tx, Reply::Entries, backup.marked_entries()?)?;
            return Ok(connection.tx.send(&Reply::End)?);
        }
        let mut confirmed = Vec::new();
        for suspect in suspects {
            if connection.tx.is_closed() {
                return Err(wire::Error::Closed.into());
            }
            let Want { path, content, .. } = suspect?;
            confirmed.push(backup.confirm_damage(&path, &content)?);
        }
        connection.tx.send(&Reply::Known(confirmed))?;
        Ok(connection.tx.send(&Reply::End)?)
    }

    pub(super) fn answer(
        &mut self,
        reader: &PlainReader,
        request: Request,
        connection: &mut Connection,
    ) -> Result<(), Error> {
        let tx = &connection.tx;
        match (request, &self.open) {
            (Request::Open(selector), _) => {
                self.open = None;
                let opened = self.open.insert(reader.open(&selector)?).opened();
                return Ok(tx.send(&Reply::Opened(opened.into()))?);
            }
            (Request::List, _) => list(reader, tx)?,
            (Request::Find { glob, user, host }, _) => find(reader, &glob, user, host, tx)?,
            (Request::Entries(scope), Some(backup)) => entries(backup, scope, tx)?,
            (Request::Want(wants), Some(backup)) => send_content(backup, wants, connection)?,
            (Request::WantsDone, Some(_)) => {}
            _ => return Err(out_of_turn()),
        }
        Ok(connection.tx.send(&Reply::End)?)
    }
}

fn list(reader: &PlainReader, tx: &Sender) -> Result<(), Error> {
    let catalog = reader.catalog()?;
    tx.send(&Reply::Unrecorded(reader.unrecorded(&catalog.records, 20)?))?;
    let damage = catalog
        .unreadable
        .iter()
        .map(|bad| Err(Error::Damaged(bad.to_string())));
    send_all(
        tx,
        Reply::Records,
        catalog.records.into_iter().map(Ok).chain(damage),
    )
}

fn entries(backup: &PlainBackup, scope: Scope, tx: &Sender) -> Result<(), Error> {
    match scope {
        Scope::Children(dir) => send_all(tx, Reply::Entries, backup.children(&dir, b"")?),
        Scope::Entry(path) => send_all(
            tx,
            Reply::Entries,
            backup.entry(&path, true).transpose().into_iter(),
        ),
        Scope::Subtrees { tops, hashed } => {
            let mut tops: Vec<RelPath> = tops.take(PATHS + 1).collect::<Result<_, _>>()?;
            if tops.len() > PATHS {
                return Err(Error::Refused(format!(
                    "at most {PATHS} paths can be chosen"
                )));
            }
            tops.sort();
            tops.dedup_by(|later, earlier| later.is_within(earlier));
            send_all(tx, Reply::Entries, backup.subtrees(&tops, hashed)?)
        }
    }
}

fn send_content(
    backup: &PlainBackup,
    first: Batch<Want>,
    connection: &mut Connection,
) -> Result<(), Error> {
    let tx = connection.tx.clone();
    let (queue, wanted) = crossbeam_channel::bounded(WANT_QUEUE);
    thread::scope(|scope| {
        let mut packers = Vec::new();
        for channel in 0..pipeline::workers() as u8 {
            let wanted = wanted.clone();
            let tx = &tx;
            let pack =
                move || send_channel(backup, channel, &wanted, tx).inspect_err(|_| tx.interrupt());
            match pipeline::spawn(scope, pack) {
                Ok(packer) => packers.push(packer),
                Err(error) if packers.is_empty() => return Err(error.into()),
                // The channels that have started do all the work.
                Err(_) => break,
            }
        }
        drop(wanted);
        let mut request = Request::Want(first);
        let routed = loop {
            match request {
                Request::Want(batch) if batch.as_bytes().len() <= WANT_BATCH => {
                    drop(queue.send(batch))
                }
                Request::WantsDone => break Ok(()),
                _ => break Err(out_of_turn()),
            }
            match connection.rx.receive().and_then(wire::Frame::into_message) {
                Ok(next) => request = next,
                Err(error) => break Err(error.into()),
            }
        };
        drop(queue);
        packers
            .into_iter()
            .map(pipeline::join)
            .collect::<Vec<_>>()
            .into_iter()
            .chain([routed])
            .collect()
    })
}

fn send_channel(
    backup: &PlainBackup,
    channel: u8,
    wanted: &crossbeam_channel::Receiver<Batch<Want>>,
    tx: &Sender,
) -> Result<(), Error> {
    let mut contents = backup.contents()?;
    let mut batch = Batch::default();
    let mut failure = None;
    FileSender::new(tx, channel, &|_| {}).run(|wait| {
        if failure.is_some() {
            return None;
        }
        while batch.is_empty() {
            batch = if wait {
                wanted.recv().ok()?
            } else {
                wanted.try_recv().ok()?
            };
        }
        match ship(&mut contents, batch.next()?) {
            Ok(shipment) => Some(shipment),
            Err(error) => {
                failure = Some(error);
                None
            }
        }
    })?;
    match failure {
        Some(error) => Err(error),
        None => Ok(()),
    }
}

/// A file that cannot be opened is abandoned, and the others go on. A lack of descriptors or memory
/// ends the session instead, since a client takes what is abandoned for damaged.
fn ship(
    contents: &mut PlainContents,
    want: Result<Want, wire::Error>,
) -> Result<OutgoingFile, Error> {
    let Want {
        id,
        path,
        content,
        offset,
    } = want?;
    let file = match contents.open(&path, &content) {
        Err(error) if descriptors::is_exhaustion(&error) => {
            return Err(hbackup_os_core::Error::new("open the stored file", path, error).into());
        }
        file => file,
    };
    let size = content.size;
    Ok(OutgoingFile {
        id,
        file,
        offset: offset.min(size),
        size,
        known: Default::default(),
    })
}

/// Each group of records with one manifest, and then its entries that match.
fn find(
    reader: &PlainReader,
    glob: &str,
    user: Option<Label>,
    host: Option<Label>,
    tx: &Sender,
) -> Result<(), Error> {
    let (pattern, mut catalog) = (Pattern::new(glob)?, reader.catalog()?);
    catalog
        .records
        .retain(|record| record.is_of(user.as_ref(), host.as_ref()));
    catalog.records.sort_by_cached_key(Record::series);
    catalog
        .unreadable
        .iter()
        .try_for_each(|bad| tx.send(&Reply::Damage(bad.to_string())))?;
    let groups = catalog
        .records
        .chunk_by(|a, b| a.manifest == b.manifest && a.name == b.name);
    for group in groups.flat_map(|group| group.chunks(24)) {
        let Some(backup) = open_any(reader, group)? else {
            continue;
        };
        if let Some(damage) = backup.opened().damage {
            tx.send(&Reply::Damage(damage))?;
        }
        tx.send(&Reply::Records(group.iter().cloned().collect()))?;
        let root = [RelPath::root()];
        let matching = |entry: &Result<Entry, Error>| {
            entry
                .as_ref()
                .map_or(true, |it| pattern.matches(it, &group[0]))
        };
        send_all(
            tx,
            Reply::Entries,
            backup.subtrees(&root, false)?.filter(matching),
        )?;
    }
    Ok(())
}

/// The first of `records` that can be opened. One that has been removed meanwhile has nothing to
/// find, but a process that can open nothing more must not answer that there is nothing.
fn open_any(reader: &PlainReader, records: &[Record]) -> Result<Option<PlainBackup>, Error> {
    for record in records {
        match reader.open_record(record) {
            Ok(backup) => return Ok(Some(backup)),
            Err(Error::Io(error)) if descriptors::is_exhaustion(&error.source) => {
                return Err(error.into());
            }
            Err(_) => {}
        }
    }
    Ok(None)
}
