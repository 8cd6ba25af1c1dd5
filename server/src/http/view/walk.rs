//! Lists a view: all that is below an item, or one page of a directory.
//!
//! A walk reads each manifest or tree in one pass, and holds no list of items. It starts another
//! pass only where it follows a link, or where a listing of `data/` comes to a backup's tree.

use std::rc::Rc;

use hbackup_proto_core::{Entry, Kind, RelPath};
use hbackup_repo::{Backup, Digests, Error, ManifestCheck, Selection};

use super::rules::ViewRules;
use super::{View, ViewItem};
use crate::http::catalogs::IndexedCatalog;
use crate::http::{HttpError, Result};

/// As a number of levels, this sets no limit.
pub(crate) const ALL_LEVELS: usize = usize::MAX;
/// The most passes within each other. Each keeps a manifest's reader open.
const MOST_NESTED_PASSES: usize = 16;

/// Whether a walk goes into an item.
#[derive(Clone, Copy)]
pub(crate) enum ItemChildren {
    /// It is a directory, and what is in it is visited next.
    ComeNext,
    NotListed,
}

/// Takes each item, in the order of a listing. An error from it ends the walk.
type ItemVisitor<'a> = &'a mut dyn FnMut(&ViewItem, ItemChildren) -> Result<()>;

/// How much further a walk may go from an item.
#[derive(Clone, Copy)]
struct WalkLimits {
    /// The levels below the item that are visited.
    levels: usize,
    /// The passes that may still be started within each other.
    passes: usize,
}

impl View {
    /// Visits `top`, and what is up to `levels` below it.
    pub(in crate::http) fn walk(
        &self,
        top: &ViewItem,
        levels: usize,
        visit: ItemVisitor<'_>,
    ) -> Result<()> {
        let limits = WalkLimits {
            levels,
            passes: MOST_NESTED_PASSES,
        };
        self.walk_from(top, limits, visit)
    }

    /// Visits `item`, and starts a pass if it is or leads to a directory.
    fn walk_from(&self, item: &ViewItem, limits: WalkLimits, visit: ItemVisitor<'_>) -> Result<()> {
        let target = self.followed(item)?;
        if !target.entry.is_dir() || limits.levels == 0 || limits.passes == 0 {
            return visit(item, ItemChildren::NotListed);
        }
        visit(item, ItemChildren::ComeNext)?;
        let limits = WalkLimits {
            passes: limits.passes - 1,
            ..limits
        };
        match &target.backup {
            Some(backup) => self.walk_below(&target, backup.clone(), limits, visit),
            None => self.walk_below_made_up_root(&target, limits, visit),
        }
    }

    /// One pass, over what is below `dir` in `backup`.
    fn walk_below(
        &self,
        dir: &ViewItem,
        mut backup: Rc<dyn Backup>,
        limits: WalkLimits,
        visit: ItemVisitor<'_>,
    ) -> Result<()> {
        // If a whole backup is about to be read, it costs little to verify its manifest first.
        if limits.levels > 1
            && dir.entry.path.is_root()
            && let Some(record) = backup.record()
        {
            backup = self.open_backup(record, ManifestCheck::Whole)?;
        }
        let scope = PassScope {
            top: &dir.entry.path,
            top_depth: dir.entry.path.depth(),
            top_in_view: &dir.real_path,
            levels: limits.levels,
            rules: self.rules,
            records: if backup.record().is_none() {
                self.records()
            } else {
                None
            },
        };
        let selection = Selection::Below {
            top: scope.top,
            enters: &|path| scope.enters(path),
        };

        for entry in backup.list(selection, Digests::IfKnown)? {
            let entry = entry?;
            if entry.path == *scope.top || !self.rules.shows_name(entry.path.file_name()) {
                continue;
            }
            let limits = WalkLimits {
                levels: scope.levels_below(&entry.path),
                ..limits
            };
            let item = dir.descendant(&backup, entry)?;
            if scope.is_recorded_tree(&item.entry.path) {
                if let Some(item) = self.as_recorded(item)? {
                    self.walk_from(&item, limits, visit)?;
                }
            } else if self.rules.shows_kind(&item.entry.kind) {
                match item.entry.kind {
                    Kind::Symlink { .. } => self.walk_from(&item, limits, visit)?,
                    Kind::Dir if limits.levels > 0 => visit(&item, ItemChildren::ComeNext)?,
                    _ => visit(&item, ItemChildren::NotListed)?,
                }
            }
        }
        Ok(())
    }

