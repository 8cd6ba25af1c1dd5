//! What changed in a backup, or in one folder of it, since the last backup before it that is no
//! subset.

use std::slice;

use hbackup_proto_core::listing::{Difference, merge};
use hbackup_proto_core::{Entry, Record, RelPath, State, show};
use hbackup_repo::{Digests, ManifestCheck, Selection};
use maud::{Markup, html};

use super::request::{PageLink, trail};
use super::{PAGE, PageRequest, frame};
use crate::http::Result;
use crate::http::response::ResponseWriter;

const KINDS: [Difference; 4] = [
    Difference::Added,
    Difference::Removed,
    Difference::Modified,
    Difference::Metadata,
];

struct Change {
    difference: Difference,
    old: Option<Entry>,
    /// The new entry, or the old one if it was removed.
    entry: Entry,
}

#[derive(Default)]
struct Changes {
    /// In the order of `KINDS`.
    counts: [u64; 4],
    /// One more than a page, if there is another.
    page: Vec<Change>,
    damage: Option<String>,
}

fn compare(
    visit: &PageRequest,
    older: Option<&Record>,
    newer: &Record,
    response: &ResponseWriter,
) -> Result<Changes> {
    let (top, from) = (visit.params.path("path")?, visit.params.path("from")?);
    let older = older
        .map(|record| {
            visit
                .readers
                .backups
                .open_backup(record, ManifestCheck::Whole)
        })
        .transpose()?;
    // What a subset lacks has not been removed.
    let (is_subset, newer) = (
        newer.state == State::Subset,
        visit
            .readers
            .backups
            .open_backup(newer, ManifestCheck::Whole)?,
    );
    let damage = older
        .iter()
        .chain([&newer])
        .find_map(|backup| backup.describe().damage);
    // A tree that stands in for its manifest has no digests until it is read, and no metadata.
    let (tops, bare) = (slice::from_ref(&top), damage.is_some());
    let digests = if bare {
        Digests::Required
    } else {
        Digests::IfKnown
    };
    let old = older
        .as_ref()
        .map(|older| older.list(Selection::Subtrees(tops), digests))
        .transpose()?;
    let mut changes = Changes {
        damage,
        ..Changes::default()
    };
    for pair in merge(
        old.into_iter().flatten(),
        newer.list(Selection::Subtrees(tops), digests)?,
    ) {
        response.check_connected()?;
        let (old, new) = pair?.split();
        if new.is_none() && is_subset {
            continue;
        }
        let Some(difference) = Difference::between(old.as_ref(), new.as_ref(), !bare) else {
            continue;
        };
        let Some(entry) = new
            .or_else(|| old.clone())
            .filter(|it| it.path.is_within(&top))
        else {
            continue;
        };
        changes.counts[difference as usize] += 1;
        if entry.path >= from && changes.page.len() <= PAGE {
            changes.page.push(Change {
                difference,
                old,
                entry,
            });
        }
    }
    Ok(changes)
}

pub(super) fn page(visit: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let (records, path) = (visit.required_series()?, visit.params.path("path")?);
    let chosen = visit.chosen(&records)?;
    // Against a subset, every other file would seem to be new.
    let older = records[..chosen]
        .iter()
        .copied()
        .rfind(|record| record.state != State::Subset);
    let newer = records[chosen];
    let (mut changes, base) = (
        compare(visit, older, newer, response)?,
        visit.view(Some(newer))?.base(),
    );
    let next = if changes.page.len() > PAGE {
        changes.page.pop()
    } else {
        None
    };
    let browse = |record| {
        html! {
            a href=(PageLink::to_path("browse", Some(record), &RelPath::root())) {
                (show::time(record.time))
            }
        }
    };
    let next = next.as_ref().map(|it| it.entry.path.as_bytes());
    let content = html! {
        (trail(Some(&newer.series()), Some(newer), Some(&path)))
        div.heading {
            div {
                h1 { "What changed" @if !path.is_root() { " in " (path) } }
                p.quiet { @match older {
                    Some(older) => { "From " (browse(older)) " to " (browse(newer)) }
                    None => { (browse(newer)) " is the oldest backup of its series, bar any subsets." }
                } }
            }
            div.actions { @for (kind, count) in KINDS.iter().zip(changes.counts) {
                span class={ "badge " (kind.word()) } { (count) " " (kind.word()) }
            } }
        }
        @if let Some(damage) = &changes.damage { p.notice.bad { (damage) } }
        @if changes.page.is_empty() {
            p.empty { "Nothing changed." }
        } @else {
            table {
                thead {
                    tr {
                        th { "Path" } th { "Change" } th.number { "Size" } th {
                            span.unseen { "Actions" }
                        }
                    }
                }
                tbody { @for change in &changes.page { (row(change, older, newer, &base)) } }
            }
        }
        (frame::pager(visit, &PageLink::to_path("changes", Some(newer), &path), next))
    };
    visit.show(response, "What changed", content)
}

fn row(change: &Change, older: Option<&Record>, newer: &Record, base: &RelPath) -> Markup {
    let Change {
        difference,
        old,
        entry,
    } = change;
    let holder = if *difference == Difference::Removed {
        older
    } else {
        Some(newer)
    };
    let path = if entry.path.is_root() {
        base
    } else {
        &entry.path
    };
    let before = old
        .as_ref()
        .map(frame::size)
        .filter(|it| !it.is_empty() && *it != frame::size(entry));
    html! { tr {
        td.name { (frame::name(holder, path, entry, path.as_bytes())) }
        td { span class={ "badge " (difference.word()) } { (difference.word()) } }
        td.number {
            @if let Some(before) = before { span.quiet { (before) " → " } } (frame::size(entry))
        }
        td.number { @if !entry.is_dir() { (frame::versions_link(newer, path)) } }
    } }
}
