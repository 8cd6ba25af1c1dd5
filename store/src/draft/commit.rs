//! The end of a backup: settling the entries whose content did not arrive, and the commit.

mod numbering;

use std::sync::atomic::AtomicBool;

use hbackup_os_core::{Context, Cursor, Spool, SpoolReader};
use hbackup_proto_core::listing::{self, Change, Placed, Validator};
use hbackup_proto_core::wire::{self, Commit, Purpose};
use hbackup_proto_core::{Counts, Record, RelPath, Sha256, State};
use jiff::Timestamp;

use super::build::{Built, Deferred, Listing};
use super::{Draft, StreamInbox, staging_key};
use crate::locks::Lock;
use crate::manifests::{self, NewManifest};
use crate::publish::{LOCKED_BATCH, Pin};
use crate::records::{self, SeriesDir};
use crate::staging::Staging;
use crate::{Error, Result, TreeState};

/// A backup whose uploads are all in, or known to be lacking.
pub struct Settled<'a> {
    draft: &'a Draft,
    listing: Listing,
    shares_tree: bool,
    added: u64,
    cursor: Cursor,
    /// The entries that still need an amendment.
    lacking: SpoolReader<(u64, RelPath)>,
    amendments: Option<Spool<Change>>,
}

impl Listing {
    fn summary(&self) -> (Sha256, Counts) {
        match self {
            Listing::Known(digest, counts) => (*digest, *counts),
            Listing::New(staged) => (staged.summary.digest, staged.summary.counts),
        }
    }
}

impl Draft {
    /// Called once every inbox is done.
    pub fn settle(&self, built: Built) -> Result<Settled<'_>> {
        if !self.window.is_empty() {
            return Err(wire::Error::malformed("content that was asked for never came").into());
        }
        let added = self.batches.finish()?;
        let (mut cursor, shares_tree) = (self.staging.tree().cursor(), built.deferred.is_none());
        if let Some(deferred) = built.deferred {
            self.link_deferred(deferred, &mut cursor)?;
        }
        let sorter = self.lacking.lock().take();
        let spool = || {
            let mut spool = Spool::new(&self.scratch())?;
            for item in sorter
                .map(|sorter| sorter.finish())
                .transpose()?
                .into_iter()
                .flatten()
            {
                spool.push(&item?)?;
            }
            spool.finish()
        };
        let lacking = spool()?;
        Ok(Settled {
            draft: self,
            listing: built.listing,
            shares_tree,
            added,
            cursor,
            lacking,
            amendments: None,
        })
    }

    fn link_deferred(&self, deferred: SpoolReader<Deferred>, cursor: &mut Cursor) -> Result<()> {
        for batch in hbackup_os_core::pipeline::batches(deferred, |_| 1.0 / LOCKED_BATCH as f32) {
            let linker = self.publisher.linker()?;
            for (index, path, content) in batch? {
                let pin = cursor
                    .locate(&path)
                    .and_then(|(dir, name)| self.pin(&linker, &content, dir, name));
                if pin.doing("link", &path)? != Pin::Linked {
                    self.note_lacking(index, path)?;
                }
            }
        }
        Ok(())
    }
}

