//! What a visitor sees as one tree: a backup, or all of `data/`, less what its rules hide. Listings
//! and downloads both find their paths here, so what the one hides the other cannot reach.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use hbackup_proto_core::{Entry, Kind, Meta, Record, RelPath};
use hbackup_repo::{Backup, Digests, Error, ManifestCheck};

use super::catalogs::IndexedCatalog;
use super::{HttpError, Result};
use crate::open_store::Readers;

/// Links that one path may lead through.
const HOPS: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ShownKinds {
    FilesAndFolders,
    /// And links that lead only downwards.
    SafeLinks,
    /// And all other links, devices, FIFOs and what was skipped: for pages, where they are mere text.
    Everything,
}

#[derive(Clone, Copy)]
pub(super) struct ViewRules {
    pub(super) shown: ShownKinds,
    /// Whether names that start with a dot are shown.
    pub(super) hidden: bool,
    pub(super) follow_links: bool,
}

/// hsync's rule for a link's target. Such a link cannot leave its own directory.
pub(super) fn leads_down(target: &[u8]) -> bool {
    !matches!(target, [b'/' | b'.', ..]) && !target.windows(2).any(|pair| pair == b"..")
}

impl ViewRules {
    /// For a store's readers, who could restore all of it.
    pub(super) fn for_readers(shown: ShownKinds) -> ViewRules {
        ViewRules {
            shown,
            hidden: true,
            follow_links: false,
        }
    }

    pub(super) fn shows_name(self, name: &[u8]) -> bool {
        self.hidden || !name.starts_with(b".")
    }

    pub(super) fn shows_kind(self, kind: &Kind) -> bool {
        match kind {
            Kind::Dir | Kind::File { .. } | Kind::Unhashed { .. } => true,
            Kind::Symlink { target } if leads_down(target) => {
                self.shown != ShownKinds::FilesAndFolders
            }
            _ => self.shown == ShownKinds::Everything,
        }
    }
}

#[derive(Clone)]
pub(super) struct ViewItem {
    /// The path by which it was reached, which may lead through links.
    pub(super) path: RelPath,
    /// Where it is in the view.
    pub(super) real: RelPath,
    /// With its path in `backup`.
    pub(super) entry: Entry,
    /// None for a top directory that the view makes up.
    pub(super) backup: Option<Rc<dyn Backup>>,
}

enum Source {
    /// A backup that is one file appears inside a directory, as `base`.
    Backup {
        record: Box<Record>,
        base: RelPath,
    },
    Data(Arc<IndexedCatalog>),
}

pub(super) struct View {
    pub(super) readers: Readers,
    pub(super) rules: ViewRules,
    source: Source,
    /// The backup that was opened last.
    open: RefCell<Option<Rc<dyn Backup>>>,
}

impl View {
    pub(super) fn of_data(
        readers: Readers,
        records: Arc<IndexedCatalog>,
        rules: ViewRules,
    ) -> View {
        View {
            readers,
            rules,
            source: Source::Data(records),
            open: RefCell::default(),
        }
    }

    pub(super) fn of_backup(readers: Readers, record: &Record, rules: ViewRules) -> Result<View> {
        let source = |base| Source::Backup {
            record: record.clone().into(),
            base,
        };
        let mut view = View {
            readers,
            rules,
            source: source(RelPath::root()),
            open: RefCell::default(),
        };
        let may_be_one_file = record.counts.dirs == 0 && record.counts.files <= 1;
        if may_be_one_file
            && view
                .lookup(&RelPath::root())?
                .is_some_and(|top| !top.entry.is_dir())
        {
            view.source = source(RelPath::new(record.name.path().file_name()).unwrap_or_default());
        }
        Ok(view)
    }

    /// The records, if this is all of `data/`.
    pub(super) fn records(&self) -> Option<&IndexedCatalog> {
        match &self.source {
            Source::Data(records) => Some(records),
            Source::Backup { .. } => None,
        }
    }

    /// Where the root of its backup appears.
    pub(super) fn base(&self) -> RelPath {
        match &self.source {
            Source::Backup { base, .. } => base.clone(),
            Source::Data(_) => RelPath::root(),
        }
    }

    /// Opens a backup anew, having read all of its manifest. If that is damaged, its tree stands in.
    pub(super) fn verified(&self, record: &Record) -> Result<Rc<dyn Backup>> {
        Ok(self.keep(
            self.readers
                .backups
                .open_backup(record, ManifestCheck::Whole)?,
        ))
    }

    fn keep(&self, backup: Box<dyn Backup>) -> Rc<dyn Backup> {
        if let Some(damage) = backup.describe().damage {
            tracing::warn!("{damage}");
            crate::counters::count_damaged_read();
        }
        self.open.borrow_mut().insert(backup.into()).clone()
    }

