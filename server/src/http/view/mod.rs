//! What a visitor sees as one tree: a backup, or all of `data/`, less what its rules hide. Listings
//! and downloads both find their paths here, so what the one hides the other cannot reach.
//!
//! In `data/`, whatever lies in a backup's tree is read from that backup's manifest, which has the
//! source's times and modes. The rest is read from the store's disk.
//!
//! This file finds one path, `links` follows symlinks, and `walk` lists.

mod links;
mod rules;
mod walk;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use hbackup_proto_core::{Entry, Kind, Meta, Record, RelPath};
use hbackup_repo::{Backup, Digests, Error, ManifestCheck};

pub(super) use self::rules::{ShownKinds, ViewRules, leads_down};
pub(super) use self::walk::{ALL_LEVELS, ItemChildren};

use super::catalogs::IndexedCatalog;
use super::{HttpError, Result};
use crate::counters;
use crate::open_store::Readers;

/// A view serves one request, on one thread, and its methods block.
pub(super) struct View {
    pub(super) readers: Readers,
    rules: ViewRules,
    source: ViewSource,
    /// The backup that was opened last. The next path is most often in the same one.
    last_opened: RefCell<Option<Rc<dyn Backup>>>,
}

enum ViewSource {
    Backup {
        record: Box<Record>,
        /// Where the backup's root appears. That is the view's root, except that a backup of one
        /// file appears as a directory with that file in it.
        mount_point: RelPath,
    },
    Data(Arc<IndexedCatalog>),
}

/// A file, directory or other entry of a view.
#[derive(Clone)]
pub(super) struct ViewItem {
    /// The path by which it was reached, which may lead through links.
    pub(super) path: RelPath,
    /// Its path in the view without any links.
    real_path: RelPath,
    /// This has its path within `backup`.
    pub(super) entry: Entry,
    /// It is `None` for a top directory that the view makes up. Prune leaves a backup alone for as
    /// long as an item holds it.
    pub(super) backup: Option<Rc<dyn Backup>>,
}

impl ViewItem {
    fn new(path: &RelPath, entry: Entry, backup: Option<Rc<dyn Backup>>) -> ViewItem {
        ViewItem {
            path: path.clone(),
            real_path: path.clone(),
            entry,
            backup,
        }
    }

    /// The top of a view that has no directory there: one of a single file, or of a store without
    /// `data/`.
    fn made_up_root() -> ViewItem {
        let meta = Meta {
            mode: 0o755,
            ..Meta::default()
        };
        let entry = Entry::new(RelPath::root(), Kind::Dir, meta);
        ViewItem::new(&RelPath::root(), entry, None)
    }

    /// The same item, as it appears at `path`.
    pub(super) fn shown_at(self, path: RelPath) -> ViewItem {
        ViewItem { path, ..self }
    }
}

impl View {
    pub(super) fn of_data(
        readers: Readers,
        records: Arc<IndexedCatalog>,
        rules: ViewRules,
    ) -> View {
        View::new(readers, ViewSource::Data(records), rules)
    }

    pub(super) fn of_backup(readers: Readers, record: &Record, rules: ViewRules) -> Result<View> {
        let mounted_at = |mount_point| ViewSource::Backup {
            record: Box::new(record.clone()),
            mount_point,
        };
        let mut view = View::new(readers, mounted_at(RelPath::root()), rules);
        // The counts spare most backups the look at their root.
        let may_be_one_file = record.counts.dirs == 0 && record.counts.files <= 1;
        if may_be_one_file
            && let Some(top) = view.lookup(&RelPath::root())?
            && !top.entry.is_dir()
        {
            let file_name = record.name.path().file_name();
            view.source = mounted_at(RelPath::new(file_name).unwrap_or_default());
        }
        Ok(view)
    }

    fn new(readers: Readers, source: ViewSource, rules: ViewRules) -> View {
        View {
            readers,
            rules,
            source,
            last_opened: RefCell::default(),
        }
    }

    /// Where the root of the view's backup appears.
    pub(super) fn mount_point(&self) -> RelPath {
        match &self.source {
            ViewSource::Backup { mount_point, .. } => mount_point.clone(),
            ViewSource::Data(_) => RelPath::root(),
        }
    }

