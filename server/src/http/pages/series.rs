//! A series' backups, newest first.

use hbackup_proto_core::{RelPath, show};
use jiff::Timestamp;
use maud::html;

use super::request::{PageLink, trail};
use super::{PAGE, PageRequest, chart, frame, search};
use crate::http::Result;
use crate::http::response::ResponseWriter;

pub(super) fn page(visit: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let (records, root) = (visit.required_series()?, RelPath::root());
    let (series, newest) = (records[0].series(), records[records.len() - 1]);
    let from = visit
        .params
        .parsed::<usize>("from", "a number")?
        .unwrap_or(0);
    let next = from
        .checked_add(PAGE)
        .filter(|next| *next < records.len())
        .map(|next| next.to_string());
    let next = next.as_deref().map(str::as_bytes);
    let content = html! {
        (trail(None, None, None))
        div.heading {
            div {
                h1 { (series.name) }
                p.quiet {
                    (show::count(records.len() as u64, "backup")) " of " (show::Text(newest.plain_source()))
                    ", " (frame::owner(&series))
                }
            }
            (search::form(Some(&series), ""))
        }
        table {
            thead { tr {
                th { "Backup" } th { "State" } th.number { "Files" } th.number { "Size" }
                th.number { "Added" } th { span.unseen { "Actions" } }
            } }
            tbody { @for &record in records.iter().rev().skip(from).take(PAGE) { tr {
                td.name {
                    a.folder href=(PageLink::to_path("browse", Some(record), &root)) {
                        (show::time(record.time))
                    }
                    small { (record.id) }
                }
                td { (frame::state(record)) }
                td.number data-label="Files" { (record.counts.files) }
                td.number data-label="Size" { (show::size(record.counts.bytes)) }
                td.number data-label="Added" { (show::size(record.added)) }
                td.number { a href=(PageLink::to_path("changes", Some(record), &root)) { "Changes" } }
            } } }
        }
        (frame::pager(visit, &PageLink::to_series("series", &series), next))
        h2 { "Added each night" }
        (chart::added(records.iter().copied(), Timestamp::now()))
    };
    visit.show(response, &series.name.to_string(), content)
}
