//! Says which backup a tree under `data/` is. Its path does not: `data/NAME` is most often the
//! oldest backup of that NAME, and the others are under their ids.

use std::collections::HashMap;

use hbackup_proto_core::{Record, RelPath, Series, show};
use hbackup_repo::health::SeriesHealth;
use maud::{Markup, html};

use super::frame;
use super::request::PageLink;
use crate::http::catalogs::IndexedCatalog;

/// A folder under `data/`, and the backups around and in it.
pub(super) struct RawFolder<'a> {
    /// The backup whose tree is or holds the folder.
    around: Option<&'a Record>,
    /// By their paths, the folder's children that are a backup's tree, or hold nothing but that.
    children: HashMap<RelPath, &'a Record>,
    newest: HashMap<Series, &'a Record>,
}

impl<'a> RawFolder<'a> {
    pub(super) fn new(records: &'a IndexedCatalog, path: &RelPath) -> RawFolder<'a> {
        let all = &records.catalog.records;
        let mut children = HashMap::new();
        for record in all.iter().filter(|record| record.tree.is_within(path)) {
            let Some(child) = record
                .tree
                .prefixes()
                .find(|prefix| prefix.depth() > path.depth())
            else {
                continue;
            };
            if child == record.tree || child.starts_like_an_id() {
                children.insert(child, record);
            }
        }
        let all_health = SeriesHealth::of_all(all).into_iter();
        RawFolder {
            around: path.prefixes().find_map(|tree| records.of_tree(&tree)),
            children,
            newest: all_health
                .map(|health| (health.series, health.newest))
                .collect(),
        }
    }

    /// The newest backup of the series of `record`, unless that has the same tree.
    fn newer_than(&self, record: &Record) -> Option<&'a Record> {
        self.newest
            .get(&record.series())
            .copied()
            .filter(|newest| newest.tree != record.tree)
    }

    pub(super) fn notice(&self) -> Markup {
        let Some(record) = self.around else {
            return html! { p.notice.warn {
                "These are the trees as they lie in the store, old and new. "
                a href="files" { "Go to the newest backups" } "."
            } };
        };
        let newer = self.newer_than(record);
        html! { p.notice.warn[newer.is_some()].good[newer.is_none()] {
            "This is the backup " (record.id) ": " (describe(record)) ". "
            @if let Some(newest) = newer {
                "It is not the newest. "
                a href=(PageLink::to_path("browse", Some(newest), &RelPath::root())) {
                    "Go to the newest"
                } "."
            } @else { "It is the newest." }
        } }
    }

    /// What to put below the name of the child at `path`.
    pub(super) fn label(&self, path: &RelPath) -> Markup {
        html! { @if let Some(record) = self.children.get(path) {
            small {
                (describe(record))
                @if self.newer_than(record).is_some() { ", not the newest" } @else { ", the newest" }
            }
        } }
    }
}

fn describe(record: &Record) -> String {
    let owner = frame::owner(&record.series());
    format!(
        "{} ({owner}), as backed up at {}",
        record.name,
        show::time(record.time)
    )
}
