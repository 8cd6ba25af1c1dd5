//! The store that is replicated, in which one backup after another is opened.

use hbackup_os_core::Spool;
use hbackup_proto_core::wire::{Advice, Reply, Request, Selector};
use hbackup_proto_core::{Record, RelPath};

use crate::cache::{ListingItem, SpooledListing};
use crate::connect::{Connector, Session};
use crate::error::CommandError;
use crate::opened::{StoreReader, selector_of};
use crate::{Error, Result};

/// It lends out its one session. If that is not given back, it makes a new one.
pub(super) struct SourceStore<'a> {
    connector: &'a Connector,
    /// It is `None` while it is lent out, and after a failure.
    reader: Option<StoreReader>,
}

/// A backup at the source, and the session that has it open.
pub(super) struct SourceBackup {
    pub(super) reader: StoreReader,
    pub(super) listing: SpooledListing,
}

impl<'a> SourceStore<'a> {
    pub(super) fn new(connector: &'a Connector, reader: StoreReader) -> SourceStore<'a> {
        SourceStore {
            connector,
            reader: Some(reader),
        }
    }

    /// Opens a backup and fetches its listing. Returns `None` if the store has removed it.
    pub(super) fn open(&mut self, record: &Record) -> Result<Option<SourceBackup>> {
        let mut reader = match self.reader.take() {
            Some(reader) => reader,
            None => StoreReader::new(self.connector.connect()?),
        };
        let selector = selector_for(&reader.session, record);
        reader.session.send(&Request::Open(selector))?;
        let opened = match reader.session.receive() {
            Ok(Reply::Opened(opened)) => opened,
            Ok(_) => return Err(Error::out_of_turn()),
            // A server gives this advice here only for a backup that it does not have.
            Err(error) if error.advice() == Advice::SkipBackup => return Ok(None),
            Err(error) => return Err(error),
        };
        if let Some(damage) = opened.damage {
            return Err(CommandError::DamagedBackup(damage).into());
        }

        let mut spool = Spool::anywhere();
        reader.listing(&[RelPath::root()], |entry| {
            spool.push(&ListingItem::unstamped(entry))?;
            Ok(())
        })?;
        let listing = spool.finish()?;
        Ok(Some(SourceBackup { reader, listing }))
    }

    /// Takes back a session whose last exchange has ended well.
    pub(super) fn put_back(&mut self, reader: StoreReader) {
        self.reader = Some(reader);
    }
}

/// The quickest way to name a backup that this server understands. One of the first release, which
/// has no features, must search its catalog for the id.
fn selector_for(session: &Session, record: &Record) -> Selector {
    let is_first_release = session.welcome.features == 0;
    if is_first_release {
        selector_of(record)
    } else {
        Selector::exactly(record)
    }
}
