//! A series' backups, newest first, a page at a time.

use hbackup_proto_core::Record;
use hbackup_proto_core::show::{self, Text};
use jiff::Timestamp;
use maud::{Markup, html};

use super::frame::{self, Breadcrumbs};
use super::link::PageLink;
use super::request::PageRequest;
use super::{ROWS_PER_PAGE, cells, chart, search};
use crate::http::Result;
use crate::http::response::ResponseWriter;

/// The address names the series, and its `from` counts the newer backups that are passed over.
pub(super) fn page(request: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let records = request.required_series_records()?;
    let series = records[0].series();
    let newest = records[records.len() - 1];
    let backups = show::count(records.len() as u64, "backup");

    let start = request.start_index()?;
    let on_page = records
        .iter()
        .copied()
        .rev()
        .skip(start)
        .take(ROWS_PER_PAGE);
    let first_page = PageLink::to_series("series", &series);
    let end = start.saturating_add(ROWS_PER_PAGE);
    let end_text = end.to_string();
    let next_from = if end < records.len() {
        Some(end_text.as_bytes())
    } else {
        None
    };
    let content = html! {
        (Breadcrumbs::default())
        div.heading {
            div {
                h1 { (series.name) }
                p.quiet {
                    (backups) " of " (Text(newest.plain_source())) ", " (cells::owner(&series))
                }
            }
            (search::form(Some(&series), ""))
        }
        (table(on_page))
        (frame::pager(request, &first_page, next_from))
        h2 { "Added each night" }
        (chart::added_per_day(records.iter().copied(), Timestamp::now()))
    };
    frame::send_page(request, response, &series.name.to_string(), content)
}

fn table<'a>(records: impl Iterator<Item = &'a Record>) -> Markup {
    html! {
        table {
            thead {
                tr {
                    th { "Backup" }
                    th { "State" }
                    th.number { "Files" }
                    th.number { "Size" }
                    th.number { "Added" }
                    th { span.unseen { "Actions" } }
                }
            }
            tbody { @for record in records { (row(record)) } }
        }
    }
}

/// The time links to the backup's files. "Added" is the content that was new to the store.
fn row(record: &Record) -> Markup {
    html! {
        tr {
            td.name {
                a.folder href=(PageLink::to_backup("browse", record)) { (show::time(record.time)) }
                small { (record.id) }
            }
            td { (cells::state(record)) }
            td.number data-label="Files" { (record.counts.files) }
            td.number data-label="Size" { (show::size(record.counts.bytes)) }
            td.number data-label="Added" { (show::size(record.added)) }
            td.number { a href=(PageLink::to_backup("changes", record)) { "Changes" } }
        }
    }
}
