//! The progress bar of a replication.
//!
//! What the receiver lacks of a backup is known only while that is sent. Until then it is guessed
//! to be what was new to the source when that took the backup.

use std::io::{self, IsTerminal};

use hbackup_proto_core::Record;
use hbackup_proto_core::wire::{Frame, Parcel, Piece};
use hbackup_terminal::Progress;
use parking_lot::Mutex;

pub(super) struct ReplicationMeter {
    progress: Progress,
    /// Whether anyone sees the bar. Counting has a price, as it must decompress each parcel.
    is_shown: bool,
    expected: Mutex<ExpectedBytes>,
}

/// The bytes of content that the whole replication is expected to carry.
#[derive(Default)]
struct ExpectedBytes {
    /// What was asked for in the backups that are done.
    done: u64,
    /// What was guessed for the backup that is being sent.
    guessed: u64,
    /// What has been asked for in that backup so far.
    asked: u64,
    /// What is guessed for the backups after it.
    ahead: u64,
}

impl ExpectedBytes {
    fn total(&self) -> f64 {
        let current = self.guessed.max(self.asked);
        self.done as f64 + current as f64 + self.ahead as f64
    }
}

impl ReplicationMeter {
    /// The bar is shown if it is wanted, and standard error is a terminal.
    pub(super) fn start(is_wanted: bool) -> ReplicationMeter {
        ReplicationMeter {
            progress: Progress::start("replicating", is_wanted),
            is_shown: is_wanted && io::stderr().is_terminal(),
            expected: Mutex::default(),
        }
    }

    /// Counts a backup that is going to be sent.
    pub(super) fn plan(&self, record: &Record) {
        let mut expected = self.expected.lock();
        expected.ahead = expected.ahead.saturating_add(record.added);
        self.progress.estimate(expected.total());
    }

    /// Ends the previous backup, and begins one that was planned.
    pub(super) fn begin(&self, record: &Record) {
        let mut expected = self.expected.lock();
        expected.done = expected.done.saturating_add(expected.asked);
        expected.guessed = record.added;
        expected.asked = 0;
        expected.ahead = expected.ahead.saturating_sub(record.added);
        self.progress.estimate(expected.total());
    }

    /// Counts content that the receiver has asked for.
    pub(super) fn count_asked(&self, bytes: u64) {
        let mut expected = self.expected.lock();
        expected.asked = expected.asked.saturating_add(bytes);
        self.progress.estimate(expected.total());
    }

    /// Counts the content in a parcel. If that is invalid, the receiver will say so.
    pub(super) fn count_passed(&self, frame: &Frame) {
        if !self.is_shown {
            return;
        }
        let Ok(parcel) = Parcel::decode(frame.clone()) else {
            return;
        };
        for (piece, bytes) in parcel.pieces() {
            match piece {
                Piece::Zeros { len, .. } => self.progress.advance(u64::from(*len)),
                _ => self.progress.advance(bytes.len() as u64),
            }
        }
    }
}
