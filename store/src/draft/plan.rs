//! What a client asks a backup to be.

use hbackup_proto_core::wire::{Base, Job, Purpose};
use hbackup_proto_core::{BackupId, Label, Record, Series, Sha256, State, limits};
use jiff::{SignedDuration, Timestamp};

use crate::{Error, Result};

/// How far ahead of this machine's clock a replica's times may be.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);
/// Bytes in the description of a source.
const SOURCE: usize = limits::PATH;

pub struct Plan {
    pub user: Label,
    pub purpose: Purpose,
    pub base: Option<Base>,
    /// Only content that this series already holds counts as being there. Otherwise the writer of a
    /// published series could publish any content whose digests it knows.
    pub isolated: bool,
}

impl Plan {
    /// The record as far as it is known before the backup.
    fn record(&self, now: Timestamp) -> Record {
        let (Job { name, host, source }, sync) = match self.purpose.clone() {
            Purpose::Backup(job) => (job, false),
            Purpose::Sync { job, .. } => (job, true),
            Purpose::Replica(record) => {
                return Record {
                    received: Some(now),
                    ..*record
                };
            }
        };
        Record {
            id: BackupId::new(now),
            sequence: 1,
            tree: name.path().clone(),
            name,
            user: self.user.clone(),
            host,
            sync,
            source,
            time: now,
            finished: now,
            received: None,
            state: State::Complete,
            counts: Default::default(),
            added: 0,
            manifest: Sha256([0; 32]),
        }
    }

    /// That record, unless the client has asked for one that cannot be kept.
    pub(super) fn checked_record(&self) -> Result<Record> {
        let now = Timestamp::now();
        let record = self.record(now);
        if record.source.len() > SOURCE || record.sequence > 1 << 48 {
            return Err(hbackup_proto_core::wire::Error::malformed(
                "a field of the backup is too large",
            )
            .into());
        }
        if record.time.max(record.finished) > now + CLOCK_SKEW {
            let why = "its time is in the future; check the clocks of both machines";
            return Err(Error::Unacceptable(format!(
                "the backup {} is refused: {why}",
                record.id
            )));
        }
        Ok(record)
    }

    pub fn series(&self) -> Series {
        self.record(Timestamp::UNIX_EPOCH).series()
    }
}
