//! The way in for someone who wants a file back: each host's NAMEs, each of which leads to its
//! newest backup.

use std::collections::BTreeMap;

use hbackup_proto_core::{Label, show};
use hbackup_repo::health::SeriesHealth;
use maud::{Markup, html};

use super::cells;
use super::frame::{self, Breadcrumbs};
use super::link::PageLink;
use super::request::PageRequest;
use crate::http::Result;
use crate::http::response::ResponseWriter;

/// There is a table for each host, and one for the synced series, which belong to no host.
pub(super) fn page(request: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let all_series = SeriesHealth::of_all(request.all_records());
    let mut by_host: BTreeMap<&Label, Vec<&SeriesHealth<'_>>> = BTreeMap::new();
    let mut synced = Vec::new();
    for health in &all_series {
        match &health.series.owner {
            Some((_, host)) => by_host.entry(host).or_default().push(health),
            None => synced.push(health),
        }
    }

    let content = html! {
        (Breadcrumbs::default())
        div.heading {
            div {
                h1 { "All files" }
                p.quiet { "Each name leads to its newest backup." }
            }
            a.button href="browse" { "Raw trees" }
        }
        @if all_series.is_empty() {
            p.empty { "No backup has been recorded yet." }
        }
        @for (host, series_of_host) in &by_host {
            h2 { (host) }
            (table(series_of_host))
        }
        @if !synced.is_empty() {
            h2 { "Synced folders" }
            (table(&synced))
        }
    };
    frame::send_page(request, response, "All files", content)
}

fn table(series: &[&SeriesHealth<'_>]) -> Markup {
    cells::entry_table("Name", "Backed up", series.iter().copied().map(row))
}

fn row(health: &SeriesHealth<'_>) -> Markup {
    let series = &health.series;
    let newest = health.newest;
    let backups = show::count(health.backups, "backup");
    html! {
        tr {
            td.name {
                a.folder href=(PageLink::to_backup("browse", newest)) { (series.name) "/" }
                @if newest.has_skipped() { " " (cells::state(newest)) }
                small { (cells::owner(series)) }
            }
            td.number { (show::size(newest.counts.bytes)) }
            td { (show::time(newest.time)) }
            td.number { a href=(PageLink::to_series("series", series)) { (backups) } }
        }
    }
}
