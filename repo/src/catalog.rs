//! The records of a store or of one series, in order, with those that cannot be read.

mod order;

use std::fmt;

use hbackup_proto_core::show::Text;
use hbackup_proto_core::{BackupId, Record, RelPath, Series, Sha256};
use jiff::Timestamp;

pub use self::order::{OrderKey, SeriesOrder};

/// The most bytes of a user, a host or a NAME that appear in a series' key.
const LONGEST_PART: usize = 64;

/// The name under which a store files the records of a series. It starts with words that a person
/// can read, and ends with a digest that makes it unique.
pub fn series_key(series: &Series) -> String {
    let name = series.name.path().as_bytes();
    let parts: Vec<&[u8]> = match &series.owner {
        Some((user, host)) => vec![user.as_str().as_bytes(), host.as_str().as_bytes(), name],
        None => vec![b"sync", name],
    };
    let mut key = String::new();
    for part in &parts {
        key.push_str(&readable(part));
        key.push('+');
    }
    let digest = Sha256::of(&parts.join(&0)).to_string();
    key + &digest[..16]
}

/// As much of `part` as is safe in a file's name.
fn readable(part: &[u8]) -> String {
    let mut text = String::new();
    for character in String::from_utf8_lossy(part).chars() {
        let is_safe = character.is_alphanumeric() || "-_.".contains(character);
        text.push(if is_safe { character } else { '_' });
    }
    text.truncate(text.floor_char_boundary(LONGEST_PART));
    text.trim_start_matches(['.', '-']).to_owned()
}

/// A record that is damaged or lost. Only its place in the store says whose it was.
#[derive(Clone, Debug)]
pub struct Unreadable {
    series_key: String,
    pub id: BackupId,
    cause: String,
}

impl Unreadable {
    #[doc(hidden)]
    pub fn new(series_key: &str, id: BackupId, cause: impl fmt::Display) -> Unreadable {
        Unreadable {
            series_key: series_key.to_owned(),
            id,
            cause: cause.to_string(),
        }
    }

    #[doc(hidden)]
    pub fn series_key(&self) -> &str {
        &self.series_key
    }

    /// Where the record is, from the top of the store.
    pub fn path(&self) -> String {
        let series = Text(self.series_key.as_bytes());
        format!("backups/{series}/{}.json", self.id)
    }

    pub fn is_in(&self, series: &Series) -> bool {
        self.series_key == series_key(series)
    }
}

impl fmt::Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the record {} is damaged: {}", self.path(), self.cause)
    }
}

/// The records of a store, or some of them.
#[derive(Default)]
pub struct Catalog {
    /// They are oldest first: by time, except that each series keeps its own order.
    pub records: Vec<Record>,
    pub unreadable: Vec<Unreadable>,
    /// The paths of what lies among the records, and is none.
    pub strays: Vec<RelPath>,
}

impl Catalog {
    /// Adds all that `part` holds. The records are out of order until `sort` is called.
    #[doc(hidden)]
    pub fn append(&mut self, part: Catalog) {
        self.records.extend(part.records);
        self.unreadable.extend(part.unreadable);
        self.strays.extend(part.strays);
    }

    /// Puts the records in order.
    #[doc(hidden)]
    pub fn sort(&mut self) {
        self.records.sort_by_cached_key(Record::series);
        let mut keys = Vec::with_capacity(self.records.len());
        for series in self.records.chunk_by(|a, b| a.series() == b.series()) {
            let order_keys: Vec<OrderKey> = series.iter().map(OrderKey::of).collect();
            let start = keys.len();
            keys.resize(start + series.len(), (Timestamp::MIN, 0));
            // Among other series, a record counts as no older than the one before it in its own.
            let mut latest = Timestamp::MIN;
            for (rank, &index) in SeriesOrder::of(&order_keys)
                .oldest_first()
                .iter()
                .enumerate()
            {
                latest = latest.max(order_keys[index].time);
                keys[start + index] = (latest, start + rank);
            }
        }
        let records = std::mem::take(&mut self.records);
        let mut keyed: Vec<_> = keys.into_iter().zip(records).collect();
        keyed.sort_unstable_by_key(|(key, _)| *key);
        self.records = keyed.into_iter().map(|(_, record)| record).collect();
    }
}
