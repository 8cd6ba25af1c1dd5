//! A BACKUP that is no NAME, but close to one. As a path under `data/` it would silently give the
//! first backup of that NAME, where the newest is meant.

use std::collections::BTreeSet;

use hbackup_proto_core::{Record, RelPath};

use crate::{Error, Result};

fn series_of<'a>(records: impl Iterator<Item = &'a Record>) -> String {
    let series: BTreeSet<_> = records.map(Record::series).collect();
    series
        .iter()
        .take(100)
        .map(|series| format!("\n{series}"))
        .collect()
}

/// `others` are the records that `--user` and `--host` have ruled out.
pub(super) fn refuse(path: &RelPath, records: &[Record], others: &[Record]) -> Result<()> {
    let elsewhere = series_of(others.iter().filter(|record| record.name.path() == path));
    if !elsewhere.is_empty() {
        return Err(Error::Unacceptable(format!(
            "no backup of {path} is of that user and host; there are:{elsewhere}"
        )));
    }
    let splits = records
        .iter()
        .filter_map(|it| Some((&it.name, path.below(it.name.path())?)));
    if let Some((name, rest)) = splits.min_by_key(|(_, rest)| rest.depth()) {
        return Err(Error::Ambiguous(format!(
            "no backup is called {path}; give {name} as BACKUP and {rest} as PATH (in restore, \
             --path), or data/{path} for what is at that place in the store"
        )));
    }
    let below = series_of(
        records
            .iter()
            .filter(|record| record.name.path().is_within(path)),
    );
    if !below.is_empty() {
        return Err(Error::Ambiguous(format!(
            "no backup is called {path}; give data/{path} for what is at that place in the store, \
             or one of these NAMEs:{below}"
        )));
    }
    Ok(())
}
