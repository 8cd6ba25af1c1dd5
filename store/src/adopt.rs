//! Gives a record to a tree that has none: one of the original's, or one whose record was lost.

use std::sync::atomic::AtomicBool;

use hbackup_os::Context;
use hbackup_proto::listing::Validator;
use hbackup_proto::{BackupId, Label, Name, Record, RelPath, Sha256, State};
use jiff::Timestamp;

use crate::locks::{Lock, Locks};
use crate::manifests::{NewManifest, StagedManifest};
use crate::publish::Publisher;
use crate::staging::Staging;
use crate::{Error, Marker, Result, Store, TreeState, records};

impl Store {
    /// Adopts the tree at `tree` below `data/`. A tree that once had a record returns to its series;
    /// any other starts one for `user` and `host`. The store must have been laid out.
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
        let whole = |record: &Record| {
            let manifest = self.verified_manifest(&record.manifest);
            manifest.is_ok_and(|manifest| {
                self.tree_is_whole(record, &manifest, &AtomicBool::new(false))
            })
        };
        let first = marker.map(|marker| marker.first);
        let (record, _locks) = match first.clone().filter(whole) {
            Some(record) => (record, None),
            None => {
                let (staged, stamp) = self.describe(staging, tree)?;
                // Nothing may add to the tree from now on, and nothing may have since it was read.
                let names = publisher.locks.exclusive(Lock::Names)?;
                self.check_adoptable(tree)?;
                let fresh = || new_record(tree, stamp, publisher.locks.next_suffix()?, user, host);
                let record = first.map_or_else(fresh, Ok)?;
                let record = Record {
                    manifest: staged.summary.digest,
                    counts: staged.summary.counts,
                    ..record
                };
                let fits = |pair| matches!(pair, Ok(hbackup_proto::listing::Pair::Both(..)));
                if !self.compare(&record, &staged.manifest)?.all(fits) {
                    return Err(Error::Refused(format!(
                        "data/{tree} is being added to, or holds special files"
                    )));
                }
                let lock = staged.publish(self, &staging.dir)?;
                self.tree(tree)?
                    .map_or(Ok(()), |it| publisher.flusher.tree(&it))
                    .doing("flush", tree)?;
                publisher.flusher.barrier()?;
                // Never `publishing`: after a crash here, prune must not take the tree for a leftover.
                self.write_published_marker(&record)?;
                drop(names);
                (record, Some(lock))
            }
        };
        let directory = records::directory_of(&record.series());
        let _series_lock = publisher.locks.exclusive(Lock::of_series(&directory))?;
        let series = self.ensure_series_dir(&directory)?;
        let is_newest =
            series.newest()?.is_none_or(|newest| records::rank(&record) > records::rank(&newest));
        series.add(&record, is_newest, &staging.dir).map(|()| record)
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
