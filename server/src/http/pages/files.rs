//! The way in for someone who wants a file back: each host's NAMEs, each leading to its newest backup.

use std::collections::BTreeMap;

use hbackup_proto_core::{Label, RelPath, show};
use hbackup_repo::health::SeriesHealth;
use maud::{Markup, html};

use super::request::{PageLink, trail};
use super::{PageRequest, frame};
use crate::http::Result;
use crate::http::response::ResponseWriter;

pub(super) fn page(visit: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let all_health = SeriesHealth::of_all(&visit.records.catalog.records);
    let mut by_host: BTreeMap<&Label, Vec<&SeriesHealth<'_>>> = BTreeMap::new();
    let mut synced = Vec::new();
    for health in &all_health {
        match &health.series.owner {
            Some((_, host)) => by_host.entry(host).or_default().push(health),
            None => synced.push(health),
        }
    }
    let content = html! {
        (trail(None, None, None))
        div.heading {
            div { h1 { "All files" } p.quiet { "Each name leads to its newest backup." } }
            a.button href="browse" { "Raw trees" }
        }
        @if all_health.is_empty() { p.empty { "No backup has been recorded yet." } }
        @for (host, all_health) in &by_host { h2 { (host) } (listing(all_health)) }
        @if !synced.is_empty() { h2 { "Synced folders" } (listing(&synced)) }
    };
    visit.show(response, "All files", content)
}

fn listing(all_health: &[&SeriesHealth<'_>]) -> Markup {
    frame::listing("Name", "Backed up", all_health.iter().copied().map(row))
}

fn row(health: &SeriesHealth<'_>) -> Markup {
    let SeriesHealth {
        series,
        newest,
        backups,
        ..
    } = health;
    html! { tr {
        td.name {
            a.folder href=(PageLink::to_path("browse", Some(newest), &RelPath::root())) {
                (series.name) "/"
            }
            @if newest.has_skipped() { " " (frame::state(newest)) }
            small { (frame::owner(series)) }
        }
        td.number { (show::size(newest.counts.bytes)) }
        td { (show::time(newest.time)) }
        td.number { a href=(PageLink::to_series("series", series)) { (show::count(*backups, "backup")) } }
    } }
}
