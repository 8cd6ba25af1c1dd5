//! The progress of a replication. What the receiver lacks of a backup is known only when that is
//! sent, so until then it is taken to be what was new to the source.

use std::io::{self, IsTerminal};

use hbackup_proto_core::Record;
use hbackup_proto_core::wire::{Frame, Parcel, Piece};
use hbackup_terminal::Progress;
use parking_lot::Mutex;

/// Bytes of content.
#[derive(Default)]
struct Totals {
    /// Asked for in the backups that are done.
    done: u64,
    /// Guessed for the backup that is being sent.
    guessed: u64,
    /// Asked for in that backup so far.
    asked: u64,
    /// Guessed for the backups after it.
    ahead: u64,
}

pub(super) struct Meter {
    progress: Progress,
    /// Counting takes a decompression of each parcel.
    is_shown: bool,
    totals: Mutex<Totals>,
}

impl Meter {
    pub(super) fn start(is_wanted: bool) -> Meter {
        Meter {
            progress: Progress::start("replicating", is_wanted),
            is_shown: is_wanted && io::stderr().is_terminal(),
            totals: Mutex::default(),
        }
    }

    fn update(&self, change: impl FnOnce(&mut Totals)) {
        let mut totals = self.totals.lock();
        change(&mut totals);
        let current = totals.guessed.max(totals.asked);
        self.progress
            .estimate(totals.done as f64 + current as f64 + totals.ahead as f64);
    }

    /// Counts a backup that is going to be sent.
    pub(super) fn plan(&self, record: &Record) {
        self.update(|totals| totals.ahead = totals.ahead.saturating_add(record.added));
    }

    /// The turn of a backup that was planned has come.
    pub(super) fn begin(&self, record: &Record) {
        self.update(|totals| {
            totals.done = totals.done.saturating_add(totals.asked);
            totals.guessed = record.added;
            totals.asked = 0;
            totals.ahead = totals.ahead.saturating_sub(record.added);
        });
    }

    pub(super) fn asked(&self, bytes: u64) {
        self.update(|totals| totals.asked = totals.asked.saturating_add(bytes));
    }

    /// Counts the content in a parcel. If it is invalid, the receiver will say so.
    pub(super) fn passed(&self, frame: &Frame) {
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
