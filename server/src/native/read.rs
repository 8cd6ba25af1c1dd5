//! Answers the requests of a login that may read.

use hbackup_proto_core::wire::{self, Batch, Reply, Request, Scope, Selector, Want};
use hbackup_proto_core::{Label, RelPath};
use hbackup_repo::{
    Backup, Choice, Digests, Error, FindPattern, Finding, ManifestCheck, Selection, choose_backup,
};
use hbackup_transfer::{Connection, Sender};
use serde::Serialize;

use super::{content, out_of_turn};
use crate::open_store::Readers;

/// The most paths that one request may choose.
const MOST_PATHS: usize = 65_536;
/// The most trees without a record that a list of backups names.
const MOST_UNRECORDED: usize = 20;

#[derive(Debug, thiserror::Error)]
#[error("at most {MOST_PATHS} paths can be chosen")]
struct TooManyPaths;

impl From<TooManyPaths> for Error {
    fn from(error: TooManyPaths) -> Error {
        Error::Refused(error.to_string())
    }
}

/// What a session remembers between the requests that read.
#[derive(Default)]
pub(super) struct ReadingState {
    /// The backup that the last `Open` has chosen.
    open: Option<Box<dyn Backup>>,
}

impl ReadingState {
    /// Answers one request. Every answer but that to `Open` closes with `End`.
    pub(super) fn answer(
        &mut self,
        readers: &Readers,
        request: Request,
        connection: &mut Connection,
    ) -> Result<(), Error> {
        let tx = &connection.tx;
        match request {
            Request::Open(selector) => return self.open(readers, &selector, tx),
            Request::List => send_records(readers, tx)?,
            Request::Find { glob, user, host } => {
                send_findings(readers, &glob, user.as_ref(), host.as_ref(), tx)?;
            }
            Request::Entries(scope) => send_entries(self.backup()?, scope, tx)?,
            Request::Want(wants) => content::send(self.backup()?, wants, connection)?,
            // The client has wanted nothing at all.
            Request::WantsDone if self.open.is_some() => {}
            _ => return Err(out_of_turn()),
        }
        connection.tx.send(&Reply::End)?;
        Ok(())
    }

    /// Says of each content that a client could not read whether it is damaged, and marks it if so.
    /// A batch that names none asks for the entries that are marked already.
    pub(super) fn answer_suspects(&self, suspects: Batch<Want>, tx: &Sender) -> Result<(), Error> {
        let backup = self.backup()?;
        if suspects.is_empty() {
            send_in_batches(tx, Reply::Entries, backup.marked_entries()?)?;
        } else {
            let mut confirmed = Vec::new();
            for suspect in suspects {
                // Each may take minutes to hash, which is wasted once the client has gone.
                if tx.is_closed() {
                    return Err(wire::Error::Closed.into());
                }
                let suspect = suspect?;
                confirmed.push(backup.confirm_damage(&suspect.path, &suspect.content)?);
            }
            tx.send(&Reply::Known(confirmed))?;
        }
        tx.send(&Reply::End)?;
        Ok(())
    }

    fn backup(&self) -> Result<&dyn Backup, Error> {
        self.open.as_deref().ok_or_else(out_of_turn)
    }

    fn open(&mut self, readers: &Readers, selector: &Selector, tx: &Sender) -> Result<(), Error> {
        self.open = None;
        let open_tree = |path: &RelPath| readers.data.open_tree(path);
        let (backup, warning) = match choose_backup(readers.backups.as_ref(), selector, open_tree)?
        {
            Choice::Recorded { record, warning } => {
                let backup = readers.backups.open_backup(&record, ManifestCheck::Whole)?;
                (backup, warning)
            }
            Choice::Unrecorded(tree) => (tree, None),
        };
        let mut opened = backup.describe();
        opened.damage = opened.damage.or(warning);
        self.open = Some(backup);
        tx.send(&Reply::Opened(Box::new(opened)))?;
        Ok(())
    }
}

/// Answers `List`.
fn send_records(readers: &Readers, tx: &Sender) -> Result<(), Error> {
    let catalog = readers.backups.catalog()?;
    let unrecorded = readers.data.unrecorded(&catalog.records, MOST_UNRECORDED)?;
    tx.send(&Reply::Unrecorded(unrecorded))?;
    let records = catalog.records.into_iter().map(Ok);
    let unreadable = catalog.unreadable.iter();
    let damage = unreadable.map(|record| Err(Error::Damaged(record.to_string())));
    send_in_batches(tx, Reply::Records, records.chain(damage))
}

/// Answers `Find`: each group of records with one manifest, and then its entries that match.
fn send_findings(
    readers: &Readers,
    glob: &str,
    user: Option<&Label>,
    host: Option<&Label>,
    tx: &Sender,
) -> Result<(), Error> {
    let pattern = FindPattern::new(glob)?;
    let send = |finding: Finding<'_>| match finding {
        Finding::Damage(damage) => Ok(tx.send(&Reply::Damage(damage))?),
        Finding::Matches { records, entries } => {
            tx.send(&Reply::Records(records.iter().cloned().collect()))?;
            send_in_batches(tx, Reply::Entries, entries)
        }
    };
    hbackup_repo::find(readers.backups.as_ref(), &pattern, user, host, send)
}

/// Answers `Entries`.
fn send_entries(backup: &dyn Backup, scope: Scope, tx: &Sender) -> Result<(), Error> {
    match scope {
        Scope::Entry(path) => {
            let found = match backup.find_entry(&path, Digests::Required) {
                Ok(Some(entry)) => Ok(entry),
                Ok(None) => return Ok(()),
                Err(error) => Err(error),
            };
            send_in_batches(tx, Reply::Entries, std::iter::once(found))
        }
        Scope::Children(dir) => {
            let children = Selection::Children {
                dir: &dir,
                from: b"",
            };
            send_in_batches(tx, Reply::Entries, backup.list(children, Digests::IfKnown)?)
        }
        Scope::Subtrees { tops, hashed } => {
            let tops = distinct_tops(tops)?;
            let digests = if hashed {
                Digests::Required
            } else {
                Digests::IfKnown
            };
            send_in_batches(
                tx,
                Reply::Entries,
                backup.list(Selection::Subtrees(&tops), digests)?,
            )
        }
    }
}

/// The paths in order, less those that lie within another.
fn distinct_tops(paths: Batch<RelPath>) -> Result<Vec<RelPath>, Error> {
    let mut tops = Vec::new();
    for path in paths {
        tops.push(path?);
        if tops.len() > MOST_PATHS {
            return Err(TooManyPaths.into());
        }
    }
    tops.sort();
    tops.dedup_by(|later, earlier| later.is_within(earlier));
    Ok(tops)
}

/// Sends `items` in the replies that `reply_of` makes. Damage is reported, and the answer goes on.
fn send_in_batches<T: Serialize>(
    tx: &Sender,
    reply_of: fn(Batch<T>) -> Reply,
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
            tx.send(&reply_of(std::mem::take(&mut batch)))?;
        }
    }
    if !batch.is_empty() {
        tx.send(&reply_of(batch))?;
    }
    Ok(())
}
