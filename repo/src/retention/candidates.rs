//! The backups that are considered. Their records wait in a spool, and memory holds only what the
//! rules look at.

use std::collections::HashMap;

use hbackup_os_core::{Spool, SpoolReader};
use hbackup_proto_core::{Record, Series, Sha256, State};
use jiff::Timestamp;

use crate::{Error, Order, Place};

/// How a backup was made, as far as its record shows.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// From a path that its NAME could have been taken from.
    NamingPath,
    /// From a path, under a NAME that was given.
    OtherPath,
    /// A state of a synced folder.
    Sync,
    /// From a pipe or a command, by `adopt`, or of what a sync replaced.
    NoPath,
}

impl Origin {
    fn of(record: &Record) -> Origin {
        if record.sync && !record.is_saved_by_sync() {
            return Origin::Sync;
        }
        if record.sync || !record.source.starts_with(b"/") {
            return Origin::NoPath;
        }
        if record.is_named_by_path() {
            Origin::NamingPath
        } else {
            Origin::OtherPath
        }
    }
}

pub struct Candidate {
    pub place: Place,
    pub received: Option<Timestamp>,
    pub state: State,
    pub origin: Origin,
    /// Whether its NAME has a digit, as one does that is made from a date or a count.
    pub has_numbered_name: bool,
    /// The same number for each backup of one series.
    pub series: u32,
    /// The same number for each backup of one user, host and source.
    pub source: u32,
}

/// Collects records. Those of one series must come together.
pub struct Collector {
    spool: Spool<Record>,
    all: Vec<Candidate>,
    last_series: Option<Series>,
    series_count: u32,
    sources: HashMap<Sha256, u32>,
    series_width: usize,
}

pub struct Candidates {
    /// Series by series.
    pub all: Vec<Candidate>,
    /// In the same order.
    pub records: SpoolReader<Record>,
    /// The characters in the longest description of a series.
    pub series_width: usize,
}

impl Collector {
    pub fn new() -> Result<Collector, Error> {
        Ok(Collector {
            spool: Spool::anywhere(),
            all: Vec::new(),
            last_series: None,
            series_count: 0,
            sources: HashMap::new(),
            series_width: 0,
        })
    }

    pub fn add(&mut self, record: &Record) -> Result<(), Error> {
        let series = record.series();
        if self.last_series.as_ref() != Some(&series) {
            self.series_width = self.series_width.max(series.to_string().chars().count());
            self.series_count += 1;
            self.last_series = Some(series);
        }
        let source_count = self.sources.len() as u32;
        self.all.push(Candidate {
            place: Place::of(record),
            received: record.received,
            state: record.state,
            origin: Origin::of(record),
            has_numbered_name: record.name.path().as_bytes().iter().any(u8::is_ascii_digit),
            series: self.series_count,
            source: *self.sources.entry(record.folder()).or_insert(source_count),
        });
        self.spool.push(record).map_err(Error::from)
    }

    pub fn finish(self) -> Result<Candidates, Error> {
        let records = self.spool.finish()?;
        Ok(Candidates {
            all: self.all,
            records,
            series_width: self.series_width,
        })
    }
}

/// Calls `visit` for each series, with the index of its first backup, its backups and their order.
pub(super) fn each_series(all: &[Candidate], mut visit: impl FnMut(usize, &[Candidate], &Order)) {
    let mut start = 0;
    for series in all.chunk_by(|a, b| a.series == b.series) {
        let places: Vec<Place> = series.iter().map(|candidate| candidate.place).collect();
        visit(start, series, &Order::of(&places));
        start += series.len();
    }
}

/// The indices of all the backups, oldest first: by time, except that each series keeps its order.
pub fn oldest_first(all: &[Candidate]) -> Vec<usize> {
    let mut timed = Vec::with_capacity(all.len());
    each_series(all, |start, series, order| {
        let mut latest = Timestamp::MIN;
        for &index in order.oldest_first() {
            latest = latest.max(series[index].place.time);
            timed.push((latest, start + index));
        }
    });
    timed.sort_by_key(|(time, _)| *time);
    timed.into_iter().map(|(_, index)| index).collect()
}
