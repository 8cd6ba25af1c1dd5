//! What a client asks a backup to be.

use hbackup_proto_core::wire::{self, Base, Job, Purpose};
use hbackup_proto_core::{BackupId, Counts, Label, Record, Series, Sha256, State, limits};
use jiff::{SignedDuration, Timestamp};

use crate::{Error, Result};

/// How far ahead of this machine's clock a replica's times may be.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);
/// The most bytes in the description of a source.
const LONGEST_SOURCE: usize = limits::PATH;
/// The highest number that a replica may have in its series. It leaves room to count on.
const HIGHEST_SEQUENCE: u64 = 1 << 48;

/// A backup that is about to begin.
pub struct Plan {
    /// The user who has logged in.
    pub user: Label,
    pub purpose: Purpose,
    /// The earlier backup against which the client would like to send its changes.
    pub base: Option<Base>,
    /// Whether only content that this series already holds counts as being there. Otherwise the
    /// writer of a series that is served over HTTP could expose any content whose digests it knows.
    pub isolated: bool,
}

impl Plan {
    /// The series that the backup will join.
    pub fn series(&self) -> Series {
        self.record(Timestamp::UNIX_EPOCH).series()
    }

    /// The record as far as it is known before the backup. It is an error if the client has asked
    /// for one that cannot be kept.
    #[doc(hidden)]
    pub fn checked_record(&self) -> Result<Record> {
        let now = Timestamp::now();
        let record = self.record(now);
        if record.source.len() > LONGEST_SOURCE || record.sequence > HIGHEST_SEQUENCE {
            return Err(wire::Error::malformed("a field of the backup is too large").into());
        }
        if record.time.max(record.finished) > now + CLOCK_SKEW {
            return Err(FromTheFuture(record.id).into());
        }
        Ok(record)
    }

    fn record(&self, now: Timestamp) -> Record {
        match &self.purpose {
            Purpose::Backup(job) => self.new_record(job, now),
            Purpose::Sync { job, .. } => Record {
                sync: true,
                ..self.new_record(job, now)
            },
            Purpose::Replica(original) => Record {
                received: Some(now),
                ..Record::clone(original)
            },
        }
    }

    /// The record of an empty backup. The commit fills in the rest.
    fn new_record(&self, job: &Job, now: Timestamp) -> Record {
        Record {
            id: BackupId::new(now),
            sequence: 1,
            name: job.name.clone(),
            user: self.user.clone(),
            host: job.host.clone(),
            sync: false,
            source: job.source.clone(),
            time: now,
            finished: now,
            received: None,
            state: State::Complete,
            counts: Counts::default(),
            added: 0,
            // A store that keeps no trees leaves this as it is.
            tree: job.name.path().clone(),
            manifest: Sha256([0; 32]),
        }
    }
}

/// A replica that would stay the newest of its series until this machine's clock has caught up.
#[derive(Debug, thiserror::Error)]
#[error("the backup {0} is refused: its time is in the future; check the clocks of both machines")]
struct FromTheFuture(BackupId);

impl From<FromTheFuture> for Error {
    fn from(error: FromTheFuture) -> Error {
        Error::Unacceptable(error.to_string())
    }
}
