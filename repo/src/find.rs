//! Searches all backups for the entries that match a pattern.

mod pattern;

use hbackup_os_core::is_exhaustion;
use hbackup_proto_core::{Label, Record};

pub use self::pattern::FindPattern;
use crate::reader::{Backup, Digests, Entries, ManifestCheck, Reader};
use crate::selection::Selection;
use crate::{Error, Result};

/// The most records in one finding. So many of the largest records still fit in a frame.
const MOST_RECORDS: usize = 24;

/// One step of a search.
pub enum Finding<'a> {
    /// Something is damaged, so the search may have missed entries.
    Damage(String),
    /// These backups have one manifest, in which these entries match.
    Matches {
        records: &'a [Record],
        entries: Entries<'a>,
    },
}

/// Searches the backups of `user` and `host`, where those are given, series by series. Each finding
/// goes to `report`, whose first error ends the search.
pub fn find(
    reader: &dyn Reader,
    pattern: &FindPattern,
    user: Option<&Label>,
    host: Option<&Label>,
    mut report: impl FnMut(Finding<'_>) -> Result<()>,
) -> Result<()> {
    let catalog = reader.catalog()?;
    for unreadable in &catalog.unreadable {
        report(Finding::Damage(unreadable.to_string()))?;
    }
    let mut records = catalog.records;
    records.retain(|record| record.is_of(user, host));
    records.sort_by_cached_key(Record::series);

    // Backups of a source that has not changed have one manifest, which is searched once.
    for equal in records.chunk_by(|a, b| a.manifest == b.manifest && a.name == b.name) {
        for records in equal.chunks(MOST_RECORDS) {
            let Some(backup) = open_any(reader, records)? else {
                continue;
            };
            if let Some(damage) = backup.describe().damage {
                report(Finding::Damage(damage))?;
            }
            let all = backup.list(Selection::all(), Digests::IfKnown)?;
            let matching = all.filter(|entry| match entry {
                Ok(entry) => pattern.matches(entry, &records[0]),
                Err(_) => true,
            });
            let entries = Box::new(matching);
            report(Finding::Matches { records, entries })?;
        }
    }
    Ok(())
}

/// Opens the first of `records` that can be opened. One that has been removed meanwhile has nothing
/// to find, but a process that can open nothing more must not answer that there is nothing.
fn open_any(reader: &dyn Reader, records: &[Record]) -> Result<Option<Box<dyn Backup>>> {
    for record in records {
        match reader.open_backup(record, ManifestCheck::Whole) {
            Ok(backup) => return Ok(Some(backup)),
            Err(Error::Io(error)) if is_exhaustion(&error.source) => {
                return Err(error.into());
            }
            Err(_) => {}
        }
    }
    Ok(None)
}
