//! Gives a record to a tree that has none: one of the original's, or one whose record was lost.

mod taken;

use std::fs::File;
use std::sync::atomic::AtomicBool;

use hbackup_os_core::Context;
use hbackup_proto_core::listing::Pair;
use hbackup_proto_core::manifest::Summary;
use hbackup_proto_core::{BackupId, Label, Name, Record, RelPath, Sha256, State};
use jiff::Timestamp;

use self::taken::Occupied;
use crate::locks::{Claim, Lock, Locks};
use crate::publish::Publisher;
use crate::staging::Staging;
use crate::{Error, Marker, PlainStore, Result, manifests};
use hbackup_repo::{Backup, Digests, ManifestWriter, NewManifest, Selection};

/// Adopts any number of trees, and reads the catalog once. No prune runs while it lives.
#[doc(hidden)]
pub struct Adopter {
    store: PlainStore,
    occupied: Occupied,
    _lock: File,
}

impl PlainStore {
    /// The store must have been laid out.
    #[doc(hidden)]
    pub fn adopter(&self) -> Result<Adopter> {
        let lock = Locks::of(self)?.exclusive(Lock::Removal)?;
        Ok(Adopter {
            store: self.clone(),
            occupied: Occupied::read(self)?,
            _lock: lock,
        })
    }

    /// Adopts the tree at `tree` below `data/`. A tree that once had a record returns to its series;
    /// any other starts one for `user` and `host`. The store must have been laid out. A tree that
    /// falls short of its old manifest gets its record back too, and is reported as damaged.
    pub fn adopt(&self, tree: &RelPath, user: &Label, host: &Label) -> Result<Record> {
        self.adopter()?.adopt(tree, user, host)
    }
}

impl Adopter {
    /// As `PlainStore::adopt`.
    pub fn adopt(&mut self, tree: &RelPath, user: &Label, host: &Label) -> Result<Record> {
        let marker = self.occupied.check_adoptable(&self.store, tree)?;
        let staging = Staging::fresh(&self.store, "adopt")?;
        let adopted = self.adopt_through(&staging, tree, marker, user, host);
        let adopted = adopted.map_err(|error| self.store.explain(error));
        staging.clear().ok();
        adopted
    }

    fn adopt_through(
        &mut self,
        staging: &Staging,
        tree: &RelPath,
        marker: Option<Marker>,
        user: &Label,
        host: &Label,
    ) -> Result<Record> {
        let store = self.store.clone();
        let publisher = Publisher::new(&store, staging.dir.clone())?;
        let first = marker.map(|marker| marker.first);
        // Describing the tree anew would lose its metadata, and pass off what is left as complete.
        let manifest = first
            .as_ref()
            .and_then(|it| store.verified_manifest(&it.manifest).ok());
        let (record, _manifest_lock) = match first {
            Some(record) if manifest.is_some() => (record, None),
            first => {
                let fresh =
                    |time| new_record(tree, time, publisher.locks.next_suffix()?, user, host);
                let (staged, changed) = store.describe(staging, tree)?;
                let Summary { digest, counts, .. } = staged.summary;
                let record = first.map_or_else(|| fresh(changed), Ok)?;
                let record = Record {
                    manifest: digest,
                    counts,
                    ..record
                };
                let lock = self.freeze(&publisher, &record, &staged)?;
                (record, Some(lock))
            }
        };
        let directory = hbackup_repo::series_key(&record.series());
        let series_lock = publisher.locks.exclusive(Lock::of_series(&directory))?;
        store
            .ensure_series_dir(&directory)?
            .add(&record, &staging.dir)?;
        drop(series_lock);
        publisher.flusher.finish()?;
        self.occupied.note_record(&record);
        if manifest.is_some_and(|it| !store.tree_is_whole(&record, &it, &AtomicBool::new(false))) {
            return Err(Error::Damaged(format!(
                "adopted data/{tree} as {}, but it is damaged; run `hbackup-check {store} --repair`",
                record.id
            )));
        }
        Ok(record)
    }

