//! Says which backup a tree under `data/` is, for someone who browses there. Its path does not:
//! `data/NAME` is most often the oldest backup of that NAME, and the others are under their ids.

use std::collections::HashMap;

use hbackup_proto_core::{Record, RelPath, Series, show};
use hbackup_repo::health::SeriesHealth;
use maud::{Markup, html};

use super::cells;
use super::link::PageLink;
use crate::http::catalogs::IndexedCatalog;

/// A folder under `data/`, and the backups around it and in it.
pub(super) struct RawFolder<'a> {
    /// The backup whose tree is or holds the folder.
    around: Option<&'a Record>,
    /// By their paths, the folder's children that are a backup's tree, or hold nothing but that.
    children: HashMap<RelPath, &'a Record>,
    newest_by_series: HashMap<Series, &'a Record>,
}

impl<'a> RawFolder<'a> {
    pub(super) fn new(records: &'a IndexedCatalog, path: &RelPath) -> RawFolder<'a> {
        let all_records = &records.catalog.records;
        let mut children = HashMap::new();
        for record in all_records {
            // A folder that is named for an id holds only the tree of that backup.
            if let Some(child) = child_towards(path, &record.tree)
                && (child == record.tree || child.starts_like_an_id())
            {
                children.insert(child, record);
            }
        }
        let mut newest_by_series = HashMap::new();
        for health in SeriesHealth::of_all(all_records) {
            newest_by_series.insert(health.series, health.newest);
        }
        RawFolder {
            around: records.record_around(path),
            children,
            newest_by_series,
        }
    }

    /// What to put above the folder's table.
    pub(super) fn notice(&self) -> Markup {
        let Some(record) = self.around else {
            return html! {
                p.notice.warn {
                    "These are the trees as they lie in the store, old and new. "
                    a href="files" { "Go to the newest backups" } "."
                }
            };
        };
        let introduction = html! { "This is the backup " (record.id) ": " (describe(record)) ". " };
        match self.newer_than(record) {
            Some(newest) => html! {
                p.notice.warn {
                    (introduction) "It is not the newest. "
                    a href=(PageLink::to_backup("browse", newest)) { "Go to the newest" } "."
                }
            },
            None => html! {
                p.notice.good { (introduction) "It is the newest." }
            },
        }
    }

    /// What to put below the name of the child at `path`.
    pub(super) fn label(&self, path: &RelPath) -> Markup {
        let Some(record) = self.children.get(path) else {
            return html! {};
        };
        let age = match self.newer_than(record) {
            Some(_) => "not the newest",
            None => "the newest",
        };
        html! { small { (describe(record)) ", " (age) } }
    }

    /// The newest backup of the series of `record`, unless that has the same tree.
    fn newer_than(&self, record: &Record) -> Option<&'a Record> {
        let newest = self.newest_by_series.get(&record.series()).copied();
        newest.filter(|newest| newest.tree != record.tree)
    }
}

/// The child of `folder` that is or holds `tree`, if that lies below it.
fn child_towards(folder: &RelPath, tree: &RelPath) -> Option<RelPath> {
    if !tree.is_within(folder) {
        return None;
    }
    tree.prefixes()
        .find(|prefix| prefix.depth() > folder.depth())
}

fn describe(record: &Record) -> String {
    let owner = cells::owner(&record.series());
    let time = show::time(record.time);
    format!("{} ({owner}), as backed up at {time}", record.name)
}
