//! Reading from a store: its records, and the entries and content of one backup.

mod stream;
mod suspects;

use hbackup_os_core::{Spool, SpoolReader};
use hbackup_proto_core::listing::Validator;
use hbackup_proto_core::wire::{Opened, Reply, Request, Scope, Selector};
use hbackup_proto_core::{Counts, Entry, Record, RelPath, State, Status};
use hbackup_terminal as terminal;

pub(crate) use self::stream::stream;
pub(crate) use self::suspects::{confirm_damage, marked_entries};
use crate::connect::Session;
use crate::{Error, Result};

/// A connection that reads, and whether it has met damage.
pub(crate) struct Reading {
    pub(crate) session: Session,
    pub(crate) status: Status,
}

pub(crate) struct Catalog {
    /// Oldest first.
    pub(crate) records: Vec<Record>,
    /// Some of the paths under `data/` that have no record.
    pub(crate) unrecorded: Vec<RelPath>,
}

impl Reading {
    pub(crate) fn new(session: Session) -> Reading {
        Reading {
            session,
            status: Status::Done,
        }
    }

    pub(crate) fn damage(&mut self, what: impl std::fmt::Display) {
        terminal::warn(what);
        self.status = self.status.worst(Status::Damage);
    }

    /// Sends a request and hands each reply up to its `End` to `take`. Damage is reported on the way.
    pub(crate) fn ask(
        &mut self,
        request: &Request,
        mut take: impl FnMut(Reply) -> Result<()>,
    ) -> Result<()> {
        self.session.send(request)?;
        loop {
            match self.session.receive()? {
                Reply::End => return Ok(()),
                Reply::Damage(what) => self.damage(what),
                reply => take(reply)?,
            }
        }
    }

    pub(crate) fn catalog(&mut self) -> Result<Catalog> {
        let (mut records, mut unrecorded) = (Vec::new(), Vec::new());
        self.ask(&Request::List, |reply| match reply {
            Reply::Records(batch) => Ok(batch
                .into_iter()
                .try_for_each(|record| record.map(|it| records.push(it)))?),
            Reply::Unrecorded(paths) => {
                unrecorded = paths;
                Ok(())
            }
            _ => Err(Error::out_of_turn()),
        })?;
        Ok(Catalog {
            records,
            unrecorded,
        })
    }

    /// Opens a backup for the requests that follow.
    pub(crate) fn open(&mut self, selector: Selector) -> Result<Opened> {
        self.session.send(&Request::Open(selector))?;
        let Reply::Opened(opened) = self.session.receive()? else {
            return Err(Error::out_of_turn());
        };
        opened.damage.iter().for_each(|damage| self.damage(damage));
        Ok(*opened)
    }

    pub(crate) fn entries(
        &mut self,
        scope: Scope,
        mut take: impl FnMut(Entry) -> Result<()>,
    ) -> Result<()> {
        self.ask(&Request::Entries(scope), |reply| match reply {
            Reply::Entries(batch) => batch.into_iter().try_for_each(|entry| take(entry?)),
            _ => Err(Error::out_of_turn()),
        })
    }

    /// Hands over the listing of `tops` in the open backup, each entry checked to be part of a tree:
    /// neither a manifest nor a server is trusted.
    pub(crate) fn listing(
        &mut self,
        tops: &[RelPath],
        mut take: impl FnMut(Entry) -> Result<()>,
    ) -> Result<()> {
        let mut validator = Validator::default();
        self.entries(
            Scope::Subtrees {
                tops: tops.iter().cloned().collect(),
                hashed: true,
            },
            |entry| {
                validator.admit(&entry)?;
                take(entry)
            },
        )?;
        Ok(validator.finish()?)
    }

    /// As `listing`, into a spool.
    pub(crate) fn spooled_listing(
        &mut self,
        tops: &[RelPath],
    ) -> Result<(SpoolReader<Entry>, Counts)> {
        let (mut spool, mut counts) = (Spool::anywhere(), Counts::default());
        self.listing(tops, |entry| {
            counts.add(&entry);
            spool.push(&entry).map_err(Error::from)
        })?;
        Ok((spool.finish()?, counts))
    }
}

pub(crate) fn is_subset(opened: &Opened) -> bool {
    opened
        .record
        .as_ref()
        .is_some_and(|record| record.state == State::Subset)
}

pub(crate) fn no_such_path(opened: &Opened, path: &RelPath) -> Error {
    let hint = match is_subset(opened) {
        true => "it is a subset, and `hbackup find` shows which backups have a file",
        false => "a path starts below the backup's top, as `hbackup ls` shows it",
    };
    Error::Failed(format!("{} has no {path}; {hint}", title(opened)))
}

/// A replica can have the id of another user's or host's backup.
pub(crate) fn selector_of(Record { id, user, host, .. }: &Record) -> Selector {
    Selector {
        text: id.as_str().into(),
        user: Some(user.clone()),
        host: Some(host.clone()),
    }
}

/// A backup's id, or the path of a tree that has none.
pub(crate) fn title(opened: &Opened) -> String {
    opened.record.as_ref().map_or_else(
        || format!("data/{}", opened.tree),
        |record| record.id.to_string(),
    )
}
