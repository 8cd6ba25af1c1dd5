//! What has changed in a backup, or in one folder of it, since the backup before it.
//!
//! The two listings are merged as they are read. All differences are counted, but only one page of
//! them is kept.

use std::slice;

use hbackup_proto_core::listing::{Aspects, Difference, merge};
use hbackup_proto_core::{Entry, Record, RelPath, State, show};
use hbackup_repo::{Digests, ManifestCheck, Selection};
use maud::{Markup, html};

use super::frame::{self, Breadcrumbs};
use super::link::PageLink;
use super::request::PageRequest;
use super::{ROWS_PER_PAGE, cells};
use crate::http::Result;
use crate::http::response::ResponseWriter;

/// The kinds of difference, in the order of their discriminants, which is that of their badges.
const DIFFERENCES: [Difference; 4] = [
    Difference::Added,
    Difference::Removed,
    Difference::Modified,
    Difference::Metadata,
];

/// The two backups that a page compares.
struct ComparedBackups<'a> {
    /// Without one, everything counts as added.
    older: Option<&'a Record>,
    newer: &'a Record,
}

/// The result of a comparison.
#[derive(Default)]
struct BackupChanges {
    /// How many there are of each of `DIFFERENCES`, on all pages.
    counts: [u64; DIFFERENCES.len()],
    /// Those of this page, and the first of the next page if there is one.
    rows: Vec<ChangedEntry>,
    /// What is wrong with the manifest of either backup.
    damage: Option<String>,
}

struct ChangedEntry {
    difference: Difference,
    old: Option<Entry>,
    /// The new entry, or the old one if it was removed.
    entry: Entry,
}

pub(super) fn page(request: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let records = request.required_series_records()?;
    let path = request.params.path("path")?;
    let backups = ComparedBackups::ending_at(&records, request.chosen_index(&records)?);
    let mut changes = backups.compare(request, &path, response)?;
    let mount_point = request.view(Some(backups.newer))?.mount_point();
    let next_row = frame::take_first_of_next_page(&mut changes.rows);

    let series = backups.newer.series();
    let breadcrumbs = Breadcrumbs {
        series: Some(&series),
        record: Some(backups.newer),
        path: Some(&path),
    };
    let first_page = PageLink::to_path("changes", Some(backups.newer), &path);
    let next_from = next_row.as_ref().map(|row| row.entry.path.as_bytes());
    let content = html! {
        (breadcrumbs)
        (heading(&backups, &path, &changes))
        @if let Some(damage) = &changes.damage {
            p.notice.bad { (damage) }
        }
        @if changes.rows.is_empty() {
            p.empty { "Nothing changed." }
        } @else {
            (table(&changes.rows, &backups, &mount_point))
        }
        (frame::pager(request, &first_page, next_from))
    };
    frame::send_page(request, response, "What changed", content)
}

