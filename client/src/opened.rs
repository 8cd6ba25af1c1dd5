//! Reading from a store: its records, and the entries and content of one backup.
//!
//! A session has at most one backup open, and every request for entries or content is about that.

mod stream;
mod suspects;

use std::fmt::Display;

use hbackup_os_core::{Spool, SpoolReader};
use hbackup_proto_core::listing::Validator;
use hbackup_proto_core::wire::{Addition, Batch, Feature, Opened, Reply, Request, Scope, Selector};
use hbackup_proto_core::{Counts, Entry, Record, RelPath, State, Status};
use hbackup_terminal as terminal;

pub(crate) use self::stream::stream_file;
pub(crate) use self::suspects::confirm_damage;
use crate::connect::Session;
use crate::error::CommandError;
use crate::{Error, Result};

/// A session that reads. Damage that the server reports on the way is no error: it is printed and
/// noted in `status`, and what is sound still arrives.
pub(crate) struct StoreReader {
    pub(crate) session: Session,
    /// It is `Damage` once any has been reported, and `Done` until then.
    pub(crate) status: Status,
}

/// What a server lists of its store.
#[derive(Default)]
pub(crate) struct ListedCatalog {
    /// The records, oldest first.
    pub(crate) records: Vec<Record>,
    /// Some of the paths under `data/` that have no record.
    pub(crate) unrecorded: Vec<RelPath>,
}

impl StoreReader {
    pub(crate) fn new(session: Session) -> StoreReader {
        StoreReader {
            session,
            status: Status::Done,
        }
    }

    pub(crate) fn catalog(&mut self) -> Result<ListedCatalog> {
        let mut catalog = ListedCatalog::default();
        self.session.send(&Request::List)?;
        while let Some(reply) = self.next_reply()? {
            match reply {
                Reply::Records(batch) => {
                    for record in batch {
                        catalog.records.push(record?);
                    }
                }
                Reply::Unrecorded(paths) => catalog.unrecorded = paths,
                _ => return Err(Error::out_of_turn()),
            }
        }
        Ok(catalog)
    }

    /// Opens a backup for the requests that follow.
    pub(crate) fn open(&mut self, selector: Selector) -> Result<Opened> {
        self.session.send(&Request::Open(selector))?;
        let Reply::Opened(opened) = self.session.receive()? else {
            return Err(Error::out_of_turn());
        };
        if let Some(damage) = &opened.damage {
            self.report_damage(damage);
        }
        Ok(*opened)
    }

    /// Hands `take` the entries of the open backup that are in `scope`. They are not checked, so
    /// they are fit only to be printed.
    pub(crate) fn entries(
        &mut self,
        scope: Scope,
        mut take: impl FnMut(Entry) -> Result<()>,
    ) -> Result<()> {
        self.session.send(&Request::Entries(scope))?;
        while let Some(reply) = self.next_reply()? {
            let Reply::Entries(batch) = reply else {
                return Err(Error::out_of_turn());
            };
            for entry in batch {
                take(entry?)?;
            }
        }
        Ok(())
    }

    /// Hands `take` the listing of `tops` in the open backup, with the digests of all files. Each
    /// entry is checked to be part of a tree, since neither a manifest nor a server is trusted.
    pub(crate) fn listing(
        &mut self,
        tops: &[RelPath],
        mut take: impl FnMut(Entry) -> Result<()>,
    ) -> Result<()> {
        let scope = Scope::Subtrees {
            tops: tops.iter().cloned().collect(),
            hashed: true,
        };
        let mut validator = Validator::default();
        self.entries(scope, |entry| {
            validator.admit(&entry)?;
            take(entry)
        })?;
        Ok(validator.finish()?)
    }

    /// As `listing`, into a spool. It also counts the entries.
    pub(crate) fn spooled_listing(
        &mut self,
        tops: &[RelPath],
    ) -> Result<(SpoolReader<Entry>, Counts)> {
        let mut spool = Spool::anywhere();
        let mut counts = Counts::default();
        self.listing(tops, |entry| {
            counts.add(&entry);
            spool.push(&entry)?;
            Ok(())
        })?;
        Ok((spool.finish()?, counts))
    }

    /// The next reply to a request that is answered by several, or `None` at their end. Reports of
    /// damage are dealt with here.
    pub(crate) fn next_reply(&mut self) -> Result<Option<Reply>> {
        loop {
            match self.session.receive()? {
                Reply::End => return Ok(None),
                Reply::Damage(what) => self.report_damage(what),
                reply => return Ok(Some(reply)),
            }
        }
    }

    fn report_damage(&mut self, what: impl Display) {
        terminal::warn(what);
        self.status = self.status.worst(Status::Damage);
    }
}

/// The entries of the open backup whose content is marked as damaged. There are none if the server
/// cannot tell.
pub(crate) fn marked_entries(reader: &mut StoreReader) -> Result<SpoolReader<Entry>> {
    if !reader.session.has(Feature::Suspect) {
        return Ok(SpoolReader::empty());
    }
    // To name no suspects is to ask for the marks.
    let no_suspects = Addition::Suspect(Batch::default());
    reader.session.send_addition(&no_suspects)?;
    let mut marked = Spool::anywhere();
    while let Some(reply) = reader.next_reply()? {
        let Reply::Entries(batch) = reply else {
            return Err(Error::out_of_turn());
        };
        marked.append(&batch)?;
    }
    Ok(marked.finish()?)
}

/// Whether a backup holds only some files on purpose.
pub(crate) fn is_subset(opened: &Opened) -> bool {
    let record = opened.record.as_ref();
    record.is_some_and(|record| record.state == State::Subset)
}

/// The error for a path that a backup does not have.
pub(crate) fn no_such_path(opened: &Opened, path: &RelPath) -> Error {
    let backup = backup_title(opened);
    let path = path.clone();
    if is_subset(opened) {
        CommandError::NotInSubset { backup, path }.into()
    } else {
        CommandError::NoSuchPath { backup, path }.into()
    }
}

/// Names the backup of `record`. The id alone would not do, since a replica can have the id of
/// another user's or host's backup.
pub(crate) fn selector_of(record: &Record) -> Selector {
    Selector {
        text: record.id.as_str().into(),
        user: Some(record.user.clone()),
        host: Some(record.host.clone()),
    }
}

/// What messages call a backup: its id, or the path of a tree that has none.
pub(crate) fn backup_title(opened: &Opened) -> String {
    match &opened.record {
        Some(record) => record.id.to_string(),
        None => format!("data/{}", opened.tree),
    }
}
