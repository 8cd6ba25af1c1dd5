//! An open backup. Its entries come from its manifest or, where it has none, from its tree.

mod damage;
mod tree_listing;

use hbackup_os_core::{Anchor, Context};
use hbackup_proto_core::manifest::{self, Manifest};
use hbackup_proto_core::wire::Opened;
use hbackup_proto_core::{BackupId, Content, Entry, Record, RelPath};
use hbackup_repo::{Backup, Contents, Digests, Entries, Error, ManifestCheck, Selection};
use parking_lot::Mutex;

use self::tree_listing::TreeListing;
use super::contents::PlainContents;
use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::markers::{self, Marker, Markers, TreeState};
use crate::disk::series::LockedRecord;
use crate::disk::{catalog, manifests, trees};

/// A prune has removed the backup since the catalog was read.
#[derive(Debug, thiserror::Error)]
#[error("the backup {0} has just been removed")]
struct BackupJustRemoved(BackupId);

impl From<BackupJustRemoved> for Error {
    fn from(error: BackupJustRemoved) -> Error {
        Error::Unacceptable(error.to_string())
    }
}

/// An open backup, or a tree that has no record. Prune leaves it alone while this lives.
pub struct PlainBackup {
    layout: Layout,
    /// The record of `tree`, or of the recorded tree that `tree` is a part of.
    locked: Option<LockedRecord>,
    /// Its path below `data/`.
    tree: RelPath,
    /// It is `None` if the way to `tree` is missing.
    anchor: Option<Anchor>,
    /// It is `None` if the manifest is damaged, or if the tree was opened by its path.
    manifest: Option<Manifest>,
    last_lookup: Mutex<Option<ManifestPosition>>,
    /// What the user should be told is wrong with it.
    damage: Option<String>,
}

/// Where a lookup in the manifest has ended. Lookups in the order of their paths each go on from
/// the last, and so read the manifest once.
struct ManifestPosition {
    path: RelPath,
    rest: manifest::Entries,
}

impl PlainBackup {
    /// Opens a recorded backup. If its manifest is damaged, its tree stands in.
    pub(super) fn open_record(
        layout: &Layout,
        record: &Record,
        check: ManifestCheck,
    ) -> Result<PlainBackup> {
        let Some(locked) = LockedRecord::open(layout, &record.series(), &record.id)? else {
            return Err(BackupJustRemoved(record.id.clone()).into());
        };
        let opened = match check {
            ManifestCheck::Whole => manifests::open_verified(layout, &locked.record.manifest),
            ManifestCheck::AsItIsRead => manifests::open(layout, &locked.record.manifest),
        };
        let mut damage = None;
        let manifest = match opened {
            Ok(manifest) => Some(manifest),
            // The fault lies with this process, and the manifest may well be sound.
            Err(error @ Error::Io(_)) => return Err(error),
            Err(error) => {
                damage = Some(format!(
                    "{error}; its tree is read instead, without owners, modes and times"
                ));
                None
            }
        };
        let tree = locked.record.tree.clone();
        Ok(PlainBackup {
            layout: layout.clone(),
            anchor: trees::locate(layout, &tree)?,
            locked: Some(locked),
            tree,
            manifest,
            last_lookup: Mutex::default(),
            damage,
        })
    }

    /// Opens a path under `data/` as it is on disk. If that is in a recorded tree, a record of that
    /// tree is locked. It returns `None` if there is nothing, or only what a crash has left.
    pub(crate) fn open_tree(layout: &Layout, tree: &RelPath) -> Result<Option<PlainBackup>> {
        let anchor = trees::locate(layout, tree)?.filter(may_exist);
        let enclosing = Markers::open(layout)?.enclosing_tree(tree);
        let mut locked = None;
        let mut damage = None;
        if let Some(marked) = enclosing.doing("examine", "trees/")? {
            if let Ok(Some(marker)) = markers::read(layout, &marked) {
                locked = lock_newest_record(layout, &marker)?;
                if locked.is_none() && marker.state != TreeState::Published {
                    return Ok(None);
                }
            }
            if locked.is_none() {
                damage = Some(format!(
                    "data/{marked} has lost its record; `hbackup-server adopt` recovers it"
                ));
            }
        }
        if anchor.is_none() {
            return Ok(None);
        }
        Ok(Some(PlainBackup {
            layout: layout.clone(),
            locked,
            tree: tree.clone(),
            anchor,
            manifest: None,
            last_lookup: Mutex::default(),
            damage,
        }))
    }