impl<'a> ComparedBackups<'a> {
    /// The backup at `index` of a series, and the last one before it that is no subset. Against a
    /// subset, every other file would seem to be new.
    fn ending_at(series: &[&'a Record], index: usize) -> ComparedBackups<'a> {
        let mut earlier = series[..index].iter().copied();
        ComparedBackups {
            older: earlier.rfind(|record| record.state != State::Subset),
            newer: series[index],
        }
    }

    /// Compares what is at and below `top`.
    fn compare(
        &self,
        request: &PageRequest,
        top: &RelPath,
        response: &ResponseWriter,
    ) -> Result<BackupChanges> {
        let from = request.params.path("from")?;
        let reader = &request.readers.backups;
        let older = match self.older {
            Some(record) => Some(reader.open_backup(record, ManifestCheck::Whole)?),
            None => None,
        };
        let newer = reader.open_backup(self.newer, ManifestCheck::Whole)?;
        let older_damage = older.as_ref().and_then(|older| older.describe().damage);
        let mut changes = BackupChanges {
            damage: older_damage.or_else(|| newer.describe().damage),
            ..BackupChanges::default()
        };

        // A tree that stands in for its manifest has no digests until it is read, and no metadata.
        let mut digests = Digests::IfKnown;
        let mut aspects = Aspects::ContentAndMetadata;
        if changes.damage.is_some() {
            digests = Digests::Required;
            aspects = Aspects::Content;
        }
        let tops = slice::from_ref(top);
        let old_entries = match &older {
            Some(older) => older.list(Selection::Subtrees(tops), digests)?,
            None => Box::new(std::iter::empty()),
        };
        let new_entries = newer.list(Selection::Subtrees(tops), digests)?;

        for pair in merge(old_entries, new_entries) {
            response.check_connected()?;
            let (old, new) = pair?.split();
            // What a subset lacks has not been removed.
            if new.is_none() && self.newer.state == State::Subset {
                continue;
            }
            if let Some(difference) = Difference::of(old.as_ref(), new.as_ref(), aspects)
                && let Some(entry) = new.or_else(|| old.clone())
                // The listings also have the folders on the way to `top`.
                && entry.path.is_within(top)
            {
                changes.add(
                    ChangedEntry {
                        difference,
                        old,
                        entry,
                    },
                    &from,
                );
            }
        }
        Ok(changes)
    }
}

impl BackupChanges {
    /// Counts `change`, and keeps it if it is on the page that starts at `from`.
    fn add(&mut self, change: ChangedEntry, from: &RelPath) {
        self.counts[change.difference as usize] += 1;
        if change.entry.path >= *from && self.rows.len() <= ROWS_PER_PAGE {
            self.rows.push(change);
        }
    }
}

fn heading(backups: &ComparedBackups<'_>, path: &RelPath, changes: &BackupChanges) -> Markup {
    let newer = time_with_link(backups.newer);
    let period = match backups.older {
        Some(older) => html! { "From " (time_with_link(older)) " to " (newer) },
        None => html! { (newer) " is the oldest backup of its series, bar any subsets." },
    };
    let counts = DIFFERENCES.iter().zip(changes.counts);
    html! {
        div.heading {
            div {
                h1 { "What changed" @if !path.is_root() { " in " (path) } }
                p.quiet { (period) }
            }
            div.actions {
                @for (difference, count) in counts {
                    span class={ "badge " (difference.word()) } { (count) " " (difference.word()) }
                }
            }
        }
    }
}

fn time_with_link(record: &Record) -> Markup {
    html! { a href=(PageLink::to_backup("browse", record)) { (show::time(record.time)) } }
}

fn table(rows: &[ChangedEntry], backups: &ComparedBackups<'_>, mount_point: &RelPath) -> Markup {
    html! {
        table {
            thead {
                tr {
                    th { "Path" }
                    th { "Change" }
                    th.number { "Size" }
                    th { span.unseen { "Actions" } }
                }
            }
            tbody { @for change in rows { (row(change, backups, mount_point)) } }
        }
    }
}

/// `mount_point` is the path under which the pages show the backup's root.
fn row(change: &ChangedEntry, backups: &ComparedBackups<'_>, mount_point: &RelPath) -> Markup {
    let entry = &change.entry;
    let backup_with_entry = match change.difference {
        Difference::Removed => backups.older,
        _ => Some(backups.newer),
    };
    let path = if entry.path.is_root() {
        mount_point
    } else {
        &entry.path
    };
    let word = change.difference.word();
    let size = cells::size(entry);
    let old_size = change.old.as_ref().map(cells::size).unwrap_or_default();
    let has_other_size = !old_size.is_empty() && old_size != size;
    html! {
        tr {
            td.name { (cells::name(backup_with_entry, path, entry, path.as_bytes())) }
            td { span class={ "badge " (word) } { (word) } }
            td.number {
                @if has_other_size { span.quiet { (old_size) " → " } }
                (size)
            }
            td.number {
                @if !entry.is_dir() { (cells::versions_link(backups.newer, path)) }
            }
        }
    }
}