impl Settled<'_> {
    /// The indices of the entries that the client must amend, in order.
    pub fn lacking(&self) -> impl Iterator<Item = Result<u64>> + use<> {
        self.lacking
            .rewound()
            .map(|item| item.map(|(index, _)| index).map_err(Error::from))
    }

    /// Takes the client's last word on the next lacking entry. New content must have been streamed.
    pub fn amend(&mut self, change: Change) -> Result<()> {
        let malformed = |why: &str| Err(wire::Error::malformed(why).into());
        let next = self.lacking.next().transpose()?;
        if next.is_none_or(|(_, path)| path != self.draft.publisher.places.of(change.path())) {
            return malformed("an entry was amended that was not lacking");
        }
        if let Change::Put(entry) = &change {
            if entry.is_dir() || entry.validate().is_err() {
                return malformed("an amended entry is invalid");
            }
            let linker = self.draft.publisher.linker()?;
            let placed = self.draft.place(&linker, &mut self.cursor, entry);
            let (_, pin) = placed.doing("link", &entry.path)?;
            if pin != Pin::Linked {
                return malformed("an amended entry's content was not sent");
            }
        }
        let spool = match &mut self.amendments {
            Some(spool) => spool,
            none => none.insert(Spool::new(&self.draft.scratch())?),
        };
        spool.push(&change).map_err(Error::from)
    }

    fn apply_amendments(&mut self) -> Result<()> {
        if self.lacking.next().is_some() {
            return Err(
                wire::Error::malformed("an entry that lacks its content was not amended").into(),
            );
        }
        let (Some(amendments), Listing::New(old)) = (self.amendments.take(), &self.listing) else {
            return Ok(());
        };
        let changes = amendments
            .finish()?
            .map(|change| change.map_err(Error::from));
        let (mut new, mut validator) = (
            NewManifest::create(&self.draft.staging.dir)?,
            Validator::default(),
        );
        for applied in listing::apply(
            manifests::entries(&old.manifest, old.summary.digest),
            changes,
        ) {
            let entry = applied?.entry;
            validator.admit(&entry)?;
            new.push(&entry)?;
        }
        validator.finish()?;
        self.listing = Listing::New(new.finish()?);
        Ok(())
    }

    /// The record, less its place in the series and its tree.
    fn record(&self, commit: Commit, streamed: u64) -> Result<Record> {
        let Draft { record, plan, .. } = self.draft;
        let (manifest, counts) = self.listing.summary();
        let replica = matches!(plan.purpose, Purpose::Replica(_));
        if manifest != commit.manifest || (replica && manifest != record.manifest) {
            return Err(Error::Mismatch);
        }
        let subset = if replica {
            record.state == State::Subset
        } else {
            commit.subset
        };
        // Prune must know a subset for one, and `counts` still shows that it skipped files.
        let state = if subset {
            State::Subset
        } else {
            self.draft.state_of(&counts)
        };
        if !commit.allow_empty && !replica && self.draft.is_suddenly_empty(&counts, state)? {
            return Err(Error::Empty);
        }
        let finished = if replica {
            record.finished
        } else {
            Timestamp::now()
        };
        Ok(Record {
            manifest,
            counts,
            state,
            finished,
            added: self.added + streamed,
            ..record.clone()
        })
    }

    /// Makes the backup durable, and records it.
    pub fn commit(mut self, commit: Commit, streams: &StreamInbox<'_>) -> Result<Record> {
        self.apply_amendments()?;
        let draft = self.draft;
        let Draft {
            store,
            staging,
            publisher,
            ..
        } = draft;
        let mut record = self.record(commit, streams.added)?;
        if !self.shares_tree {
            publisher
                .flusher
                .tree(&staging.tree())
                .doing("flush", "the tree")?;
        }
        if !self.shares_tree || streams.added > 0 {
            publisher.flusher.barrier()?;
        }
        let _manifest_lock = match &self.listing {
            Listing::New(staged) => Some(staged.publish(store, &staging.dir)?),
            Listing::Known(..) => None,
        };
        if let Some(existing) = &draft.existing {
            record = Record {
                added: record.added,
                ..existing.record.clone()
            };
        } else {
            let directory = records::directory_of(&record.series());
            let orphan = self.orphaned_tree(&record);
            let _series_lock = publisher.locks.exclusive(Lock::of_series(&directory))?;
            self.join_series(&mut record, &store.ensure_series_dir(&directory)?, orphan)?;
        }
        // On some mounts the flush of a directory does nothing.
        if !publisher.flusher.is_batched() {
            publisher.flusher.finish()?;
        }
        if let Some(previous) = &draft.previous
            && previous.locked.record.tree == record.tree
            && previous.locked.record.id != record.id
        {
            store.keep_spare(&previous.locked.record);
            store.keep_spare(&record);
        }
        // The backup is safe; what cannot be cleared now goes at a prune.
        staging
            .clear()
            .and_then(|()| Staging::remove_abandoned(store, &staging_key(&record)))
            .ok();
        Ok(record)
    }

    fn join_series(
        &self,
        record: &mut Record,
        series: &SeriesDir,
        orphan: Option<RelPath>,
    ) -> Result<()> {
        let Draft {
            store,
            staging,
            previous,
            ..
        } = self.draft;
        // A replica keeps its number and its id, so that every store orders the series alike.
        if record.received.is_none() {
            self.draft.number(record, series)?;
        }
        let orphan = orphan.filter(|orphan| {
            store
                .published_tree_of(&record.id, &record.series())
                .any(|tree| tree == *orphan)
        });
        let shared = previous
            .as_ref()
            .filter(|_| self.shares_tree)
            .map(|it| it.locked.record.tree.clone());
        if let Some(tree) = orphan.or(shared) {
            record.tree = tree;
            return series.add(record, &staging.dir);
        }
        let mut marker = store.reserve_tree(record, &staging.dir)?;
        if let Err(error) = store.place_tree(&staging.tree(), &record.tree) {
            // If the tree has not moved, what is at its path is not ours for a prune to remove.
            if staging.dir.has(crate::staging::TREE).unwrap_or(false) {
                marker.withdraw();
            }
            return Err(error);
        }
        series.add(record, &staging.dir)?;
        marker.set(TreeState::Published)
    }

    /// The tree that a replica had here before its record was lost, if it is still whole.
    fn orphaned_tree(&self, record: &Record) -> Option<RelPath> {
        let store = &self.draft.store;
        record.received?;
        store
            .published_tree_of(&record.id, &record.series())
            .find(|tree| {
                let record = Record {
                    tree: tree.clone(),
                    ..record.clone()
                };
                let whole =
                    |manifest| store.tree_is_whole(&record, &manifest, &AtomicBool::new(false));
                store.open_manifest(&record.manifest).is_ok_and(whole)
            })
    }
}
