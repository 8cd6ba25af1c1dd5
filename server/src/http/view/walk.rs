//! Lists a view: all below an item in one pass over each manifest, or one page of a directory.

use std::rc::Rc;

use axum::http::StatusCode;
use hbackup_proto_core::{Entry, Kind, RelPath};
use hbackup_repo::{Backup, Digests, Error, Selection};

use super::view::{View, ViewItem};
use super::{HttpError, Result};

/// Followed links within followed links. Each keeps a manifest's reader open.
const NESTING: usize = 16;

/// Takes each item in the order of a listing, and whether what is in it comes next.
pub(super) type Visit<'a> = &'a mut dyn FnMut(&ViewItem, bool) -> Result<()>;

impl ViewItem {
    /// An entry of the same backup, at or below this one.
    fn descendant(&self, backup: &Rc<dyn Backup>, entry: Entry) -> Result<ViewItem> {
        let below = entry.path.below(&self.entry.path).unwrap_or_default();
        let join = |above: &RelPath| {
            above
                .join(&below)
                .map_err(|why| HttpError::bad_request(format!("a path cannot be shown: {why}")))
        };
        let (path, real) = (join(&self.path)?, join(&self.real)?);
        Ok(ViewItem {
            path,
            real,
            entry,
            backup: Some(backup.clone()),
        })
    }
}

impl View {
    /// Visits `top` and what is up to `depth` levels below it.
    pub(super) fn walk(&self, top: &ViewItem, depth: usize, visit: Visit<'_>) -> Result<()> {
        self.visit(top, depth, 0, visit)
    }

    fn visit(&self, item: &ViewItem, depth: usize, nesting: usize, visit: Visit<'_>) -> Result<()> {
        let target = self.followed(item)?;
        let entered = target.entry.is_dir() && depth > 0 && nesting < NESTING;
        visit(item, entered)?;
        if entered {
            self.visit_inside(&target, depth, nesting + 1, visit)
        } else {
            Ok(())
        }
    }

    fn visit_inside(
        &self,
        dir: &ViewItem,
        depth: usize,
        nesting: usize,
        visit: Visit<'_>,
    ) -> Result<()> {
        let Some(mut backup) = dir.backup.clone() else {
            let only = self.only_file()?;
            return only.map_or(Ok(()), |only| {
                let path = dir.path.join(&only.real).unwrap_or_default();
                self.visit(&ViewItem { path, ..only }, depth - 1, nesting, visit)
            });
        };
        // A whole backup is about to be read, so it costs little to verify its manifest first.
        if let Some(record) = backup
            .record()
            .filter(|_| depth > 1 && dir.entry.path.is_root())
        {
            backup = self.verified(record)?;
        }
        let (top, real, rules) = (&dir.entry.path, &dir.real, self.rules);
        let records = self.records().filter(|_| backup.record().is_none());
        let is_recorded = |path: &RelPath| {
            records.is_some_and(|records| {
                let tree = path.below(top).and_then(|below| real.join(&below).ok());
                tree.is_some_and(|tree| records.of_tree(&tree).is_some())
            })
        };
        let top_depth = top.depth();
        let left = |path: &RelPath| depth - (path.depth() - top_depth);
        let enters = |path: &RelPath| {
            path == top
                || (left(path) > 0 && rules.shows_name(path.file_name()) && !is_recorded(path))
        };
        for entry in backup.list(
            Selection::Below {
                top,
                enters: &enters,
            },
            Digests::IfKnown,
        )? {
            let entry = entry?;
            if entry.path == *top || !rules.shows_name(entry.path.file_name()) {
                continue;
            }
            let (left, item) = (left(&entry.path), dir.descendant(&backup, entry)?);
            if is_recorded(&item.entry.path) {
                self.recorded(item)?
                    .map_or(Ok(()), |item| self.visit(&item, left, nesting, visit))?;
            } else if rules.shows_kind(&item.entry.kind) {
                match item.entry.kind {
                    Kind::Symlink { .. } => self.visit(&item, left, nesting, visit)?,
                    _ => visit(&item, item.entry.is_dir() && left > 0)?,
                }
            }
        }
        Ok(())
    }

    /// What a made-up top directory holds.
    fn only_file(&self) -> Result<Option<ViewItem>> {
        let base = self.base();
        if base.is_root() {
            Ok(None)
        } else {
            self.lookup(&base)
        }
    }

    /// The top of a recorded tree as its manifest has it; none if prune has just removed it.
    fn recorded(&self, on_disk: ViewItem) -> Result<Option<ViewItem>> {
        match self.lookup(&on_disk.real) {
            Err(failure) if failure.status == StatusCode::NOT_FOUND => Ok(None),
            found => Ok(found?.map(|item| ViewItem {
                path: on_disk.path,
                ..item
            })),
        }
    }

    /// Up to `most` of the items directly in `dir`, from the name `from` on.
    pub(super) fn children(
        &self,
        dir: &ViewItem,
        from: &[u8],
        most: usize,
    ) -> Result<Vec<ViewItem>> {
        let Some(backup) = &dir.backup else {
            return Ok(self.only_file()?.into_iter().collect());
        };
        let shown = |entry: &Entry| {
            entry.path != dir.entry.path
                && self.rules.shows_name(entry.path.file_name())
                && self.rules.shows_kind(&entry.kind)
        };
        let page = |backup: &dyn Backup| -> std::result::Result<Vec<Entry>, Error> {
            let entries = backup.list(
                Selection::Children {
                    dir: &dir.entry.path,
                    from,
                },
                Digests::IfKnown,
            )?;
            entries
                .filter(|entry| entry.as_ref().map_or(true, shown))
                .take(most)
                .collect()
        };
        let (backup, entries) = self.despite_damage(backup.clone(), page)?;
        let mut items = Vec::new();
        for entry in entries {
            let item = dir.descendant(&backup, entry)?;
            if self
                .records()
                .is_some_and(|records| records.of_tree(&item.real).is_some())
            {
                // Each would keep its backup's files open.
                items.extend(self.recorded(item)?.map(|item| ViewItem {
                    backup: None,
                    ..item
                }));
            } else {
                items.push(item);
            }
        }
        Ok(items)
    }
}
