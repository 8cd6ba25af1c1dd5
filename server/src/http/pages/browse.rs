//! One folder of a backup or of `data/`, a page at a time, and the downloads that it links to.

use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Record, RelPath, State};
use maud::{Markup, html};

use super::raw::RawFolder;
use super::request::{PageLink, trail};
use super::{PAGE, PageRequest, frame};
use crate::http::response::ResponseWriter;
use crate::http::view::ViewItem;
use crate::http::{Result, download};

pub(super) fn page(visit: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let (record, path) = (visit.backup()?, visit.params.path("path")?);
    let (view, series) = (visit.view(record)?, record.map(Record::series));
    let top = view.find(&path)?;
    let mut items = match top.entry.is_dir() {
        true => view.children(
            &top,
            visit.params.bytes("from").unwrap_or_default(),
            PAGE + 1,
        )?,
        false => vec![top.clone()],
    };
    let next = if items.len() > PAGE {
        items.pop()
    } else {
        None
    };
    // Pages follow the order of the names. Where there is only one, folders can come first.
    if next.is_none() && visit.params.bytes("from").is_none() {
        items.sort_by_key(|item| !item.entry.is_dir());
    }
    let title = match record {
        _ if !path.is_root() => Text(path.file_name()).to_string(),
        Some(record) => record.name.to_string(),
        None => "Raw trees".to_owned(),
    };
    let next = next.as_ref().map(|it| it.path.file_name());
    let raw = record
        .is_none()
        .then(|| RawFolder::new(&visit.records, &path));
    let rows = items.iter().map(|item| row(record, raw.as_ref(), item));
    let content = html! {
        (trail(series.as_ref(), record, Some(&path)))
        div.heading {
            div {
                h1 { (title) }
                @if let Some(record) = record {
                    p.quiet { "As backed up at " (show::time(record.time)) }
                }
            }
            div.actions {
                @if record.is_some() {
                    a.button href=(PageLink::to_path("changes", record, &path)) { "What changed" }
                }
                @if top.entry.is_dir() {
                    a.button.primary href=(PageLink::to_path("download", record, &path)) {
                        "Download as zip"
                    }
                }
            }
        }
        @if let Some(raw) = &raw { (raw.notice()) }
        (notices(record, &top))
        @if items.is_empty() {
            p.empty { "There is nothing here." }
        } @else {
            (frame::listing("Name", "Modified", rows))
        }
        (frame::pager(visit, &PageLink::to_path("browse", record, &path), next))
    };
    visit.show(response, &title, content)
}

fn notices(record: Option<&Record>, top: &ViewItem) -> Markup {
    html! {
        @if let Some(damage) = top.backup.as_ref().and_then(|backup| backup.describe().damage) {
            p.notice.bad { (damage) }
        }
        @if let Some(record) = record.filter(|record| record.has_skipped()) {
            p.notice.warn {
                "This backup lacks " (show::count(record.counts.skipped, "entry"))
                " that could not be read."
            }
        }
        @if record.is_some_and(|record| record.state == State::Subset) {
            p.notice.warn { "This backup holds only some files, on purpose." }
        }
    }
}

fn row(record: Option<&Record>, raw: Option<&RawFolder<'_>>, item: &ViewItem) -> Markup {
    let ViewItem { path, entry, .. } = item;
    html! { tr {
        td.name {
            (frame::name(record, path, entry, path.file_name()))
            @if let Some(raw) = raw { (raw.label(path)) }
        }
        td.number { (frame::size(entry)) }
        td { (frame::modified(entry)) }
        td.number {
            @if entry.is_dir() {
                a href=(PageLink::to_path("download", record, path))
                    aria-label={ "Zip of " (Text(path.file_name())) } { "Zip" }
            } @else if let Some(record) = record {
                (frame::versions_link(record, path))
            }
        }
    } }
}

/// A file, or a zip that unpacks to one folder.
pub(super) fn download(visit: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let (record, path) = (visit.backup()?, visit.params.path("path")?);
    let view = visit.view(record)?;
    let item = view.find(&path)?;
    if !item.entry.is_dir() {
        return download::file(&view, &item, &visit.request, response);
    }
    let name = match record {
        _ if !path.is_root() => path.file_name(),
        Some(record) => record.name.path().file_name(),
        None => b"data",
    };
    let top = ViewItem {
        path: RelPath::new(name).unwrap_or_default(),
        ..item
    };
    download::zip(&view, std::iter::once(Ok(top)), name, response)
}
