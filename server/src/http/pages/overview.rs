//! The overview: how each series stands, the space, what each night added, and the last check.

use hbackup_proto_core::{RelPath, show};
use hbackup_repo::health::{Freshness, SeriesHealth};
use jiff::Timestamp;
use maud::{Markup, html};

use super::request::PageLink;
use super::{PageRequest, chart, frame};
use crate::http::Result;
use crate::http::response::ResponseWriter;

/// Trees without a record that are named.
const UNRECORDED: usize = 20;

pub(super) fn page(visit: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let (catalog, now) = (&visit.records.catalog, Timestamp::now());
    let mut all_health = SeriesHealth::of_all(&catalog.records);
    let is_well = |health: &SeriesHealth<'_>| health.freshness(now, visit.max_age) == Freshness::Ok;
    all_health.sort_by_key(is_well);
    let late = all_health.iter().filter(|health| !is_well(health)).count();
    let unrecorded = visit
        .readers
        .data
        .unrecorded(&catalog.records, UNRECORDED)?;
    let content = html! {
        div.heading {
            div { h1 { "Backups" } p.quiet {
                (all_health.len()) " series, " (show::count(catalog.records.len() as u64, "backup")) ". "
                @match late {
                    _ if all_health.is_empty() => {}
                    0 => "None is overdue.",
                    1 => strong.alarm { "1 series needs attention." },
                    _ => strong.alarm { (late) " series need attention." },
                }
            } }
            a.button href="files" { "Browse all files" }
        }
        @for bad in catalog.unreadable.iter().take(10) { p.notice.bad { (bad) } }
        div.cards { (space(visit)?) (check(visit)?) }
        h2 { "Series" }
        @if all_health.is_empty() {
            p.empty { "No backup has been recorded yet." }
        } @else {
            table {
                thead { tr {
                    th { "Name" } th { "Last success" } th.number { "Size" } th { "Newest" }
                    th { "Status" } th { span.unseen { "Actions" } }
                } }
                tbody { @for health in &all_health { (row(visit, health, now)) } }
            }
        }
        h2 { "Added each night" }
        (chart::added(&catalog.records, now))
        @if !unrecorded.is_empty() {
            h2 { "Trees without a record" }
            table { tbody { @for path in &unrecorded {
                tr { td.name { a.folder href=(PageLink::to_path("browse", None, path)) { (path) } } }
            } } }
        }
    };
    visit.show(response, "Overview", content)
}

fn row(visit: &PageRequest, health: &SeriesHealth<'_>, now: Timestamp) -> Markup {
    let SeriesHealth { series, newest, .. } = health;
    let freshness = health.freshness(now, visit.max_age);
    html! { tr {
        td.name {
            a.folder href=(PageLink::to_series("series", series)) { (series.name) }
            small { (frame::owner(series)) }
        }
        td data-label="Success" {
            @if let Some((time, age)) = health.succeeded().zip(health.age(now)) {
                (show::time(time))
                @if freshness != Freshness::Future { small { (show::duration(age)) " ago" } }
            } @else { "never" }
        }
        td.number {
            (show::size(newest.counts.bytes))
            small { (show::count(newest.counts.files, "file")) }
        }
        td { (frame::state(newest)) }
        td { @match freshness {
            Freshness::Ok => span.badge.good { "on time" },
            Freshness::Overdue => span.badge.bad { "overdue" },
            Freshness::Future => span.badge.bad { "in the future" },
        } }
        td.number {
            a href=(PageLink::to_path("browse", Some(newest), &RelPath::root()))
                aria-label={ "Browse the newest backup of " (series.name) } { "Browse" }
        }
    } }
}

fn card(title: &str, figure: &str, alarming: bool, note: &str) -> Markup {
    html! {
        section.card { h2 { (title) } p.figure.alarm[alarming] { (figure) } p.quiet { (note) } }
    }
}

fn space(visit: &PageRequest) -> Result<Markup> {
    let records = visit.records.catalog.records.iter();
    let backed_up = records
        .map(|record| record.counts.bytes)
        .fold(0, u64::saturating_add);
    let (stored, free) = (
        crate::content_size::stored_bytes(&visit.store, &visit.readers.backups),
        visit.readers.backups.disk_space()?,
    );
    let figure = |bytes: Option<u64>| bytes.map_or_else(|| "Counting…".to_owned(), show::size);
    let saved = stored.map(|stored| backed_up.saturating_sub(stored));
    Ok(html! {
        (card("Space used", &figure(stored), false, "each content counted once"))
        (card("Space saved", &figure(saved), false, &format!("of {} backed up", show::size(backed_up))))
        (card(
            "Free space",
            &show::size(free.bytes),
            free.bytes < free.total_bytes / 10,
            &format!("on a disk of {}", show::size(free.total_bytes)),
        ))
    })
}

fn check(visit: &PageRequest) -> Result<Markup> {
    let marked = visit.readers.backups.marked_count()? as u64;
    let Some(check) = visit.readers.backups.last_check() else {
        return Ok(card(
            "Last check",
            "Never",
            marked > 0,
            "run hbackup-check on the store",
        ));
    };
    let figure = match (check.damage, marked) {
        (0, 0) => "No damage".to_owned(),
        (0, marked) => format!("{marked} damaged"),
        (damage, _) => show::count(damage, "fault"),
    };
    let note = format!("{}, {}", check.scope, show::time(check.time));
    Ok(card(
        "Last check",
        &figure,
        check.damage > 0 || marked > 0,
        &note,
    ))
}
