//! The capability to read a store: its records, the entries of a backup, and their content.

mod entries;
mod near_miss;
mod survey;

use std::collections::{BTreeSet, HashSet};
use std::fs::File;
use std::io;

use hbackup_os::{Anchor, Cursor};
use hbackup_proto::manifest::{Entries, Manifest};
use hbackup_proto::show::Text;
use hbackup_proto::wire::{Opened, Selector};
use hbackup_proto::{Content, Record, RelPath, Series};
use parking_lot::Mutex;

use crate::{
    Catalog, Error, Found, Held, Marks, Object, Objects, Result, Store, TreeState, TreeWalk,
};

#[derive(Clone)]
pub struct Reader {
    store: Store,
}

/// An open backup, or a tree that has no record. Prune leaves it alone while this lives.
pub struct Backup {
    store: Store,
    held: Option<Held>,
    tree: RelPath,
    anchor: Option<Anchor>,
    manifest: Option<Manifest>,
    /// The last path that was looked up, and the manifest from there on.
    lookup: Mutex<Option<(RelPath, Entries)>>,
    damage: Option<String>,
}

impl Store {
    pub fn reader(&self) -> Reader {
        Reader { store: self.clone() }
    }

    /// The topmost paths under `data/` that neither are nor lead to a marked or recorded tree.
    pub fn unrecorded(&self, records: &[Record]) -> Result<impl Iterator<Item = RelPath> + use<>> {
        let marked = self.all_markers()?.0.into_iter().flatten().map(|marker| marker.first.tree);
        let trees: HashSet<RelPath> =
            marked.chain(records.iter().map(|record| record.tree.clone())).collect();
        let above: HashSet<RelPath> = trees.iter().flat_map(RelPath::prefixes).collect();
        let (markers, mut walk) = (self.markers()?, TreeWalk::new(Some(&self.data()?))?);
        Ok(std::iter::from_fn(move || {
            loop {
                let node = walk.next()?;
                let is_dir = matches!(node.found, Found::Dir);
                // A tree that was published just now is in neither set, but has its marker.
                let is_tree =
                    trees.contains(&node.path) || markers.has(&node.path).unwrap_or(false);
                let leads_on = node.path.is_root()
                    || above.contains(&node.path)
                    || node.path.starts_like_an_id();
                if !is_tree && is_dir && leads_on {
                    continue;
                } else if is_dir {
                    walk.skip_dir();
                }
                if !is_tree && !node.path.is_root() {
                    return Some(node.path);
                }
            }
        }))
    }
}

impl Reader {
    pub fn catalog(&self) -> Result<Catalog> {
        self.store.catalog()
    }

    /// Up to `most` paths under `data/` that hold files or links and have no record.
    pub fn unrecorded(&self, records: &[Record], most: usize) -> Result<Vec<RelPath>> {
        let holds_something = |path: &RelPath| {
            let walk = self.store.tree(path).and_then(|tree| TreeWalk::new(tree.as_ref()));
            walk.is_ok_and(|mut walk| {
                let is_marked = |below: &RelPath| {
                    path.join(below).is_ok_and(|full| {
                        self.store.markers().is_ok_and(|markers| {
                            markers.around(&full).is_ok_and(|tree| tree.is_some())
                        })
                    })
                };
                walk.find(|node| !matches!(node.found, Found::Dir))
                    .is_some_and(|node| !is_marked(&node.path))
            })
        };
        Ok(self.store.unrecorded(records)?.filter(holds_something).take(most).collect())
    }

    /// Opens what a user means by BACKUP: an id, a prefix of one, a NAME, or a path under `data/`.
    pub fn open(&self, selector: &Selector) -> Result<Backup> {
        let mut catalog = self.catalog()?;
        let is_other = |it: &mut Record| !it.is_of(selector.user.as_ref(), selector.host.as_ref());
        let others: Vec<Record> = catalog.records.extract_if(.., is_other).collect();
        let (text, shown) = (&selector.text[..], Text(&selector.text));
        let unknown = || {
            Error::Unacceptable(format!("no backup is called {shown}; `hbackup list` shows them"))
        };
        let path = RelPath::typed(text).ok().filter(|path| !path.is_root()).ok_or_else(unknown)?;
        if path.starts_like_an_id() && path.depth() == 1 {
            return self.open_by_id(&catalog, path.as_bytes())?.ok_or_else(unknown);
        }
        if let Some(backup) = self.open_by_name(&catalog, &path)? {
            return Ok(backup);
        }
        near_miss::refuse(&path, &catalog.records, &others)?;
        // People also copy the path from the summary line, which starts with `data/`.
        let without_data = RelPath::new("data").ok().and_then(|data| path.below(&data));
        let narrowed = selector.user.is_some() || selector.host.is_some();
        for tree in [Some(path), without_data].into_iter().flatten().filter(|tree| !tree.is_root())
        {
            if let Some(record) = catalog.records.iter().rfind(|record| record.tree == tree) {
                return self.open_record(record);
            }
            if let Some(backup) = self.open_tree(&tree)?.filter(|_| !narrowed) {
                return Ok(backup);
            }
        }
        Err(unknown())
    }

