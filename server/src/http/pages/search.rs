//! Search by name, in all backups or in one series. Each path is shown once, in the newest backup
//! that has it, so a file that was deleted long ago is found too.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use hbackup_proto_core::{Entry, Record, RelPath, Series, show};
use maud::{Markup, html};

use super::request::{PageLink, series_params, trail};
use super::{PAGE, PageRequest, frame};
use crate::http::response::ResponseWriter;
use crate::http::{HttpError, Result};
use hbackup_repo::Pattern;

/// After this long no other backup is begun, and the page offers to go on.
const BUDGET: Duration = Duration::from_secs(10);
/// Trees without a record that are searched.
const UNRECORDED: usize = 10_000;

/// A backup, or a path under `data/` that has no record.
type Place<'a> = (Option<&'a Record>, RelPath);

/// By series and path.
type Hits<'a> = BTreeMap<(Option<Series>, RelPath), (Option<&'a Record>, Entry)>;

/// Each series' newest backup, then each one's second newest, and so on. Equal ones count once.
fn places<'a>(visit: &'a PageRequest, series: Option<&[&'a Record]>) -> Result<Vec<Place<'a>>> {
    let all = &visit.records.catalog.records;
    let records = series.map_or_else(|| all.iter().collect(), <[_]>::to_vec);
    let (mut seen, mut ages, mut ranked) = (HashSet::new(), HashMap::new(), Vec::new());
    for record in records
        .into_iter()
        .rev()
        .filter(|it| seen.insert((it.series(), it.manifest)))
    {
        let age = ages
            .entry(record.series())
            .and_modify(|age| *age += 1)
            .or_insert(0_u64);
        ranked.push((*age, (Some(record), RelPath::root())));
    }
    if series.is_none() {
        let trees = visit
            .readers
            .data
            .unrecorded(all, UNRECORDED)?
            .into_iter()
            .rev();
        ranked.extend((0..).zip(trees.map(|tree| (None, tree))));
    }
    ranked.sort_by_key(|(age, _)| *age);
    Ok(ranked.into_iter().map(|(_, place)| place).collect())
}

/// Once there is more than a page of hits, it ends the walk as a client that hangs up would.
fn search<'a>(
    visit: &PageRequest,
    (record, top): &Place<'a>,
    pattern: &Pattern,
    hits: &mut Hits<'a>,
    response: &ResponseWriter,
) -> Result<()> {
    let view = visit.view(*record)?;
    view.walk(&view.find(top)?, usize::MAX, &mut |item, _| {
        if !item.path.is_root() && pattern.matches_path(&item.path) {
            let key = (record.map(Record::series), item.path.clone());
            hits.entry(key)
                .or_insert_with(|| (*record, item.entry.clone()));
        }
        if hits.len() > PAGE {
            Err(HttpError::hung_up())
        } else {
            response.check_connected()
        }
    })
}

pub(super) fn page(visit: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let (text, records) = (visit.params.required("q")?, visit.series()?);
    let (pattern, series) = (
        Pattern::loose(text.trim())?,
        records.as_ref().map(|it| it[0].series()),
    );
    let (places, started) = (places(visit, records.as_deref())?, Instant::now());
    let mut done = visit
        .params
        .parsed::<usize>("from", "a number")?
        .unwrap_or(0);
    let (mut hits, mut faults) = (Hits::new(), Vec::new());
    while let Some(place) = places
        .get(done)
        .filter(|_| hits.len() <= PAGE && started.elapsed() < BUDGET)
    {
        let searched = search(visit, place, &pattern, &mut hits, response);
        response.check_connected()?;
        faults.extend(
            searched
                .err()
                .filter(|it| hits.len() <= PAGE && it.status != StatusCode::NOT_FOUND),
        );
        done += 1;
    }
    let here = series.as_ref().map_or_else(
        || PageLink::to("search"),
        |it| PageLink::to_series("search", it),
    );
    let rows = hits
        .iter()
        .take(PAGE)
        .map(|((_, path), (record, entry))| row(*record, path, entry));
    let content = html! {
        (trail(series.as_ref(), None, None))
        div.heading {
            div {
                h1 { "Search" }
                p.quiet { "Type a part of a name, or a pattern such as *.pdf or letters/**/*.txt." }
            }
            (form(series.as_ref(), &text))
        }
        @for fault in faults.iter().take(10) { p.notice.bad { (fault.message) } }
        @if hits.len() > PAGE {
            p.notice.warn {
                "There are more than " (PAGE) " matches. Type more of the name to see the rest."
            }
        } @else if done < places.len() {
            p.notice.warn {
                "The oldest backups have not been searched yet. "
                a href=(here.with("q", &text).with("from", done.to_string())) { "Search those" }
            }
        }
        @if hits.is_empty() {
            p.empty { "No name matches." }
        } @else {
            (frame::listing("Path", "Last backed up", rows))
        }
    };
    visit.show(response, "Search", content)
}

fn row(record: Option<&Record>, path: &RelPath, entry: &Entry) -> Markup {
    let folder = PageLink::to_path("browse", record, &path.parent().unwrap_or_default());
    html! { tr {
        td.name {
            (frame::name(record, path, entry, path.as_bytes()))
            @if let Some(record) = record {
                small { (record.name) ", " (frame::owner(&record.series())) }
            }
        }
        td.number { (frame::size(entry)) }
        td {
            a href=(folder) {
                (record.map_or_else(|| "no record".to_owned(), |it| show::time(it.time)))
            }
        }
        td.number {
            @if let Some(record) = record.filter(|_| !entry.is_dir()) {
                (frame::versions_link(record, path))
            }
        }
    } }
}

/// A form cannot carry a NAME that is not UTF-8, so for such a series it searches all.
pub(super) fn form(series: Option<&Series>, text: &str) -> Markup {
    let series = series.filter(|series| str::from_utf8(series.name.path().as_bytes()).is_ok());
    let label = if series.is_some() {
        "Find in this series"
    } else {
        "Find in all backups"
    };
    html! {
        form.actions action="search" {
            @for (name, value) in series.map(series_params).unwrap_or_default() {
                input type="hidden" name=(name) value=(String::from_utf8_lossy(value));
            }
            input type="search" name="q" value=(text) required placeholder=(label) aria-label=(label);
            button.button { "Search" }
        }
    }
}
