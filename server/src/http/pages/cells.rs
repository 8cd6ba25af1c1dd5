//! The table that several pages use for entries, and what goes into the cells of their tables.

use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Entry, Kind, Record, RelPath, Series};
use maud::{Markup, html};

use super::link::PageLink;

/// A table whose rows have four cells: a name, a size, some detail, and links.
pub(super) fn entry_table(
    name_heading: &str,
    detail_heading: &str,
    rows: impl Iterator<Item = Markup>,
) -> Markup {
    html! {
        table {
            thead {
                tr {
                    th { (name_heading) }
                    th.number { "Size" }
                    th { (detail_heading) }
                    th { span.unseen { "Actions" } }
                }
            }
            tbody { @for row in rows { (row) } }
        }
    }
}

/// Whose series it is.
pub(super) fn owner(series: &Series) -> String {
    match &series.owner {
        Some((user, host)) => format!("{user} on {host}"),
        None => "synced".to_owned(),
    }
}

/// A badge that says whether a backup is complete.
pub(super) fn state(record: &Record) -> Markup {
    html! { span.badge.warn[record.has_skipped()] { (record.state) } }
}

/// Shows `label` for the `entry` at `path`, in a backup or without one in `data/`. A folder links
/// to its page and a file to its content, and anything else says what it is.
pub(super) fn name(record: Option<&Record>, path: &RelPath, entry: &Entry, label: &[u8]) -> Markup {
    let label = Text(if label.is_empty() { b"." } else { label });
    match &entry.kind {
        Kind::Dir => html! {
            a.folder href=(PageLink::to_path("browse", record, path)) { (label) "/" }
        },
        Kind::File { .. } | Kind::Unhashed { .. } => html! {
            a href=(PageLink::to_path("download", record, path)) { (label) }
        },
        Kind::Symlink { target } => html! {
            (label) span.quiet { " → " (Text(target)) }
        },
        Kind::Skipped { reason } => html! {
            (label) " " span.badge.warn { "skipped" } " " span.quiet { (Text(reason.as_bytes())) }
        },
        other => html! {
            (label) " " span.badge { (other.word()) }
        },
    }
}

/// It is empty for anything but a file.
pub(super) fn size(entry: &Entry) -> String {
    match entry.kind {
        Kind::File { .. } | Kind::Unhashed { .. } => show::size(entry.size()),
        _ => String::new(),
    }
}

/// It is empty for an entry that was skipped.
pub(super) fn modified(entry: &Entry) -> String {
    match entry.kind {
        Kind::Skipped { .. } => String::new(),
        _ => show::mtime(entry.meta.mtime),
    }
}

/// A link to the versions of `path` in the series of `record`.
pub(super) fn versions_link(record: &Record, path: &RelPath) -> Markup {
    let link = PageLink::to_series("versions", &record.series()).with("path", path.as_bytes());
    html! { a href=(link) aria-label={ "Versions of " (Text(path.file_name())) } { "Versions" } }
}