    fn open_by_id(&self, catalog: &Catalog, prefix: &[u8]) -> Result<Option<Backup>> {
        let starts = |id: &hbackup_proto::BackupId| id.as_str().as_bytes().starts_with(prefix);
        let matching: Vec<&Record> =
            catalog.records.iter().filter(|record| starts(&record.id)).collect();
        match (&matching[..], catalog.unreadable.iter().find(|bad| starts(&bad.id))) {
            (_, Some(bad)) => Err(Error::Damaged(format!(
                "{bad}\nits files can be restored by their path under data/"
            ))),
            ([], None) => Ok(None),
            ([record], None) => self.open_record(record).map(Some),
            (several, None) => {
                let lines = several
                    .iter()
                    .take(20)
                    .map(|record| format!("\n{} {}", record.id, record.series()));
                let lines: String = lines.collect();
                Err(Error::Ambiguous(format!(
                    "{} starts the ids of {} backups:{lines}",
                    Text(prefix),
                    several.len()
                )))
            }
        }
    }

    fn open_by_name(&self, catalog: &Catalog, name: &RelPath) -> Result<Option<Backup>> {
        let named: Vec<&Record> =
            catalog.records.iter().filter(|record| record.name.path() == name).collect();
        let series: BTreeSet<Series> = named.iter().map(|record| record.series()).collect();
        if series.len() > 1 {
            let lines: String =
                series.iter().take(100).map(|series| format!("\n{series}")).collect();
            let choose = "choose one with --user and --host, or give an id";
            return Err(Error::Ambiguous(format!(
                "{name} is in {} series; {choose}:{lines}",
                series.len()
            )));
        }
        let whole = named.iter().rfind(|record| !record.is_saved_by_sync());
        let Some(newest) = whole.or(named.last()) else { return Ok(None) };
        let mut backup = self.open_record(newest)?;
        if let Some(loss) = self.loss_after(newest, catalog)? {
            backup.damage.get_or_insert(format!("{loss}; the older {} is used instead", newest.id));
        }
        Ok(Some(backup))
    }

    /// The damage, if any, that may hide a newer backup than the newest that can be read.
    pub fn loss_after(&self, newest: &Record, catalog: &Catalog) -> Result<Option<String>> {
        let series = newest.series();
        let hinted = self.store.newest_hint(&series)?;
        if hinted.as_ref() == Some(&newest.id) {
            return Ok(None);
        }
        if let Some(bad) = catalog.unreadable.iter().rfind(|bad| bad.is_in(&series)) {
            return Ok(Some(bad.to_string()));
        }
        let orphan = hinted.filter(|id| catalog.records.iter().all(|record| record.id != *id));
        let Some(id) = orphan else { return Ok(None) };
        // It may also have been committed since the catalog was read.
        let tree = self.store.published_tree_of(&id, &series.name).next();
        let lost = tree.filter(|_| matches!(self.store.hold(&series, &id), Ok(None)));
        Ok(lost.map(|tree| format!("data/{tree} has lost its record")))
    }

    /// Opens a recorded backup. If its manifest is damaged, its tree stands in.
    pub fn open_record(&self, record: &Record) -> Result<Backup> {
        self.open_record_with(record, Store::verified_manifest)
    }

    /// As `open_record`, trusting the manifest's own checksums, so that only what is used is read.
    pub fn browse_record(&self, record: &Record) -> Result<Backup> {
        self.open_record_with(record, Store::open_manifest)
    }

    fn open_record_with(
        &self,
        record: &Record,
        open: fn(&Store, &hbackup_proto::Sha256) -> Result<Manifest>,
    ) -> Result<Backup> {
        let gone =
            || Error::Unacceptable(format!("the backup {} has just been removed", record.id));
        let held = self.store.hold(&record.series(), &record.id)?.ok_or_else(gone)?;
        let (manifest, damage) = match open(&self.store, &held.record.manifest) {
            Ok(manifest) => (Some(manifest), None),
            Err(error) => (
                None,
                Some(format!("{error}; its tree is read instead, without owners, modes and times")),
            ),
        };
        let (store, tree) = (self.store.clone(), held.record.tree.clone());
        Ok(Backup {
            anchor: store.tree(&tree)?,
            store,
            held: Some(held),
            tree,
            manifest,
            lookup: Mutex::default(),
            damage,
        })
    }

