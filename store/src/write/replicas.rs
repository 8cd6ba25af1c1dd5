//! Finds out what a store already has of a backup that another store offers.

use std::collections::HashSet;

use hbackup_os_core::Context;
use hbackup_proto_core::{Address, BackupId, Record, Series};
use hbackup_repo::{Error, manifest_entries};

use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::manifests;
use crate::disk::marks::Marks;
use crate::disk::series::LockedRecord;

#[derive(Debug, thiserror::Error)]
#[error("the store already has a backup {id} of {series}, with another manifest")]
struct ReplicaIdTaken {
    id: BackupId,
    series: Series,
}

impl From<ReplicaIdTaken> for Error {
    fn from(error: ReplicaIdTaken) -> Error {
        Error::Unacceptable(error.to_string())
    }
}

/// Locks this store's own record of the backup `offered`. It returns `None` if there is none that
/// can be read, and fails with `Error::Unacceptable` if another backup has the id.
pub(super) fn lock_existing(layout: &Layout, offered: &Record) -> Result<Option<LockedRecord>> {
    let series = offered.series();
    match LockedRecord::open(layout, &series, &offered.id) {
        Ok(Some(existing)) if existing.record.manifest != offered.manifest => {
            let id = offered.id.clone();
            Err(ReplicaIdTaken { id, series }.into())
        }
        // The replica will replace a damaged record.
        Err(Error::Damaged(_)) => Ok(None),
        existing => existing,
    }
}

/// Says whether the store has the backup `offered`, and could gain nothing from getting it again.
pub(super) fn is_needless(layout: &Layout, offered: &Record) -> Result<bool> {
    match lock_existing(layout, offered) {
        Ok(Some(existing)) => Ok(!needs_repair(layout, &existing.record)?),
        Ok(None) => Ok(false),
        // It is refused when it comes, with a message that names it.
        Err(Error::Unacceptable(_)) => Ok(false),
        Err(error) => Err(error),
    }
}

/// Says whether this backup's manifest is damaged, or some of its content is marked. In a store
/// without any marks, nothing is read.
fn needs_repair(layout: &Layout, record: &Record) -> Result<bool> {
    let marks = Marks::open(layout)?;
    if marks.is_empty() {
        return Ok(false);
    }
    let Ok(manifest) = manifests::open_verified(layout, &record.manifest) else {
        return Ok(true);
    };
    let marked: HashSet<Address> = HashSet::from_iter(marks.addresses()?);
    if marked.is_empty() {
        return Ok(false);
    }
    for entry in manifest_entries(&manifest, record.manifest) {
        if let Some(content) = entry?.content()
            && marked.contains(&content.address())
            && marks.is_marked(content).doing("read", "damaged/")?
        {
            return Ok(true);
        }
    }
    Ok(false)
}
