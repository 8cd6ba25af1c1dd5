//! The store that is replicated: opens one backup after another there.

use hbackup_os_core::Spool;
use hbackup_proto_core::wire::{Advice, Reply, Request, Selector};
use hbackup_proto_core::{Record, RelPath};

use crate::cache::{Item, Items};
use crate::connect::Connector;
use crate::opened::{Reading, selector_of};
use crate::{Error, Result};

pub(super) struct Source<'a> {
    connector: &'a Connector,
    /// None while it is in use, and after a failure.
    reading: Option<Reading>,
}

impl<'a> Source<'a> {
    pub(super) fn new(connector: &'a Connector, reading: Reading) -> Source<'a> {
        Source {
            connector,
            reading: Some(reading),
        }
    }

    /// Takes back a connection whose last exchange has ended well.
    pub(super) fn put_back(&mut self, reading: Reading) {
        self.reading = Some(reading);
    }

    /// Returns a connection that has the backup open, and the backup's listing. `None` if the
    /// store no longer has it.
    pub(super) fn open(&mut self, record: &Record) -> Result<Option<(Reading, Items)>> {
        let mut reading = match self.reading.take() {
            Some(reading) => reading,
            None => Reading::new(self.connector.connect()?),
        };
        // The first release, which has no features, must search its catalog for the id.
        let is_first_release = reading.session.welcome.features == 0;
        let selector = if is_first_release {
            selector_of(record)
        } else {
            Selector::exactly(record)
        };
        reading.session.send(&Request::Open(selector))?;
        let opened = match reading.session.receive() {
            Ok(Reply::Opened(opened)) => opened,
            Ok(_) => return Err(Error::out_of_turn()),
            // A server gives this advice here only for a backup that it does not have.
            Err(error) if error.advice() == Advice::SkipBackup => return Ok(None),
            Err(error) => return Err(error),
        };
        if let Some(damage) = opened.damage {
            return Err(Error::Damage(damage));
        }
        let mut spool = Spool::anywhere();
        reading.listing(&[RelPath::root()], |entry| {
            spool.push(&Item::unstamped(entry)).map_err(Error::from)
        })?;
        let listing = spool.finish()?;
        Ok(Some((reading, listing)))
    }
}