    /// Opens a path under `data/` as it is on disk. `None` if there is nothing, or only what a crash
    /// left.
    pub fn open_tree(&self, tree: &RelPath) -> Result<Option<Backup>> {
        use hbackup_os::Context;
        let store = self.store.clone();
        let anchor =
            store.tree(tree)?.filter(|anchor| anchor.parent.has(&anchor.name).unwrap_or(true));
        let (mut held, mut damage) = (None, None);
        if let Some(marked) = store.markers()?.around(tree).doing("examine", "trees/")? {
            let marker = store.marker(&marked).unwrap_or(None);
            let records =
                marker.as_ref().map(|it| store.catalog_of(&it.first.series())).transpose()?;
            let record =
                records.and_then(|it| it.records.into_iter().rfind(|record| record.tree == marked));
            held = record
                .map(|record| store.hold(&record.series(), &record.id))
                .transpose()?
                .flatten();
            if held.is_none() && marker.is_some_and(|it| it.state != TreeState::Published) {
                return Ok(None);
            } else if held.is_none() {
                damage = Some(format!(
                    "data/{marked} has lost its record; `hbackup-server adopt` recovers it"
                ));
            }
        }
        Ok(anchor.map(|anchor| Backup {
            store,
            held,
            tree: tree.clone(),
            anchor: Some(anchor),
            manifest: None,
            lookup: Mutex::default(),
            damage,
        }))
    }
}

impl Backup {
    /// Its record, if this is a whole recorded backup.
    pub fn record(&self) -> Option<&Record> {
        self.held.as_ref().map(|held| &held.record).filter(|record| record.tree == self.tree)
    }

    pub fn opened(&self) -> Opened {
        let (record, tree, damage) =
            (self.record().cloned(), self.tree.clone(), self.damage.clone());
        Opened { record, tree, has_manifest: self.manifest.is_some(), damage }
    }

    /// A way to the backup's content, for one thread.
    pub fn contents(&self) -> Result<Contents> {
        let (objects, marks) = (self.store.objects()?, self.store.marks()?);
        let contested = objects.has_collisions()?;
        Ok(Contents { objects, marks, contested, cursor: self.anchor.as_ref().map(Anchor::cursor) })
    }
}

pub struct Contents {
    objects: Objects,
    marks: Marks,
    contested: bool,
    cursor: Option<Cursor>,
}

impl Contents {
    /// The file at `path` in the tree, whatever it holds.
    pub fn open_path(&mut self, path: &RelPath) -> io::Result<Option<Object>> {
        let Some(cursor) = &mut self.cursor else { return Ok(None) };
        let found =
            hbackup_os::absent(cursor.locate(path).and_then(|(dir, name)| Object::open(dir, name)));
        Ok(found?.flatten())
    }

    /// The likeliest file to hold `content`: the tree's or the object. They are usually one inode;
    /// where they are two, each is hashed until one is sound. The caller must still verify it.
    pub fn open(&mut self, path: &RelPath, content: &Content) -> io::Result<File> {
        use hbackup_os::{digest, node};
        let in_tree =
            self.open_path(path).unwrap_or(None).filter(|file| file.size() == content.size);
        let usual = self.objects.stat(&crate::ObjectId::at(content.address())).unwrap_or(None);
        let is_the_object = |file: &Object| {
            usual.is_some_and(|it| node::identity(&it) == node::identity(&file.stat))
        };
        let in_tree = match in_tree {
            Some(file) if is_the_object(&file) && !self.contested && !self.marks.any() => {
                return Ok(file.file);
            }
            other => other,
        };
        let object = self.objects.find(content)?.map(|(_, object)| object);
        match (in_tree, object) {
            (Some(file), Some(object))
                if node::identity(&file.stat) != node::identity(&object.stat) =>
            {
                let sound =
                    digest::of_file(&file.file, content.size).is_ok_and(|found| found == *content);
                Ok(if sound { file.file } else { object.file })
            }
            (Some(only), _) | (None, Some(only)) => Ok(only.file),
            (None, None) => Err(io::Error::other("it is missing from the store")),
        }
    }
}