    fn in_record(
        &self,
        record: &Record,
        path: &RelPath,
    ) -> Result<Option<(Rc<dyn Backup>, Entry)>> {
        let open = self
            .open
            .borrow()
            .clone()
            .filter(|open| open.record() == Some(record));
        let backup = match open {
            Some(open) => open,
            None => self.keep(
                self.readers
                    .backups
                    .open_backup(record, ManifestCheck::AsItIsRead)?,
            ),
        };
        let (backup, entry) =
            self.despite_damage(backup, |backup| backup.find_entry(path, Digests::IfKnown))?;
        Ok(entry.map(|entry| (backup, entry)))
    }

    /// Runs `read` on `backup`, and again on its tree if the manifest turns out to be damaged.
    pub(super) fn despite_damage<T>(
        &self,
        backup: Rc<dyn Backup>,
        read: impl Fn(&dyn Backup) -> std::result::Result<T, Error>,
    ) -> Result<(Rc<dyn Backup>, T)> {
        match (read(backup.as_ref()), backup.record()) {
            (Err(Error::Manifest { .. }), Some(record)) => {
                let tree = self.verified(record)?;
                Ok((tree.clone(), read(tree.as_ref())?))
            }
            (found, _) => Ok((backup, found?)),
        }
    }

    /// The record whose tree is or holds `path`, and the path in that tree.
    fn record_around(&self, path: &RelPath) -> Option<(&Record, RelPath)> {
        match &self.source {
            Source::Backup { record, base } => Some((record, path.below(base)?)),
            Source::Data(records) => {
                let record = path.prefixes().find_map(|tree| records.of_tree(&tree))?;
                Some((record, path.below(&record.tree)?))
            }
        }
    }

    /// What is at `path` itself, if the rules show it. No link is followed.
    pub(super) fn lookup(&self, path: &RelPath) -> Result<Option<ViewItem>> {
        if !path.components().all(|name| self.rules.shows_name(name)) {
            return Ok(None);
        }
        let found = match self.record_around(path) {
            Some((record, inside)) => self.in_record(record, &inside)?,
            None if self.records().is_none() => None,
            None => match self.readers.data.open_tree(path)? {
                Some(tree) => tree
                    .find_entry(&RelPath::root(), Digests::IfKnown)?
                    .map(|entry| (tree.into(), entry)),
                None => None,
            },
        };
        let (backup, entry) = match found {
            Some((backup, entry)) => (Some(backup), entry),
            None if path.is_root() && self.record_around(path).is_none() => {
                let meta = Meta {
                    mode: 0o755,
                    ..Meta::default()
                };
                (None, Entry::new(RelPath::root(), Kind::Dir, meta))
            }
            None => return Ok(None),
        };
        let item = ViewItem {
            path: path.clone(),
            real: path.clone(),
            entry,
            backup,
        };
        Ok(self.rules.shows_kind(&item.entry.kind).then_some(item))
    }

    /// What a visitor means by `path`. Links on the way are followed if the rules say so.
    pub(super) fn find(&self, path: &RelPath) -> Result<ViewItem> {
        let mut found = self.lookup(path)?;
        if found.is_none() && self.rules.follow_links {
            found = self.resolve(RelPath::root(), path.as_bytes(), false)?;
        }
        let found = found.ok_or_else(|| HttpError::no_path(path))?;
        Ok(ViewItem {
            path: path.clone(),
            ..found
        })
    }

    /// The file or directory that a link leads to; none if it dangles, as far as the visitor can see.
    pub(super) fn behind(&self, link: &ViewItem) -> Result<Option<ViewItem>> {
        let found = match &link.entry.kind {
            Kind::Symlink { target } if leads_down(target) => {
                self.resolve(link.real.parent().unwrap_or_default(), target, true)?
            }
            _ => None,
        };
        Ok(found.map(|found| ViewItem {
            path: link.path.clone(),
            ..found
        }))
    }

    /// `item`, or what is behind it if it is a link that the rules follow.
    pub(super) fn followed(&self, item: &ViewItem) -> Result<ViewItem> {
        let behind = if self.rules.follow_links {
            self.behind(item)?
        } else {
            None
        };
        Ok(behind.unwrap_or_else(|| item.clone()))
    }

    /// Goes from `dir` along `route`, name by name. The kernel never sees a link.
    fn resolve(
        &self,
        mut dir: RelPath,
        route: &[u8],
        to_the_end: bool,
    ) -> Result<Option<ViewItem>> {
        let names = |route: &[u8]| -> Vec<Vec<u8>> {
            let names = route.rsplit(|&byte| byte == b'/');
            names
                .filter(|name| !matches!(*name, b"" | b"."))
                .map(<[u8]>::to_vec)
                .collect()
        };
        let (mut ahead, mut hops) = (names(route), 0);
        while let Some(name) = ahead.pop() {
            let Ok(path) = dir.child(&name) else { break };
            let Some(item) = self.lookup(&path)? else {
                break;
            };
            match &item.entry.kind {
                Kind::Symlink { target } if to_the_end || !ahead.is_empty() => {
                    hops += 1;
                    if hops > HOPS || !leads_down(target) {
                        break;
                    }
                    ahead.extend(names(target));
                }
                _ if ahead.is_empty() => return Ok(Some(item)),
                Kind::Dir => dir = path,
                _ => break,
            }
        }
        Ok(None)
    }
}
