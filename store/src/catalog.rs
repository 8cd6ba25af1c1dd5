//! The records of a store or of one series, in order, with those that cannot be read.

use std::fmt;

use hbackup_proto::show::Text;
use hbackup_proto::{BackupId, Record, RelPath, Series};

use crate::records::{directory_of, rank};
use crate::{Result, Store};

#[derive(Clone, Debug)]
pub struct Unreadable {
    pub(crate) series: String,
    pub id: BackupId,
    pub(crate) why: String,
}

impl Unreadable {
    pub fn path(&self) -> String {
        format!("backups/{}/{}.json", Text(self.series.as_bytes()), self.id)
    }

    pub fn is_in(&self, series: &Series) -> bool {
        self.series == directory_of(series)
    }
}

impl fmt::Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the record {} is damaged: {}", self.path(), self.why)
    }
}

#[derive(Default)]
pub struct Catalog {
    /// Oldest first: by time, except that each series keeps its own order.
    pub records: Vec<Record>,
    pub unreadable: Vec<Unreadable>,
    /// Paths under `backups/` that are no records.
    pub strays: Vec<RelPath>,
}

impl Catalog {
    fn sort(&mut self) {
        self.records.sort_by_cached_key(|record| (record.series(), rank(record)));
        // A record counts as no older than the one before it, whatever the clock said.
        let mut keyed = Vec::with_capacity(self.records.len());
        for record in std::mem::take(&mut self.records) {
            let time = match keyed.last() {
                Some((time, before)) if Record::series(before) == record.series() => {
                    record.time.max(*time)
                }
                _ => record.time,
            };
            keyed.push((time, record));
        }
        keyed.sort_by_key(|(time, _)| *time);
        self.records = keyed.into_iter().map(|(_, record)| record).collect();
    }
}

impl Store {
    /// Every record in the store.
    pub fn catalog(&self) -> Result<Catalog> {
        let (names, strays) = self.series_names()?;
        self.catalog_in(&names, Catalog { strays, ..Catalog::default() })
    }

    /// The records of one series.
    pub fn catalog_of(&self, series: &Series) -> Result<Catalog> {
        self.catalog_in(&[directory_of(series)], Catalog::default())
    }

    fn catalog_in(&self, names: &[String], mut catalog: Catalog) -> Result<Catalog> {
        for name in names {
            self.series_dir(name)?.map_or(Ok(()), |series| series.read_into(&mut catalog))?;
        }
        catalog.sort();
        Ok(catalog)
    }
}
