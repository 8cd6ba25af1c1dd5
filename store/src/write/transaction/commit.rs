//! The commit of a backup: its tree and its manifest become durable, and then its record.
//! `docs/reliability.md` says what a crash leaves between each two steps.

use std::sync::atomic::AtomicBool;

use hbackup_os_core::Context;
use hbackup_proto_core::{Record, RelPath};
use hbackup_repo::{FinishedBackup, series_key};

use super::{PlainTransaction, numbering, staging_key};
use crate::locks::Lock;
use crate::records::SeriesDir;
use crate::staging::{Staging, TREE};
use crate::{PlainStore, Result, TreeState, manifests};

/// Commits the backup, and returns its record as it is stored.
pub(super) fn commit(transaction: &PlainTransaction, backup: FinishedBackup<'_>) -> Result<Record> {
    let store = &transaction.store;
    let staging = &transaction.staging;
    let flusher = &transaction.publisher.flusher;
    let mut record = backup.record;

    let mut shared_tree = None;
    if backup.reuses_previous {
        shared_tree = transaction.previous.as_ref().map(|previous| &previous.tree);
    } else {
        flusher.tree(&staging.tree()).doing("flush", "the tree")?;
    }
    // A backup that shares a tree may still have streamed new content.
    if !backup.reuses_previous || record.added > 0 {
        flusher.barrier()?;
    }

    // Until a record names the manifest, only this lock keeps prune from it.
    let _manifest_lock = match backup.manifest {
        Some(manifest) => Some(manifests::publish(store, manifest, &staging.dir)?),
        None => None,
    };
    match &transaction.existing {
        Some(existing) => {
            record = Record {
                added: record.added,
                ..existing.record.clone()
            };
        }
        None => join_series(transaction, &mut record, shared_tree)?,
    }
    // On some mounts the flush of a directory does nothing.
    if !flusher.is_batched() {
        flusher.finish()?;
    }

    if let Some(previous) = &transaction.previous
        && previous.tree == record.tree
        && previous.id != record.id
    {
        store.keep_spare(previous);
        store.keep_spare(&record);
    }
    // The backup is safe by now. What cannot be cleared here goes at a prune.
    if staging.clear().is_ok() {
        Staging::remove_abandoned(store, &staging_key(&record)).ok();
    }
    Ok(record)
}

/// Gives the record its number and its tree, and writes it, under the series' lock.
fn join_series(
    transaction: &PlainTransaction,
    record: &mut Record,
    shared_tree: Option<&RelPath>,
) -> Result<()> {
    let store = &transaction.store;
    let locks = &transaction.publisher.locks;
    // Verifying a tree takes long, so it comes before the lock.
    let orphan = orphaned_tree(store, record);

    let key = series_key(&transaction.series);
    let _series_lock = locks.exclusive(Lock::of_series(&key))?;
    let series = store.ensure_series_dir(&key)?;
    // A replica keeps its number and its id, so that every store orders the series alike.
    if record.received.is_none() {
        numbering::number(record, &transaction.purpose, &series, locks)?;
    }

    let orphan = orphan.filter(|orphan| {
        let mut still_published = store.published_tree_of(&record.id, &transaction.series);
        still_published.any(|tree| tree == *orphan)
    });
    match orphan.as_ref().or(shared_tree) {
        Some(tree) => {
            record.tree = tree.clone();
            series.add(record, &transaction.staging.dir)
        }
        None => publish_tree(store, &transaction.staging, &series, record),
    }
}

/// Moves the tree from `staging/` to `data/`, and writes the record. The tree's marker comes first,
/// and says until the record is there that a prune may remove the tree.
fn publish_tree(
    store: &PlainStore,
    staging: &Staging,
    series: &SeriesDir,
    record: &mut Record,
) -> Result<()> {
    let mut marker = store.reserve_tree(record, &staging.dir)?;
    if let Err(error) = store.place_tree(&staging.tree(), &record.tree) {
        // If the tree has not moved, what is at its path is not ours for a prune to remove.
        if staging.dir.has(TREE).unwrap_or(false) {
            marker.withdraw();
        }
        return Err(error);
    }
    series.add(record, &staging.dir)?;
    marker.set(TreeState::Published)
}

/// The tree that a replica had here before its record was lost, if it is still whole.
fn orphaned_tree(store: &PlainStore, record: &Record) -> Option<RelPath> {
    let is_replica = record.received.is_some();
    if !is_replica {
        return None;
    }
    for tree in store.published_tree_of(&record.id, &record.series()) {
        let manifest = store.open_manifest(&record.manifest).ok()?;
        let candidate = Record {
            tree,
            ..record.clone()
        };
        if store.tree_is_whole(&candidate, &manifest, &AtomicBool::new(false)) {
            return Some(candidate.tree);
        }
    }
    None
}
