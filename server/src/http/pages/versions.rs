//! The versions of one file in a series, newest first, each with the backups that hold it.

use axum::http::StatusCode;
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Entry, Record, RelPath, State};
use maud::{Markup, html};

use super::request::{PageLink, trail};
use super::{PageRequest, frame};
use crate::http::params::missing;
use crate::http::response::ResponseWriter;
use crate::http::{HttpError, Result};

/// What a run of backups has at the path.
struct Version<'a> {
    found: Found,
    newest: &'a Record,
    oldest: &'a Record,
    backups: u64,
}

enum Found {
    Entry(Box<Entry>),
    Nothing,
    Damage(String),
}

fn look(visit: &PageRequest, record: &Record, path: &RelPath) -> Found {
    match visit.view(Some(record)).and_then(|view| view.lookup(path)) {
        Ok(item) => item.map_or(Found::Nothing, |item| Found::Entry(item.entry.into())),
        Err(failure) if failure.status == StatusCode::NOT_FOUND => Found::Nothing,
        Err(failure) => Found::Damage(failure.message),
    }
}

fn is_same(a: &Found, b: &Found) -> bool {
    match (a, b) {
        // Without a digest, two files of one size may still differ.
        (Found::Entry(a), Found::Entry(b)) => a.kind.same_as(&b.kind) && a.validate().is_ok(),
        (Found::Nothing, Found::Nothing) => true,
        _ => false,
    }
}

/// Newest first, back to the first backup that has the path.
fn history<'a>(
    visit: &PageRequest,
    records: &[&'a Record],
    path: &RelPath,
    response: &ResponseWriter,
) -> Result<Vec<Version<'a>>> {
    let mut versions: Vec<Version<'_>> = Vec::new();
    for run in records.chunk_by(|a, b| a.manifest == b.manifest).rev() {
        response.check_connected()?;
        let (oldest, newest, backups) = (run[0], run[run.len() - 1], run.len() as u64);
        match (look(visit, newest, path), versions.last_mut()) {
            // That a subset lacks a file says nothing about the source.
            (Found::Nothing, _) if run.iter().all(|it| it.state == State::Subset) => {}
            (found, Some(last)) if is_same(&found, &last.found) => {
                (last.oldest, last.backups) = (oldest, last.backups + backups);
            }
            (found, _) => versions.push(Version {
                found,
                newest,
                oldest,
                backups,
            }),
        }
    }
    versions.pop_if(|first| matches!(first.found, Found::Nothing));
    Ok(versions)
}

pub(super) fn page(visit: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let (records, path) = (visit.required_series()?, visit.params.path("path")?);
    if path.is_root() {
        return Err(missing("path"));
    }
    let versions = history(visit, &records, &path, response)?;
    if versions.is_empty() {
        return Err(HttpError::no_path(&path));
    }
    let title = format!("Versions of {}", Text(path.file_name()));
    let holder = versions
        .iter()
        .find(|it| matches!(it.found, Found::Entry(_)))
        .map(|it| it.newest);
    let content = html! {
        (trail(Some(&records[0].series()), holder, holder.map(|_| &path)))
        h1 { (title) }
        table {
            thead { tr {
                th { "Version" } th.number { "Size" } th { "Modified" } th { "Last backed up" }
            } }
            tbody { @for version in &versions { (row(version, &path)) } }
        }
    };
    visit.show(response, &title, content)
}

fn row(
    Version {
        found,
        newest,
        oldest,
        backups,
    }: &Version<'_>,
    path: &RelPath,
) -> Markup {
    let folder = PageLink::to_path("browse", Some(newest), &path.parent().unwrap_or_default());
    html! { tr {
        @match found {
            Found::Entry(entry) => {
                td.name { (frame::name(Some(newest), path, entry, path.file_name())) }
                td.number { (frame::size(entry)) }
                td data-label="Modified" { (frame::modified(entry)) }
            }
            Found::Nothing => td.name.quiet colspan="3" { "Not there" },
            Found::Damage(why) => td.name.alarm colspan="3" { (why) },
        }
        td data-label="Backed up" {
            @if matches!(found, Found::Entry(_)) {
                a href=(folder) { (show::time(newest.time)) }
            } @else { (show::time(newest.time)) }
            @if *backups > 1 { small { (backups) " backups since " (show::time(oldest.time)) } }
        }
    } }
}
