//! What the order depends on in one record, and what its id shows about the store that took it.
//!
//! The four digits at the end of an id look random, but only a store's first are. For each later
//! id, of whichever series, the store adds [`SUFFIX_STEP`] to the last. So to divide a suffix by
//! that step gives a *counter*, which goes up by one with each backup that the store takes:
//!
//! ```text
//! suffix:   0000  9e37  3c6e  daa5
//! counter:     0     1     2     3
//! ```
//!
//! Each store's counter starts at a random value, and wraps at 2^16. If one record's counter is a
//! little ahead of another's, then very likely one store took both, and took that one later.

use hbackup_proto_core::{BackupId, Record};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// What a store adds to the suffix of one id to get the next.
const SUFFIX_STEP: u16 = 0x9e37;
/// To multiply by this divides by `SUFFIX_STEP`, in numbers that wrap at 2^16.
const SUFFIX_STEP_INVERSE: u16 = 0x7787;
const _: () = assert!(SUFFIX_STEP.wrapping_mul(SUFFIX_STEP_INVERSE) == 1);

/// The hexadecimal digits in an id's suffix.
const SUFFIX_DIGITS: usize = 4;

/// Ids that are at most this many steps apart count as one store's. The steps between them went to
/// other series, or to backups that have been removed. The ids of two stores are so close once in a
/// thousand times.
const MOST_STEPS_IN_ONE_STORE: u16 = 64;

/// All that the order depends on in one record.
///
/// Keys compare field by field, and so by their numbers first. That is not the order of the series,
/// but only how it breaks ties. The cache of a series' tip stores a key, so its fields must stay as
/// they are.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct OrderKey {
    /// The backup's number in its series.
    pub sequence: u64,
    /// When it began, by the clock of the store that took it.
    pub time: Timestamp,
    /// How many ids that store had made by then, counted from a random start.
    #[serde(rename = "turn")]
    pub(super) id_counter: u16,
    /// Whether another store took it.
    pub is_replica: bool,
}

impl OrderKey {
    pub fn of(record: &Record) -> OrderKey {
        let id = record.id.as_str();
        let digits = &id[id.len() - SUFFIX_DIGITS..];
        let suffix = u16::from_str_radix(digits, 16).unwrap_or_default();
        OrderKey {
            sequence: record.sequence,
            time: record.time,
            id_counter: suffix.wrapping_mul(SUFFIX_STEP_INVERSE),
            is_replica: record.received.is_some(),
        }
    }

    /// Whether the backup has a number, as all but adopted trees do.
    pub fn is_numbered(&self) -> bool {
        self.sequence > 0
    }

    /// Whether the numbers and the ids show that one store took `earlier`, and soon afterwards this
    /// backup. The times play no part in that.
    pub fn follows(&self, earlier: &OrderKey) -> bool {
        let is_id_close = (1..=MOST_STEPS_IN_ONE_STORE).contains(&self.id_steps_after(earlier));
        self.sequence > earlier.sequence && is_id_close
    }

    /// Whether this backup's number is exactly one more than that of `earlier`.
    pub fn is_next_number_after(&self, earlier: &OrderKey) -> bool {
        self.sequence.checked_sub(1) == Some(earlier.sequence)
    }

    /// An id for a backup at `time`, whose suffix comes `steps` after this one's. With that, a
    /// store makes a new backup follow this one even while its clock is behind.
    pub fn id_after(&self, steps: u16, time: Timestamp) -> BackupId {
        let counter = self.id_counter.wrapping_add(steps);
        BackupId::with_suffix(time, counter.wrapping_mul(SUFFIX_STEP))
    }

    /// How many steps lead from the id of `earlier` to this one's.
    pub(super) fn id_steps_after(&self, earlier: &OrderKey) -> u16 {
        self.id_counter.wrapping_sub(earlier.id_counter)
    }
}
