//! Gives a record to a tree that has none: one of the original's, or one whose record was lost.

use std::fs::File;
use std::sync::atomic::AtomicBool;

use hbackup_os::Context;
use hbackup_proto::listing::{Pair, Validator};
use hbackup_proto::manifest::Summary;
use hbackup_proto::{BackupId, Label, Name, Record, RelPath, Sha256, State};
use jiff::Timestamp;

use crate::locks::{Lock, Locks};
use crate::manifests::{self, NewManifest, StagedManifest};
use crate::publish::Publisher;
use crate::staging::Staging;
use crate::{Error, Marker, Result, Store, TreeState, records};

impl Store {
    /// Adopts the tree at `tree` below `data/`. A tree that once had a record returns to its series;
    /// any other starts one for `user` and `host`. The store must have been laid out. A tree that
    /// falls short of its old manifest gets its record back too, and is reported as damaged.
    pub fn adopt(&self, tree: &RelPath, user: &Label, host: &Label) -> Result<Record> {
        let locks = Locks::of(self)?;
        let _removal = locks.exclusive(Lock::Removal)?;
        let marker = self.check_adoptable(tree)?;
        let staging = Staging::fresh(self, "adopt")?;
        let adopted = self.adopt_through(&staging, tree, marker, user, host);
        let adopted = adopted.map_err(|error| self.explain(error));
        staging.clear().ok();
        adopted
    }

    /// Returns the tree's marker, if it has a readable one.
    fn check_adoptable(&self, tree: &RelPath) -> Result<Option<Marker>> {
        let refuse = |why: String| Err(Error::Refused(format!("cannot adopt data/{tree}: {why}")));
        let markers: Vec<Marker> = self.all_markers()?.0.into_iter().flatten().collect();
        let records = self.catalog()?.records;
        if let Some(record) = records.iter().find(|record| record.tree == *tree) {
            return refuse(format!("it is already the tree of the backup {}", record.id));
        }
        for other in
            records.iter().chain(markers.iter().map(|marker| &marker.first)).map(|it| &it.tree)
        {
            if other != tree && tree.is_within(other) {
                return refuse(format!("it lies inside data/{other}, the tree of another backup"));
            } else if other != tree && other.is_within(tree) {
                return refuse(format!("it holds data/{other}, the tree of another backup"));
            }
        }
        match markers.into_iter().find(|marker| marker.first.tree == *tree) {
            Some(marker) if marker.state != TreeState::Published => {
                refuse("it is being published or removed, or a crash left it so".to_owned())
            }
            marker => Ok(marker),
        }
    }

    fn adopt_through(
        &self,
        staging: &Staging,
        tree: &RelPath,
        marker: Option<Marker>,
        user: &Label,
        host: &Label,
    ) -> Result<Record> {
        let publisher = Publisher::new(self, staging.dir.clone())?;
        let first = marker.map(|marker| marker.first);
        // Describing the tree anew would lose its metadata, and pass off what is left as complete.
        let manifest = first.as_ref().and_then(|it| self.verified_manifest(&it.manifest).ok());
        let (record, _manifest_lock) = match first {
            Some(record) if manifest.is_some() => (record, None),
            first => {
                let fresh =
                    |time| new_record(tree, time, publisher.locks.next_suffix()?, user, host);
                let (staged, changed) = self.describe(staging, tree)?;
                let Summary { digest, counts, .. } = staged.summary;
                let record = first.map_or_else(|| fresh(changed), Ok)?;
                let record = Record { manifest: digest, counts, ..record };
                let lock = self.freeze(&publisher, &record, &staged)?;
                (record, Some(lock))
            }
        };
        let directory = records::directory_of(&record.series());
        let series_lock = publisher.locks.exclusive(Lock::of_series(&directory))?;
        let series = self.ensure_series_dir(&directory)?;
        let is_newest =
            series.newest()?.is_none_or(|newest| records::rank(&record) > records::rank(&newest));
        series.add(&record, is_newest, &staging.dir)?;
        drop(series_lock);
        if manifest.is_some_and(|it| !self.tree_is_whole(&record, &it, &AtomicBool::new(false))) {
            return Err(Error::Damaged(format!(
                "adopted data/{tree} as {}, but it is damaged; run `hbackup-check {self} --repair`",
                record.id
            )));
        }
        Ok(record)
    }

    /// Publishes a tree's new manifest, and marks the tree. Nothing may add to it from now on, and
    /// nothing may have since it was read. Returns the manifest's lock.
    fn freeze(
        &self,
        publisher: &Publisher,
        record: &Record,
        staged: &StagedManifest,
    ) -> Result<File> {
        let (tree, _names) = (&record.tree, publisher.locks.exclusive(Lock::Names)?);
        self.check_adoptable(tree)?;
        if !self
            .compare(record, manifests::entries(&staged.manifest, record.manifest))?
            .all(|pair| matches!(pair, Ok(Pair::Both(..))))
        {
            let why = format!("data/{tree} is being added to, or holds special files");
            return Err(Error::Refused(why));
        }
        let lock = staged.publish(self, &publisher.staging)?;
        self.tree(tree)?.map_or(Ok(()), |it| publisher.flusher.tree(&it)).doing("flush", tree)?;
        publisher.flusher.barrier()?;
        // Never `publishing`: after a crash here, prune must not take the tree for a leftover.
        self.write_published_marker(record).map(|()| lock)
    }

    /// Writes the tree's manifest, stores the content that `hashed_file/` lacks, and returns the time
    /// of the tree's last change too.
    fn describe(&self, staging: &Staging, tree: &RelPath) -> Result<(StagedManifest, i64)> {
        let missing = || Error::Refused(format!("cannot adopt data/{tree}: there is no such tree"));
        let backup = self.reader().open_tree(tree)?.ok_or_else(missing)?;
        let (mut manifest, mut validator) =
            (NewManifest::create(&staging.dir)?, Validator::default());
        let (mut contents, objects, mender) = (backup.contents()?, self.objects()?, self.mender()?);
        let (mut changed, root) = (0, [RelPath::root()]);
        let described = backup.subtrees(&root, true)?.try_for_each(|entry| {
            let entry = entry?;
            validator.admit(&entry)?;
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
                    mender.restore_object(content, &file)?;
                }
            }
            manifest.push(&entry)
        });
        described.and(mender.finish())?;
        validator.finish()?;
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
    let undated =
        tree.prefixes().next().filter(RelPath::starts_like_an_id).and_then(|id| tree.below(&id));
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
