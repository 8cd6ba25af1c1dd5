//! The commit of a backup: its tree and its manifest become durable, and then its record.
//! `docs/reliability.md` says what a crash leaves between each two steps.

use std::sync::atomic::AtomicBool;

use hbackup_os_core::Context;
use hbackup_proto_core::{Record, RelPath};
use hbackup_repo::{FinishedBackup, series_key};

use super::{PlainTransaction, numbering, staging_key};
use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::locks::StoreLock;
use crate::disk::markers::TreeState;
use crate::disk::series::{LockedRecord, SeriesDir};
use crate::disk::staging::StagingDir;
use crate::disk::trees::{compare, placement};
use crate::disk::{manifests, spares};

/// Commits the backup, and returns its record as it is stored.
pub(super) fn commit(transaction: &PlainTransaction, backup: FinishedBackup<'_>) -> Result<Record> {
    flush_content(transaction, &backup)?;

    // Until a record names the manifest, only this lock keeps prune from it.
    let mut _manifest_lock = None;
    if let Some(manifest) = backup.manifest {
        let lock = manifests::publish(&transaction.layout, manifest, &transaction.staging.dir)?;
        _manifest_lock = Some(lock);
    }

    // This is the commit point. Before it there is no backup, and after it nothing is missing.
    let record = write_record(transaction, backup.record, backup.reuses_previous)?;

    keep_spares(transaction, &record);
    remove_staging(transaction, &record);
    Ok(record)
}

/// Makes the new tree and the new objects durable.
fn flush_content(transaction: &PlainTransaction, backup: &FinishedBackup<'_>) -> Result<()> {
    let flusher = &transaction.publisher.flusher;
    let has_new_tree = !backup.reuses_previous;
    if has_new_tree {
        let tree = transaction.staging.tree();
        flusher.tree(&tree).doing("flush", "the tree")?;
    }
    // A backup that shares a tree may still have streamed new content.
    if has_new_tree || backup.record.added > 0 {
        flusher.barrier()?;
    }
    Ok(())
}

/// Makes the record durable, and returns it as it is stored. A replica that was sent again, to
/// repair it, keeps the record that it has.
fn write_record(
    transaction: &PlainTransaction,
    mut record: Record,
    reuses_previous: bool,
) -> Result<Record> {
    if let Some(existing) = &transaction.existing {
        record = Record {
            added: record.added,
            ..existing.record.clone()
        };
    } else {
        let shared_tree = match &transaction.previous {
            Some(previous) if reuses_previous => Some(&previous.tree),
            _ => None,
        };
        join_series(transaction, &mut record, shared_tree)?;
    }
    // On some mounts the flush of a directory does nothing, and only `finish` makes up for that.
    let flusher = &transaction.publisher.flusher;
    if !flusher.is_batched() {
        flusher.finish()?;
    }
    Ok(record)
}

/// Gives the record its number and its tree, and writes it, under the series' lock.
fn join_series(
    transaction: &PlainTransaction,
    record: &mut Record,
    shared_tree: Option<&RelPath>,
) -> Result<()> {
    let layout = &transaction.layout;
    let locks = &transaction.publisher.locks;
    // Verifying a tree takes long, so it comes before the lock.
    let orphan = orphaned_tree(layout, record);

    let key = series_key(&transaction.series);
    let _series_lock = locks.exclusive(StoreLock::of_series(&key))?;
    let series = SeriesDir::open_or_create(layout, &key)?;
    // A replica keeps its number and its id, so that every store orders the series alike.
    if record.received.is_none() {
        numbering::number(record, &transaction.purpose, &series, locks)?;
    }

    // That tree's marker is read again, since it may have changed before the lock was taken.
    let orphan = orphan.filter(|orphan| {
        let mut still_published =
            placement::published_trees(layout, &record.id, &transaction.series);
        still_published.any(|tree| tree == *orphan)
    });
    match orphan.as_ref().or(shared_tree) {
        Some(tree) => {
            record.tree = tree.clone();
            series.add(record, &transaction.staging.dir)
        }
        None => publish_tree(layout, &transaction.staging, &series, record),
    }
}

/// Moves the tree from `staging/` to `data/`, and writes the record. The tree's marker comes first,
/// and says until the record is there that a prune may remove the tree.
fn publish_tree(
    layout: &Layout,
    staging: &StagingDir,
    series: &SeriesDir,
    record: &mut Record,
) -> Result<()> {
    let mut marker = placement::reserve(layout, record, &staging.dir)?;
    if let Err(error) = placement::publish(layout, &staging.tree(), &record.tree) {
        // If the tree has not moved, what is at its path is not ours for a prune to remove.
        if staging.has_tree() {
            marker.withdraw();
        }
        return Err(error);
    }
    series.add(record, &staging.dir)?;
    marker.set_state(TreeState::Published)
}

/// Returns the tree that a replica had here before its record was lost, if it is still whole.
fn orphaned_tree(layout: &Layout, record: &Record) -> Option<RelPath> {
    let is_replica = record.received.is_some();
    if !is_replica {
        return None;
    }
    for tree in placement::published_trees(layout, &record.id, &record.series()) {
        let manifest = manifests::open(layout, &record.manifest).ok()?;
        let candidate = Record {
            tree,
            ..record.clone()
        };
        if compare::is_whole(layout, &candidate, &manifest, &AtomicBool::new(false)) {
            return Some(candidate.tree);
        }
    }
    None
}

/// Gives a spare to both records, if the new one shares the previous one's tree.
fn keep_spares(transaction: &PlainTransaction, record: &Record) {
    if let Some(previous) = &transaction.previous
        && previous.tree == record.tree
        && previous.id != record.id
    {
        keep_spare(&transaction.layout, previous);
        keep_spare(&transaction.layout, record);
    }
}

/// Removes this run's directory in `staging/`, and those that interrupted runs have left. The
/// backup is safe by now, so failure is no error. What stays goes at a prune.
fn remove_staging(transaction: &PlainTransaction, record: &Record) {
    if transaction.staging.remove().is_ok() {
        StagingDir::remove_abandoned(&transaction.layout, &staging_key(record)).ok();
    }
}

/// Gives a record a spare, unless it has one. A backup is safe without, so failure is no error.
fn keep_spare(layout: &Layout, record: &Record) {
    if let Err(error) = write_spare(layout, record) {
        tracing::debug!("{error}");
    }
}

fn write_spare(layout: &Layout, record: &Record) -> Result<()> {
    // The lock keeps a prune from removing the record before its spare is there.
    match LockedRecord::open(layout, &record.series(), &record.id)? {
        Some(locked) => spares::write(layout, &locked.record),
        None => Ok(()),
    }
}
