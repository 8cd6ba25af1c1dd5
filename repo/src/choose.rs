//! Works out which backup a user means by BACKUP: an id, the start of one, a NAME, or a path under
//! `data/`.

mod error;

use std::collections::BTreeSet;

use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Selector;
use hbackup_proto_core::{BackupId, Record, RelPath, Series};

use self::error::ChoiceError;
use crate::Result;
use crate::catalog::Catalog;
use crate::reader::Reader;

/// What a selector names.
pub enum Choice<T> {
    Recorded {
        record: Box<Record>,
        /// Says that a newer backup was meant, which damage has hidden.
        warning: Option<String>,
    },
    /// Files that have no record, as `open_unrecorded` returned them.
    Unrecorded(T),
}

impl<T> Choice<T> {
    fn of(record: &Record) -> Choice<T> {
        Choice::Recorded {
            record: Box::new(record.clone()),
            warning: None,
        }
    }
}

/// Finds the backup that `selector` names, or fails with advice on how to name one.
///
/// A path that is no backup's tree goes to `open_unrecorded`, which returns `None` if the store has
/// nothing there.
pub fn choose_backup<T>(
    reader: &dyn Reader,
    selector: &Selector,
    open_unrecorded: impl Fn(&RelPath) -> Result<Option<T>>,
) -> Result<Choice<T>> {
    if let Some((series, id)) = selector.exact_backup() {
        let record = reader.find_record(&series, &id)?;
        let record = record.ok_or(ChoiceError::Removed(id))?;
        return Ok(Choice::of(&record));
    }

    let unknown = ChoiceError::Unknown(Text(&selector.text).to_string());
    let path = match RelPath::normalize(&selector.text) {
        Ok(path) if !path.is_root() => path,
        _ => return Err(unknown.into()),
    };
    let mut catalog = reader.catalog()?;
    let user = selector.user.as_ref();
    let host = selector.host.as_ref();
    let ruled_out: Vec<Record> = catalog
        .records
        .extract_if(.., |record| !record.is_of(user, host))
        .collect();

    if path.starts_like_an_id() && path.depth() == 1 {
        let record = by_id(&catalog, path.as_bytes())?.ok_or(unknown)?;
        return Ok(Choice::of(record));
    }
    if let Some(newest) = by_name(&catalog, &path)? {
        let loss = reader.loss_after(newest, &catalog)?;
        return Ok(Choice::Recorded {
            record: Box::new(newest.clone()),
            warning: loss.map(|loss| format!("{loss}; the older {} is used instead", newest.id)),
        });
    }

    let near_miss = near_miss(&path, &catalog.records, &ruled_out);
    let mut trees = Vec::new();
    if near_miss.is_none() {
        trees.push(path.clone());
    }
    // The path in a summary line starts with `data/`, and must work even if that is a NAME.
    trees.extend(below_data(&path));
    for tree in trees {
        if let Some(record) = catalog.records.iter().rfind(|record| record.tree == tree) {
            return Ok(Choice::of(record));
        }
        // Files without a record have no user and no host.
        if user.is_none()
            && host.is_none()
            && let Some(files) = open_unrecorded(&tree)?
        {
            return Ok(Choice::Unrecorded(files));
        }
    }
    Err(near_miss.unwrap_or(unknown).into())
}

/// The rest of a path that starts with `data/`.
fn below_data(path: &RelPath) -> Option<RelPath> {
    let rest = path.as_bytes().strip_prefix(b"data/")?;
    RelPath::new(rest).ok()
}

/// The one record whose id starts with `prefix`.
fn by_id<'a>(catalog: &'a Catalog, prefix: &[u8]) -> Result<Option<&'a Record>> {
    let has_prefix = |id: &BackupId| id.as_str().as_bytes().starts_with(prefix);
    for unreadable in &catalog.unreadable {
        if has_prefix(&unreadable.id) {
            return Err(ChoiceError::Damaged(unreadable.clone()).into());
        }
    }
    let records = catalog.records.iter();
    let matches: Vec<&Record> = records.filter(|record| has_prefix(&record.id)).collect();
    if matches.len() > 1 {
        let described = |record: &&Record| format!("{} {}", record.id, record.series());
        let error = ChoiceError::SeveralIds {
            prefix: Text(prefix).to_string(),
            backups: matches.iter().map(described).collect(),
        };
        return Err(error.into());
    }
    Ok(matches.first().copied())
}

/// The newest record of the one series that is called `name`.
fn by_name<'a>(catalog: &'a Catalog, name: &RelPath) -> Result<Option<&'a Record>> {
    let series = series_where(&catalog.records, |other| other == name);
    if series.len() > 1 {
        let name = name.clone();
        return Err(ChoiceError::SeveralSeries { name, series }.into());
    }
    let records = catalog.records.iter();
    let named: Vec<&Record> = records
        .filter(|record| record.name.path() == name)
        .collect();
    // What a sync has saved is only a few files, and stands for its NAME only if nothing else does.
    let newest_whole = named.iter().rfind(|record| !record.is_saved_by_sync());
    Ok(newest_whole.or(named.last()).copied())
}

/// The error for a BACKUP that is no NAME, but close to one. As a path under `data/` it would
/// silently give the first backup of that NAME, where the newest is meant.
///
/// `ruled_out` are the records that `--user` and `--host` have excluded.
fn near_miss(path: &RelPath, records: &[Record], ruled_out: &[Record]) -> Option<ChoiceError> {
    let series = series_where(ruled_out, |name| name == path);
    if !series.is_empty() {
        let name = path.clone();
        return Some(ChoiceError::OtherOwner { name, series });
    }

    let names = records.iter().map(|record| &record.name);
    let splits = names.filter_map(|name| Some((name, path.below(name.path())?)));
    if let Some((name, rest)) = splits.min_by_key(|(_, rest)| rest.depth()) {
        return Some(ChoiceError::InsideBackup {
            path: path.clone(),
            name: name.clone(),
            rest,
        });
    }

    let series = series_where(records, |name| name.is_within(path));
    if !series.is_empty() {
        let path = path.clone();
        return Some(ChoiceError::AboveBackups { path, series });
    }
    None
}

/// The series of those records whose NAME `is_wanted` accepts, sorted.
fn series_where(records: &[Record], is_wanted: impl Fn(&RelPath) -> bool) -> Vec<Series> {
    let mut series = BTreeSet::new();
    for record in records {
        if is_wanted(record.name.path()) {
            series.insert(record.series());
        }
    }
    series.into_iter().collect()
}