    /// What a visitor means by `path`, or an error with the status 404. Links on the way to it are
    /// followed if the rules say so.
    pub(super) fn find(&self, path: &RelPath) -> Result<ViewItem> {
        let mut found = self.lookup(path)?;
        if found.is_none() && self.rules.follow_links {
            found = self.lookup_through_links(path)?;
        }
        let item = found.ok_or_else(|| HttpError::no_path(path))?;
        Ok(item.shown_at(path.clone()))
    }

    /// What is at `path` itself, if the rules show it. No link is followed.
    pub(super) fn lookup(&self, path: &RelPath) -> Result<Option<ViewItem>> {
        if !path.components().all(|name| self.rules.shows_name(name)) {
            return Ok(None);
        }
        let found = match self.record_around(path) {
            Some((record, path_in_backup)) => {
                self.lookup_in_backup(path, record, &path_in_backup)?
            }
            None => self.lookup_outside_backups(path)?,
        };
        Ok(found.filter(|item| self.rules.shows_kind(&item.entry.kind)))
    }

    /// The record whose tree is or holds `path`, and the path within that tree.
    fn record_around(&self, path: &RelPath) -> Option<(&Record, RelPath)> {
        match &self.source {
            ViewSource::Backup {
                record,
                mount_point,
            } => Some((record, path.below(mount_point)?)),
            ViewSource::Data(records) => {
                let record = records.record_around(path)?;
                Some((record, path.below(&record.tree)?))
            }
        }
    }

    fn lookup_in_backup(
        &self,
        path: &RelPath,
        record: &Record,
        path_in_backup: &RelPath,
    ) -> Result<Option<ViewItem>> {
        let last_opened = self.last_opened.borrow().clone();
        let backup = match last_opened {
            Some(backup) if backup.record() == Some(record) => backup,
            _ => self.open_backup(record, ManifestCheck::AsItIsRead)?,
        };
        let find = |backup: &dyn Backup| backup.find_entry(path_in_backup, Digests::IfKnown);
        let (backup, entry) = self.read_despite_damage(backup, find)?;
        Ok(entry.map(|entry| ViewItem::new(path, entry, Some(backup))))
    }

    /// Outside the backups, a view of `data/` has what is on the disk. Every view has a root.
    fn lookup_outside_backups(&self, path: &RelPath) -> Result<Option<ViewItem>> {
        if self.records().is_some()
            && let Some(tree) = self.readers.data.open_tree(path)?
            && let Some(entry) = tree.find_entry(&RelPath::root(), Digests::IfKnown)?
        {
            return Ok(Some(ViewItem::new(path, entry, Some(tree.into()))));
        }
        if path.is_root() {
            return Ok(Some(ViewItem::made_up_root()));
        }
        Ok(None)
    }

    /// The store's records, if this is a view of `data/`.
    fn records(&self) -> Option<&IndexedCatalog> {
        match &self.source {
            ViewSource::Data(records) => Some(records),
            ViewSource::Backup { .. } => None,
        }
    }

    /// Opens a backup anew. If `check` finds its manifest damaged, its tree stands in, and that is
    /// logged and counted.
    fn open_backup(&self, record: &Record, check: ManifestCheck) -> Result<Rc<dyn Backup>> {
        let backup = self.readers.backups.open_backup(record, check)?;
        if let Some(damage) = backup.describe().damage {
            tracing::warn!("{damage}");
            counters::count_damaged_read();
        }
        let backup: Rc<dyn Backup> = backup.into();
        self.last_opened.replace(Some(backup.clone()));
        Ok(backup)
    }

    /// Runs `read` on `backup`, and again on its tree if the manifest turns out to be damaged. It
    /// returns whichever of the two was read, with the result.
    fn read_despite_damage<T>(
        &self,
        backup: Rc<dyn Backup>,
        read: impl Fn(&dyn Backup) -> std::result::Result<T, Error>,
    ) -> Result<(Rc<dyn Backup>, T)> {
        let result = read(backup.as_ref());
        if let Err(Error::Manifest { .. }) = result
            && let Some(record) = backup.record()
        {
            let tree = self.open_backup(record, ManifestCheck::Whole)?;
            let found = read(tree.as_ref())?;
            return Ok((tree, found));
        }
        Ok((backup, result?))
    }
}
