//! One folder of a backup or of `data/`, a page at a time, and the downloads that it links to.
//! Wherever a `record` is `None` here, the folder is in `data/`.

use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Record, RelPath, State};
use maud::{Markup, html};

use super::frame::{self, Breadcrumbs};
use super::link::PageLink;
use super::raw::RawFolder;
use super::request::PageRequest;
use super::{ROWS_PER_PAGE, cells};
use crate::http::response::ResponseWriter;
use crate::http::view::ViewItem;
use crate::http::{Result, download};

/// A path that is no folder gets a page with only itself in the table.
pub(super) fn page(request: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let record = request.chosen_backup()?;
    let path = request.params.path("path")?;
    let view = request.view(record)?;
    let top = view.find(&path)?;
    let mut items = if top.entry.is_dir() {
        let from = request.params.bytes("from").unwrap_or_default();
        view.children(&top, from, ROWS_PER_PAGE + 1)?
    } else {
        vec![top.clone()]
    };
    let next_item = frame::take_first_of_next_page(&mut items);
    // Pages follow the order of the names. Where there is only one page, folders can come first.
    if next_item.is_none() && request.is_first_page() {
        items.sort_by_key(|item| !item.entry.is_dir());
    }

    let title = title(record, &path);
    let series = record.map(Record::series);
    let breadcrumbs = Breadcrumbs {
        series: series.as_ref(),
        record,
        path: Some(&path),
    };
    let raw_folder = match record {
        Some(_) => None,
        None => Some(RawFolder::new(&request.records, &path)),
    };
    let rows = items
        .iter()
        .map(|item| row(record, raw_folder.as_ref(), item));
    let first_page = PageLink::to_path("browse", record, &path);
    let next_from = next_item.as_ref().map(|item| item.path.file_name());
    let content = html! {
        (breadcrumbs)
        (heading(&title, record, &top))
        @if let Some(raw_folder) = &raw_folder {
            (raw_folder.notice())
        }
        (notices(record, &top))
        @if items.is_empty() {
            p.empty { "There is nothing here." }
        } @else {
            (cells::entry_table("Name", "Modified", rows))
        }
        (frame::pager(request, &first_page, next_from))
    };
    frame::send_page(request, response, &title, content)
}

/// The top of a backup has no name of its own, so it goes by the backup's NAME.
fn title(record: Option<&Record>, path: &RelPath) -> String {
    if !path.is_root() {
        return Text(path.file_name()).to_string();
    }
    match record {
        Some(record) => record.name.to_string(),
        None => "Raw trees".to_owned(),
    }
}

/// The title, and the buttons for the folder as a whole.
fn heading(title: &str, record: Option<&Record>, top: &ViewItem) -> Markup {
    let link_to = |page| PageLink::to_path(page, record, &top.path);
    html! {
        div.heading {
            div {
                h1 { (title) }
                @if let Some(record) = record {
                    p.quiet { "As backed up at " (show::time(record.time)) }
                }
            }
            div.actions {
                @if record.is_some() {
                    a.button href=(link_to("changes")) { "What changed" }
                }
                @if top.entry.is_dir() {
                    a.button.primary href=(link_to("download")) { "Download as zip" }
                }
            }
        }
    }
}

/// Says why the page may not show all that the source had.
fn notices(record: Option<&Record>, top: &ViewItem) -> Markup {
    let damage = top
        .backup
        .as_ref()
        .and_then(|backup| backup.describe().damage);
    let incomplete = record.filter(|record| record.has_skipped());
    let skipped = incomplete.map(|record| show::count(record.counts.skipped, "entry"));
    let is_subset = record.is_some_and(|record| record.state == State::Subset);
    html! {
        @if let Some(damage) = damage {
            p.notice.bad { (damage) }
        }
        @if let Some(skipped) = skipped {
            p.notice.warn { "This backup lacks " (skipped) " that could not be read." }
        }
        @if is_subset {
            p.notice.warn { "This backup holds only some files, on purpose." }
        }
    }
}

/// A folder offers its zip, and anything else in a backup its versions. In `data/`, a backup's tree
/// also says which backup it is.
fn row(record: Option<&Record>, raw_folder: Option<&RawFolder<'_>>, item: &ViewItem) -> Markup {
    let ViewItem { path, entry, .. } = item;
    html! {
        tr {
            td.name {
                (cells::name(record, path, entry, path.file_name()))
                @if let Some(raw_folder) = raw_folder { (raw_folder.label(path)) }
            }
            td.number { (cells::size(entry)) }
            td { (cells::modified(entry)) }
            td.number {
                @if entry.is_dir() {
                    a href=(PageLink::to_path("download", record, path))
                        aria-label={ "Zip of " (Text(path.file_name())) } { "Zip" }
                } @else if let Some(record) = record {
                    (cells::versions_link(record, path))
                }
            }
        }
    }
}

/// Sends a file as it is, and a folder as a zip that unpacks to one folder.
pub(super) fn download(request: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let record = request.chosen_backup()?;
    let path = request.params.path("path")?;
    let view = request.view(record)?;
    let item = view.find(&path)?;
    if !item.entry.is_dir() {
        return download::file(&view, &item, &request.head, response);
    }
    let name = folder_name(record, &path);
    let top = item.shown_at(RelPath::new(name).unwrap_or_default());
    download::zip(&view, std::iter::once(Ok(top)), name, response)
}

/// The name of a zip, and of the folder in it.
fn folder_name<'a>(record: Option<&'a Record>, path: &'a RelPath) -> &'a [u8] {
    if !path.is_root() {
        return path.file_name();
    }
    match record {
        Some(record) => record.name.path().file_name(),
        None => b"data",
    }
}