    /// Adds a warning about the backup's series, unless the backup has damage of its own to report.
    pub(super) fn with_warning(mut self, warning: Option<String>) -> PlainBackup {
        if self.damage.is_none() {
            self.damage = warning;
        }
        self
    }

    /// Returns its record, if this is a whole recorded backup.
    pub fn record(&self) -> Option<&Record> {
        let record = &self.locked.as_ref()?.record;
        if record.tree != self.tree {
            return None;
        }
        Some(record)
    }

    /// Returns what a client is told about it.
    pub fn opened(&self) -> Opened {
        Opened {
            record: self.record().cloned(),
            tree: self.tree.clone(),
            has_manifest: self.manifest.is_some(),
            damage: self.damage.clone(),
        }
    }

    /// Returns a way to the backup's content, for one thread.
    pub fn contents(&self) -> Result<PlainContents> {
        PlainContents::new(&self.layout, self.anchor.as_ref())
    }

    fn find_in_manifest(
        &self,
        manifest: &Manifest,
        path: &RelPath,
    ) -> Result<Option<Entry>, manifest::Error> {
        let last_lookup = self.last_lookup.lock().take();
        let mut rest = match last_lookup {
            Some(last) if last.path < *path => last.rest,
            _ => manifest.entries(),
        };
        let found = rest.find_path(path)?;
        let path = path.clone();
        *self.last_lookup.lock() = Some(ManifestPosition { path, rest });
        Ok(found)
    }
}

/// Says whether a tree exists. If that cannot be told, it may, and reading it reports the error.
fn may_exist(tree: &Anchor) -> bool {
    tree.parent.has(&tree.name).unwrap_or(true)
}

/// Locks the newest record that has the marker's tree. It returns `None` if there is none.
fn lock_newest_record(layout: &Layout, marker: &Marker) -> Result<Option<LockedRecord>> {
    let records = catalog::read_series(layout, &marker.first.series())?.records;
    let newest = records
        .into_iter()
        .rfind(|record| record.tree == marker.first.tree);
    match newest {
        Some(record) => LockedRecord::open(layout, &record.series(), &record.id),
        None => Ok(None),
    }
}

impl Backup for PlainBackup {
    fn record(&self) -> Option<&Record> {
        PlainBackup::record(self)
    }

    fn describe(&self) -> Opened {
        self.opened()
    }

    fn find_entry(&self, path: &RelPath, digests: Digests) -> Result<Option<Entry>> {
        if let Some(manifest) = &self.manifest
            && let Some(record) = self.record()
        {
            let name = record.manifest;
            let found = self.find_in_manifest(manifest, path);
            return found.map_err(|cause| Error::Manifest { name, cause });
        }
        match self.list(Selection::One(path), digests)?.next() {
            Some(entry) => Ok(Some(entry?)),
            None => Ok(None),
        }
    }

    fn list<'a>(&'a self, selection: Selection<'a>, digests: Digests) -> Result<Entries<'a>> {
        if let Some(manifest) = &self.manifest
            && let Some(record) = self.record()
        {
            return Ok(Box::new(selection.of_manifest(manifest, record.manifest)));
        }
        Ok(Box::new(TreeListing::new(self, selection, digests)?))
    }

    fn open_contents(&self) -> Result<Box<dyn Contents>> {
        Ok(Box::new(self.contents()?))
    }

    fn confirm_damage(&self, path: &RelPath, content: &Content) -> Result<bool> {
        damage::confirm_and_mark(self, path, content)
    }

    fn marked_entries(&self) -> Result<Entries<'_>> {
        damage::marked_entries(self)
    }
}
