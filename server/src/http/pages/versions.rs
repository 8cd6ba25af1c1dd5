//! The versions of one file in a series, newest first, each with the backups that hold it.

use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Entry, Record, RelPath, State};
use maud::{Markup, html};

use super::cells;
use super::frame::{self, Breadcrumbs};
use super::link::PageLink;
use super::request::PageRequest;
use crate::http::params::missing;
use crate::http::response::ResponseWriter;
use crate::http::{HttpError, Result};

/// What several backups in a row have at the path.
struct VersionRow<'a> {
    found: FoundAtPath,
    newest: &'a Record,
    oldest: &'a Record,
    /// How many backups those are.
    backups: u64,
}

enum FoundAtPath {
    Entry(Box<Entry>),
    Nothing,
    /// The backup cannot be read, for this reason.
    Damage(String),
}

/// The address names a series and a path. It is 404 if no backup of the series has that path.
pub(super) fn page(request: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let records = request.required_series_records()?;
    let path = request.params.path("path")?;
    if path.is_root() {
        return Err(missing("path"));
    }
    let versions = find_versions(request, &records, &path, response)?;
    if versions.is_empty() {
        return Err(HttpError::no_path(&path));
    }

    let title = format!("Versions of {}", Text(path.file_name()));
    let series = records[0].series();
    let mut breadcrumbs = Breadcrumbs {
        series: Some(&series),
        ..Breadcrumbs::default()
    };
    // They lead into the newest backup that has the path, if any can be read.
    if let Some(version) = versions.iter().find(|version| version.found.is_entry()) {
        breadcrumbs.record = Some(version.newest);
        breadcrumbs.path = Some(&path);
    }
    let content = html! {
        (breadcrumbs)
        h1 { (title) }
        table {
            thead {
                tr {
                    th { "Version" }
                    th.number { "Size" }
                    th { "Modified" }
                    th { "Last backed up" }
                }
            }
            tbody { @for version in &versions { (row(version, &path)) } }
        }
    };
    frame::send_page(request, response, &title, content)
}

/// The versions in a series' `records`, from the newest back to the first backup that has `path`.
fn find_versions<'a>(
    request: &PageRequest,
    records: &[&'a Record],
    path: &RelPath,
    response: &ResponseWriter,
) -> Result<Vec<VersionRow<'a>>> {
    let mut versions: Vec<VersionRow<'_>> = Vec::new();
    // Backups with the same manifest have the same entries, so only one of each run is opened.
    for run in records.chunk_by(|a, b| a.manifest == b.manifest).rev() {
        response.check_connected()?;
        let oldest = run[0];
        let newest = run[run.len() - 1];
        let backups = run.len() as u64;
        let found = FoundAtPath::in_backup(request, newest, path);

        // That a subset lacks a file says nothing about the source.
        if found.is_nothing() && run.iter().all(|record| record.state == State::Subset) {
            continue;
        }
        if let Some(newer) = versions.last_mut()
            && found.is_same_as(&newer.found)
        {
            newer.oldest = oldest;
            newer.backups += backups;
        } else {
            versions.push(VersionRow {
                found,
                newest,
                oldest,
                backups,
            });
        }
    }
    versions.pop_if(|oldest| oldest.found.is_nothing());
    Ok(versions)
}

impl FoundAtPath {
    /// An error becomes a row, so that one damaged backup does not hide the other versions.
    fn in_backup(request: &PageRequest, record: &Record, path: &RelPath) -> FoundAtPath {
        let view = request.view(Some(record));
        match view.and_then(|view| view.lookup(path)) {
            Ok(Some(item)) => FoundAtPath::Entry(Box::new(item.entry)),
            Ok(None) => FoundAtPath::Nothing,
            // The backup has just been pruned.
            Err(error) if error.is_not_found() => FoundAtPath::Nothing,
            Err(error) => FoundAtPath::Damage(error.message),
        }
    }

    fn is_entry(&self) -> bool {
        matches!(self, FoundAtPath::Entry(_))
    }

    fn is_nothing(&self) -> bool {
        matches!(self, FoundAtPath::Nothing)
    }

    /// Whether both are one version. Metadata does not count, and damage is never the same.
    fn is_same_as(&self, other: &FoundAtPath) -> bool {
        if let FoundAtPath::Entry(entry) = self
            && let FoundAtPath::Entry(other) = other
        {
            // Without a digest, two files of one size may still differ. Such an entry is not valid.
            return entry.kind.same_as(&other.kind) && entry.validate().is_ok();
        }
        self.is_nothing() && other.is_nothing()
    }
}

fn row(version: &VersionRow<'_>, path: &RelPath) -> Markup {
    let record = Some(version.newest);
    let first_cells = match &version.found {
        FoundAtPath::Entry(entry) => html! {
            td.name { (cells::name(record, path, entry, path.file_name())) }
            td.number { (cells::size(entry)) }
            td data-label="Modified" { (cells::modified(entry)) }
        },
        FoundAtPath::Nothing => html! { td.name.quiet colspan="3" { "Not there" } },
        FoundAtPath::Damage(why) => html! { td.name.alarm colspan="3" { (why) } },
    };
    let backed_up = show::time(version.newest.time);
    html! {
        tr {
            (first_cells)
            td data-label="Backed up" {
                @if version.found.is_entry() {
                    a href=(PageLink::to_folder_of(record, path)) { (backed_up) }
                } @else {
                    (backed_up)
                }
                @if version.backups > 1 {
                    small { (version.backups) " backups since " (show::time(version.oldest.time)) }
                }
            }
        }
    }
}
