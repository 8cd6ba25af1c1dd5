//! The overview: how each series stands, the space, what each night added, and the last check.

use std::time::Duration;

use hbackup_proto_core::{RelPath, show};
use hbackup_repo::health::{Freshness, SeriesHealth};
use jiff::Timestamp;
use maud::{Markup, Render, html};

use super::link::PageLink;
use super::request::PageRequest;
use super::{MOST_NOTICES, cells, chart, frame};
use crate::content_size;
use crate::http::Result;
use crate::http::response::ResponseWriter;

/// The most trees without a record that are named.
const MOST_UNRECORDED: usize = 20;

/// It judges a series as `hbackup status` and the metrics do, by the store's `max_age`.
pub(super) fn page(request: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let records = request.all_records();
    let now = Timestamp::now();
    let max_age = request.visitor.max_age;
    let is_on_time = |health: &SeriesHealth<'_>| health.freshness(now, max_age) == Freshness::Ok;
    let mut all_series = SeriesHealth::of_all(records);
    // Those that need attention come first.
    all_series.sort_by_key(is_on_time);
    let late = all_series
        .iter()
        .filter(|health| !is_on_time(health))
        .count();
    let backups = show::count(records.len() as u64, "backup");

    let unrecorded = request.readers.data.unrecorded(records, MOST_UNRECORDED)?;
    let unreadable = request.records.catalog.unreadable.iter().take(MOST_NOTICES);
    let space_cards = space_cards(request)?;
    let check_card = check_card(request)?;
    let content = html! {
        div.heading {
            div {
                h1 { "Backups" }
                p.quiet {
                    (all_series.len()) " series, " (backups) ". "
                    @if !all_series.is_empty() { (lateness(late)) }
                }
            }
            a.button href="files" { "Browse all files" }
        }
        @for record in unreadable {
            p.notice.bad { (record) }
        }
        div.cards {
            @for card in &space_cards { (card) }
            (check_card)
        }
        h2 { "Series" }
        @if all_series.is_empty() {
            p.empty { "No backup has been recorded yet." }
        } @else {
            (series_table(&all_series, now, max_age))
        }
        h2 { "Added each night" }
        (chart::added_per_day(records, now))
        @if !unrecorded.is_empty() {
            h2 { "Trees without a record" }
            (unrecorded_table(&unrecorded))
        }
    };
    frame::send_page(request, response, "Overview", content)
}

/// A sentence on the number of series that are not on time.
fn lateness(late: usize) -> Markup {
    match late {
        0 => html! { "None is overdue." },
        1 => html! { strong.alarm { "1 series needs attention." } },
        _ => html! { strong.alarm { (late) " series need attention." } },
    }
}

fn series_table(all_series: &[SeriesHealth<'_>], now: Timestamp, max_age: Duration) -> Markup {
    html! {
        table {
            thead {
                tr {
                    th { "Name" }
                    th { "Last success" }
                    th.number { "Size" }
                    th { "Newest" }
                    th { "Status" }
                    th { span.unseen { "Actions" } }
                }
            }
            tbody { @for health in all_series { (series_row(health, now, max_age)) } }
        }
    }
}

/// The size and the state are those of the newest backup, which need not be the last success.
fn series_row(health: &SeriesHealth<'_>, now: Timestamp, max_age: Duration) -> Markup {
    let series = &health.series;
    let newest = health.newest;
    let freshness = health.freshness(now, max_age);
    html! {
        tr {
            td.name {
                a.folder href=(PageLink::to_series("series", series)) { (series.name) }
                small { (cells::owner(series)) }
            }
            td data-label="Success" { (last_success(health, freshness, now)) }
            td.number {
                (show::size(newest.counts.bytes))
                small { (show::count(newest.counts.files, "file")) }
            }
            td { (cells::state(newest)) }
            td { (freshness_badge(freshness)) }
            td.number {
                a href=(PageLink::to_backup("browse", newest))
                    aria-label={ "Browse the newest backup of " (series.name) } { "Browse" }
            }
        }
    }
}

/// Its time, and how long ago that was unless it lies ahead.
fn last_success(health: &SeriesHealth<'_>, freshness: Freshness, now: Timestamp) -> Markup {
    let Some((time, age)) = health.succeeded().zip(health.age(now)) else {
        return html! { "never" };
    };
    html! {
        (show::time(time))
        @if freshness != Freshness::Future { small { (show::duration(age)) " ago" } }
    }
}

fn freshness_badge(freshness: Freshness) -> Markup {
    match freshness {
        Freshness::Ok => html! { span.badge.good { "on time" } },
        Freshness::Overdue => html! { span.badge.bad { "overdue" } },
        Freshness::Future => html! { span.badge.bad { "in the future" } },
    }
}

/// These are what the text protocol or the original has written. Each links into `data/`.
fn unrecorded_table(trees: &[RelPath]) -> Markup {
    html! {
        table {
            tbody {
                @for path in trees {
                    tr {
                        td.name {
                            a.folder href=(PageLink::to_path("browse", None, path)) { (path) }
                        }
                    }
                }
            }
        }
    }
}

/// A box with one large figure.
struct Card {
    title: &'static str,
    figure: String,
    is_alarming: bool,
    /// It stands below the figure.
    note: String,
}

impl Render for Card {
    fn render(&self) -> Markup {
        html! {
            section.card {
                h2 { (self.title) }
                p.figure.alarm[self.is_alarming] { (self.figure) }
                p.quiet { (self.note) }
            }
        }
    }
}

/// The space used is that of all distinct content, without directories and manifests. The space
/// saved is the sizes of all backups, less that.
fn space_cards(request: &PageRequest) -> Result<[Card; 3]> {
    let reader = &request.readers.backups;
    let backed_up = content_size::backed_up_bytes(request.all_records());
    let stored = content_size::stored_bytes(&request.visitor.store, reader);
    let saved = stored.map(|stored| backed_up.saturating_sub(stored));
    let disk = reader.disk_space()?;
    let has_under_a_tenth_free = disk.bytes < disk.total_bytes / 10;
    Ok([
        Card {
            title: "Space used",
            figure: size_once_counted(stored),
            is_alarming: false,
            note: "each content counted once".to_owned(),
        },
        Card {
            title: "Space saved",
            figure: size_once_counted(saved),
            is_alarming: false,
            note: format!("of {} backed up", show::size(backed_up)),
        },
        Card {
            title: "Free space",
            figure: show::size(disk.bytes),
            is_alarming: has_under_a_tenth_free,
            note: format!("on a disk of {}", show::size(disk.total_bytes)),
        },
    ])
}

/// A large store is counted in the background, so at first there is no figure.
fn size_once_counted(bytes: Option<u64>) -> String {
    match bytes {
        Some(bytes) => show::size(bytes),
        None => "Counting…".to_owned(),
    }
}

/// A restore or a download marks damage too, so marks raise the alarm whatever the check found.
fn check_card(request: &PageRequest) -> Result<Card> {
    let reader = &request.readers.backups;
    let marked = reader.marked_count()?;
    let Some(check) = reader.last_check() else {
        return Ok(Card {
            title: "Last check",
            figure: "Never".to_owned(),
            is_alarming: marked > 0,
            note: "run hbackup-check on the store".to_owned(),
        });
    };
    let figure = if check.damage > 0 {
        show::count(check.damage, "fault")
    } else if marked > 0 {
        format!("{marked} damaged")
    } else {
        "No damage".to_owned()
    };
    Ok(Card {
        title: "Last check",
        figure,
        is_alarming: check.damage > 0 || marked > 0,
        note: format!("{}, {}", check.scope, show::time(check.time)),
    })
}