    fn walk_below_made_up_root(
        &self,
        root: &ViewItem,
        limits: WalkLimits,
        visit: ItemVisitor<'_>,
    ) -> Result<()> {
        let Some(file) = self.only_file()? else {
            return Ok(());
        };
        let path = root.path.join(&file.real_path).unwrap_or_default();
        let limits = WalkLimits {
            levels: limits.levels - 1,
            ..limits
        };
        self.walk_from(&file.shown_at(path), limits, visit)
    }

    /// Up to `most` of the items that are directly in `dir`, from the name `from` on. They are for
    /// showing only, since some do not hold their backup.
    pub(in crate::http) fn children(
        &self,
        dir: &ViewItem,
        from: &[u8],
        most: usize,
    ) -> Result<Vec<ViewItem>> {
        let Some(backup) = &dir.backup else {
            return Ok(Vec::from_iter(self.only_file()?));
        };
        let list = |backup: &dyn Backup| self.shown_entries(backup, &dir.entry.path, from, most);
        let (backup, entries) = self.read_despite_damage(backup.clone(), list)?;

        let mut items = Vec::new();
        for entry in entries {
            let item = dir.descendant(&backup, entry)?;
            let is_recorded_tree = self
                .records()
                .is_some_and(|records| records.record_of_tree(&item.real_path).is_some());
            if !is_recorded_tree {
                items.push(item);
            } else if let Some(mut item) = self.as_recorded(item)? {
                // A page of these would keep the files of as many backups open.
                item.backup = None;
                items.push(item);
            }
        }
        Ok(items)
    }

    /// The entries for `children`. No more are read than it needs.
    fn shown_entries(
        &self,
        backup: &dyn Backup,
        dir: &RelPath,
        from: &[u8],
        most: usize,
    ) -> std::result::Result<Vec<Entry>, Error> {
        let mut entries = backup.list(Selection::Children { dir, from }, Digests::IfKnown)?;
        let mut shown = Vec::new();
        while shown.len() < most
            && let Some(entry) = entries.next()
        {
            let entry = entry?;
            if entry.path != *dir
                && self.rules.shows_name(entry.path.file_name())
                && self.rules.shows_kind(&entry.kind)
            {
                shown.push(entry);
            }
        }
        Ok(shown)
    }

    /// What a made-up root holds: the file of a backup of one file, or else nothing.
    fn only_file(&self) -> Result<Option<ViewItem>> {
        let mount_point = self.mount_point();
        if mount_point.is_root() {
            return Ok(None);
        }
        self.lookup(&mount_point)
    }

    /// The top of a backup's tree as its manifest has it, in place of what is on the disk. It is
    /// `None` if prune has just removed the backup.
    fn as_recorded(&self, on_disk: ViewItem) -> Result<Option<ViewItem>> {
        match self.lookup(&on_disk.real_path) {
            Ok(found) => Ok(found.map(|item| item.shown_at(on_disk.path))),
            Err(error) if error.is_not_found() => Ok(None),
            Err(error) => Err(error),
        }
    }
}

/// What one pass lists. Its methods take paths within the backup or tree that it reads.
struct PassScope<'a> {
    top: &'a RelPath,
    top_depth: usize,
    /// The real path of `top` in the view.
    top_in_view: &'a RelPath,
    /// The levels below `top` that are visited.
    levels: usize,
    rules: ViewRules,
    /// They are there if the pass reads `data/` from the disk, and so may come to a backup's tree.
    records: Option<&'a IndexedCatalog>,
}

impl PassScope<'_> {
    /// Whether this pass lists what is in the directory at `path`.
    fn enters(&self, path: &RelPath) -> bool {
        if path == self.top {
            return true;
        }
        self.levels_below(path) > 0
            && self.rules.shows_name(path.file_name())
            && !self.is_recorded_tree(path)
    }

    fn levels_below(&self, path: &RelPath) -> usize {
        self.levels - (path.depth() - self.top_depth)
    }

    /// Whether `path` is the top of a backup's tree, which gets a pass of its own.
    fn is_recorded_tree(&self, path: &RelPath) -> bool {
        if let Some(records) = self.records
            && let Some(below_top) = path.below(self.top)
            && let Ok(path_in_data) = self.top_in_view.join(&below_top)
        {
            return records.record_of_tree(&path_in_data).is_some();
        }
        false
    }
}

impl ViewItem {
    /// The item for an `entry` of `backup` that lies at or below this one.
    fn descendant(&self, backup: &Rc<dyn Backup>, entry: Entry) -> Result<ViewItem> {
        let below = entry.path.below(&self.entry.path).unwrap_or_default();
        let cannot_show = |why| HttpError::bad_request(format!("a path cannot be shown: {why}"));
        Ok(ViewItem {
            path: self.path.join(&below).map_err(cannot_show)?,
            real_path: self.real_path.join(&below).map_err(cannot_show)?,
            entry,
            backup: Some(backup.clone()),
        })
    }
}
