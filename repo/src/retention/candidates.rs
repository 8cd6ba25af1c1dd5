//! The backups that retention considers. A store may have very many, so their records wait in a
//! spool, and memory holds only what the rules look at.

use std::collections::HashMap;

use hbackup_os_core::{Spool, SpoolReader};
use hbackup_proto_core::{Record, Series, Sha256, State};
use jiff::Timestamp;

use crate::Result;
use crate::catalog::{OrderKey, SeriesOrder};

/// How a backup was made, as far as its record shows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum BackupOrigin {
    /// It is of a path that its NAME could have been taken from.
    NamingPath,
    /// It is of a path, under a NAME that the user gave.
    OtherPath,
    /// It is a state of a synced folder.
    Sync,
    /// It comes from a pipe, a command or `adopt`, or holds the files that a sync replaced.
    NoPath,
}

impl BackupOrigin {
    fn of(record: &Record) -> BackupOrigin {
        if record.sync && !record.is_saved_by_sync() {
            BackupOrigin::Sync
        } else if record.sync || !record.source.starts_with(b"/") {
            BackupOrigin::NoPath
        } else if record.is_named_by_path() {
            BackupOrigin::NamingPath
        } else {
            BackupOrigin::OtherPath
        }
    }
}

/// What the rules need to know of one backup.
pub(super) struct Candidate {
    /// Its time, and whatever else orders it in its series.
    pub(super) order_key: OrderKey,
    /// When it came from another store. It is `None` unless it is a replica.
    pub(super) received: Option<Timestamp>,
    pub(super) state: State,
    pub(super) origin: BackupOrigin,
    /// Whether its NAME has a digit, as one does that is made from a date or a count.
    pub(super) has_numbered_name: bool,
    /// A number that is the same for each backup of one series.
    pub(super) series: u32,
    /// A number that is the same for each backup of one user, host and source.
    pub(super) source: u32,
}

/// All the backups that are considered.
pub struct Candidates {
    /// The backups of each series are together. The rules know a backup by its index here.
    pub(super) all: Vec<Candidate>,
    /// Their records, in the same order.
    pub(super) records: SpoolReader<Record>,
    series_width: usize,
}

/// The part of the candidates that is one series.
pub(super) struct CandidateSeries {
    /// The index of its first candidate.
    pub(super) start: usize,
    order_keys: Vec<OrderKey>,
}

impl CandidateSeries {
    /// Works out the order of its backups, whose indices there count from `start`.
    pub(super) fn order(&self) -> SeriesOrder<'_> {
        SeriesOrder::of(&self.order_keys)
    }
}

impl Candidates {
    /// How many characters the longest description of a series has. With that, a table of the
    /// backups can be printed row by row.
    pub fn series_width(&self) -> usize {
        self.series_width
    }

    /// Each series in turn.
    pub(super) fn series(&self) -> impl Iterator<Item = CandidateSeries> {
        let mut next_start = 0;
        let by_series = self.all.chunk_by(|a, b| a.series == b.series);
        by_series.map(move |members| {
            let start = next_start;
            next_start += members.len();
            let order_keys = members.iter().map(|member| member.order_key).collect();
            CandidateSeries { start, order_keys }
        })
    }

    /// The indices of all the backups, oldest first. That is by their times, except that each
    /// series keeps its own order, even where a clock has gone back.
    pub(super) fn oldest_first(&self) -> Vec<usize> {
        let mut timed = Vec::with_capacity(self.all.len());
        for series in self.series() {
            let mut latest = Timestamp::MIN;
            for &member in series.order().oldest_first() {
                let index = series.start + member;
                latest = latest.max(self.all[index].order_key.time);
                timed.push((latest, index));
            }
        }
        // The sort is stable, which keeps the order among backups that count as equally old.
        timed.sort_by_key(|(time, _)| *time);
        timed.into_iter().map(|(_, index)| index).collect()
    }
}

/// Takes the records of the backups that are to be considered.
pub struct CandidateCollector {
    records: Spool<Record>,
    all: Vec<Candidate>,
    last_series: Option<Series>,
    series_count: u32,
    /// The number of each source, by a digest of its user, host and path.
    sources: HashMap<Sha256, u32>,
    series_width: usize,
}

impl Default for CandidateCollector {
    fn default() -> CandidateCollector {
        CandidateCollector {
            records: Spool::anywhere(),
            all: Vec::new(),
            last_series: None,
            series_count: 0,
            sources: HashMap::new(),
            series_width: 0,
        }
    }
}

impl CandidateCollector {
    /// Adds a backup. The records of one series must come together, in any order among themselves.
    pub fn add(&mut self, record: &Record) -> Result<()> {
        let series = self.number_of_series(record.series());
        let source = self.number_of_source(record);
        let name = record.name.path().as_bytes();
        self.all.push(Candidate {
            order_key: OrderKey::of(record),
            received: record.received,
            state: record.state,
            origin: BackupOrigin::of(record),
            has_numbered_name: name.iter().any(u8::is_ascii_digit),
            series,
            source,
        });
        self.records.push(record)?;
        Ok(())
    }

    pub fn finish(self) -> Result<Candidates> {
        Ok(Candidates {
            all: self.all,
            records: self.records.finish()?,
            series_width: self.series_width,
        })
    }

    fn number_of_series(&mut self, series: Series) -> u32 {
        if self.last_series.as_ref() != Some(&series) {
            let width = series.to_string().chars().count();
            self.series_width = self.series_width.max(width);
            self.series_count += 1;
            self.last_series = Some(series);
        }
        self.series_count
    }

    fn number_of_source(&mut self, record: &Record) -> u32 {
        let next_number = self.sources.len() as u32;
        *self.sources.entry(record.folder()).or_insert(next_number)
    }
}