    /// Publishes a tree's new manifest, and marks the tree. Nothing may add to it from now on, and
    /// nothing may have since it was read. Returns the manifest's lock.
    fn freeze(
        &mut self,
        publisher: &Publisher,
        record: &Record,
        staged: &NewManifest,
    ) -> Result<File> {
        let tree = &record.tree;
        self.check_unchanged(record, staged)?;
        let lock = manifests::publish(&self.store, staged, &publisher.staging)?;
        if let Some(anchor) = self.store.tree(tree)? {
            publisher.flusher.tree(&anchor).doing("flush", tree)?;
        }
        publisher.flusher.barrier()?;
        // Every commit waits for this lock, so only the marker is written under it.
        let names = publisher.locks.exclusive(Lock::Names)?;
        let was_marked = self.occupied.check_adoptable(&self.store, tree)?.is_some();
        // Never `publishing`: after a crash here, prune must not take the tree for a leftover.
        self.store.write_published_marker(record)?;
        drop(names);
        if let Err(error) = self.check_unchanged(record, staged) {
            if !was_marked && let Some(marker) = self.store.lock_marker(tree, Claim::Waiting)? {
                marker.withdraw();
            }
            return Err(error);
        }
        Ok(lock)
    }

    fn check_unchanged(&self, record: &Record, staged: &NewManifest) -> Result<()> {
        let entries = crate::manifest_entries(&staged.manifest, record.manifest);
        if self
            .store
            .compare(record, entries)?
            .all(|pair| matches!(pair, Ok(Pair::Both(..))))
        {
            return Ok(());
        }
        let tree = &record.tree;
        Err(Error::Refused(format!(
            "data/{tree} is being added to, or holds special files"
        )))
    }
}

impl PlainStore {
    /// Writes the tree's manifest, stores the content that `hashed_file/` lacks, and returns the time
    /// of the tree's last change too.
    fn describe(&self, staging: &Staging, tree: &RelPath) -> Result<(NewManifest, i64)> {
        let missing = || Error::Refused(format!("cannot adopt data/{tree}: there is no such tree"));
        let backup = self.reader().open_tree(tree)?.ok_or_else(missing)?;
        let mut manifest = ManifestWriter::create(&staging.dir)?;
        let (mut contents, objects, repairer) =
            (backup.contents()?, self.objects()?, self.repairer()?);
        let mut changed = 0;
        let described = backup
            .list(Selection::all(), Digests::Required)?
            .try_for_each(|entry| {
                let entry = entry?;
                manifest.push(&entry)?;
                changed = entry.meta.mtime.secs.max(changed);
                if let Some(content) = entry.content() {
                    let stored = objects.find(content).doing("look for", &entry.path)?;
                    if stored.is_none_or(|(_, object)| {
                        object.identify(content.address()) != Some(content.sha256)
                    }) {
                        let file = contents
                            .open_path(&entry.path)
                            .doing("open", &entry.path)?
                            .ok_or_else(missing)?;
                        repairer.restore_object(content, &file)?;
                    }
                }
                Result::Ok(())
            });
        described.and(repairer.finish())?;

        Ok((manifest.finish()?, changed))
    }
}

/// The record of a tree that never had one. Its number puts it before the rest of its series.
fn new_record(
    tree: &RelPath,
    changed: i64,
    suffix: u16,
    user: &Label,
    host: &Label,
) -> Result<Record> {
    let undated = tree
        .prefixes()
        .next()
        .filter(RelPath::starts_like_an_id)
        .and_then(|id| tree.below(&id));
    let name = Name::try_from(undated.unwrap_or_else(|| tree.clone()));
    let name = name.map_err(|why| Error::Refused(format!("cannot adopt data/{tree}: {why}")))?;
    let now = Timestamp::now();
    let time = Timestamp::from_second(changed).map_or(now, |changed| changed.min(now));
    Ok(Record {
        id: BackupId::with_suffix(time, suffix),
        sequence: 0,
        name,
        user: user.clone(),
        host: host.clone(),
        sync: false,
        source: Vec::new(),
        time,
        finished: time,
        received: None,
        state: State::Complete,
        counts: Default::default(),
        added: 0,
        tree: tree.clone(),
        manifest: Sha256([0; 32]),
    })
}
