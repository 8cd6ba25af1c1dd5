//! A backup in separate steps, for a caller that must see the whole listing before it knows whether
//! there is anything to send.

use hbackup_proto::Record;
use hbackup_proto::wire::Advice;

use super::{Backup, BackupOptions, Observer};
use crate::cache::{Cache, Items};
use crate::connect::{Connection, Connector};
use crate::{Result, legacy};

impl BackupOptions {
    /// The options for a job's later runs, since every file needs reading again only once.
    pub(crate) fn without_rehash(&self) -> BackupOptions {
        BackupOptions { rehash: false, hash_cache: None, ..self.clone() }
    }
}

impl Backup<'_> {
    /// Commits `listing`, the one that `cache` last started, and keeps it there. A lost connection
    /// is the caller's to try again.
    pub(crate) fn commit(
        &self,
        (connector, mut connection): (&Connector, Connection),
        listing: Items,
        cache: &mut Cache,
        observer: &Observer<'_>,
    ) -> Result<Record> {
        let sent = match self.send(&mut connection, &listing, cache.last.as_ref(), observer) {
            Err(error) if error.advice() == Advice::SendEverything => {
                connection = connector.connect()?;
                self.send(&mut connection, &listing, None, observer)
            }
            sent => sent,
        }?;
        observer.count_sent(connection.sender().sent());
        if let Some(file) = &self.options.hash_cache {
            legacy::note_rehash_done(file);
        }
        self.keep(sent, listing, cache, observer)
    }
}
