//! Searches by name, in all backups or in one series. Each path is shown once, in the newest backup
//! that has it, so a file that was deleted long ago is found too.
//!
//! There is no index, so a search walks one backup after another, newest first. It stops when it
//! has a page of hits or has used up its time, and in that case links to the rest of the search.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::{Duration, Instant};

use hbackup_proto_core::{Entry, Record, RelPath, Series, show};
use hbackup_repo::FindPattern;
use maud::{Markup, html};

use super::frame::{self, Breadcrumbs};
use super::link::{PageLink, series_params};
use super::request::PageRequest;
use super::{MOST_NOTICES, ROWS_PER_PAGE, cells};
use crate::http::response::ResponseWriter;
use crate::http::view::{ALL_LEVELS, ViewItem};
use crate::http::{HttpError, Result};

/// After this long no other backup is begun, and the page offers to go on.
const LONGEST_SEARCH: Duration = Duration::from_secs(10);
/// The most trees without a record that are searched.
const MOST_UNRECORDED: usize = 10_000;

pub(super) fn page(request: &PageRequest, response: &mut ResponseWriter) -> Result<()> {
    let text = request.params.required("q")?;
    let series_records = request.series_records()?;
    let pattern = FindPattern::loose(text.trim())?;
    let series = series_records.as_ref().map(|records| records[0].series());
    let trees = trees_to_search(request, series_records)?;
    let mut search = NameSearch {
        pattern,
        trees_done: request.start_index()?,
        hits: BTreeMap::new(),
        errors: Vec::new(),
    };
    search.run(request, &trees, response)?;

    let breadcrumbs = Breadcrumbs {
        series: series.as_ref(),
        ..Breadcrumbs::default()
    };
    let rest_of_search = link_to_search(series.as_ref(), &text, search.trees_done);
    let hits = search.hits.iter().take(ROWS_PER_PAGE);
    let rows = hits.map(|(key, hit)| row(&key.path, hit));
    let content = html! {
        (breadcrumbs)
        div.heading {
            div {
                h1 { "Search" }
                p.quiet { "Type a part of a name, or a pattern such as *.pdf or letters/**/*.txt." }
            }
            (form(series.as_ref(), &text))
        }
        @for error in search.errors.iter().take(MOST_NOTICES) {
            p.notice.bad { (error.message) }
        }
        @if search.has_too_many_hits() {
            p.notice.warn {
                "There are more than " (ROWS_PER_PAGE) " matches. "
                "Type more of the name to see the rest."
            }
        } @else if search.trees_done < trees.len() {
            p.notice.warn {
                "The oldest backups have not been searched yet. "
                a href=(rest_of_search) { "Search those" }
            }
        }
        @if search.hits.is_empty() {
            p.empty { "No name matches." }
        } @else {
            (cells::entry_table("Path", "Last backed up", rows))
        }
    };
    frame::send_page(request, response, "Search", content)
}

/// A backup, or a path under `data/` that has no record.
struct SearchedTree<'a> {
    record: Option<&'a Record>,
    /// For a backup, this is its root.
    top: RelPath,
    /// How many newer ones its series has. The trees without a record count as one series.
    rank: usize,
}

/// Each series' newest backup, then each one's second newest, and so on. Backups of a series that
/// have the same manifest count once. Without `series_records`, the whole store is searched.
fn trees_to_search<'a>(
    request: &'a PageRequest,
    series_records: Option<Vec<&'a Record>>,
) -> Result<Vec<SearchedTree<'a>>> {
    let is_whole_store = series_records.is_none();
    let records = series_records.unwrap_or_else(|| request.all_records().iter().collect());
    let mut manifests_by_series: HashMap<Series, HashSet<_>> = HashMap::new();
    let mut trees = Vec::new();
    for record in records.into_iter().rev() {
        let manifests = manifests_by_series.entry(record.series()).or_default();
        let rank = manifests.len();
        if manifests.insert(record.manifest) {
            trees.push(SearchedTree {
                record: Some(record),
                top: RelPath::root(),
                rank,
            });
        }
    }
    if is_whole_store {
        let data = &request.readers.data;
        let unrecorded = data.unrecorded(request.all_records(), MOST_UNRECORDED)?;
        for (rank, top) in unrecorded.into_iter().rev().enumerate() {
            trees.push(SearchedTree {
                record: None,
                top,
                rank,
            });
        }
    }
    trees.sort_by_key(|tree| tree.rank);
    Ok(trees)
}

/// A search under way.
struct NameSearch<'a> {
    pattern: FindPattern,
    /// How many of the trees have been searched, by this request and those before it.
    trees_done: usize,
    hits: BTreeMap<SearchHitKey, SearchHit<'a>>,
    /// Why some trees could not be searched to their ends.
    errors: Vec<HttpError>,
}

/// Hits are shown in this order, and each only once.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SearchHitKey {
    series: Option<Series>,
    path: RelPath,
}

struct SearchHit<'a> {
    /// The newest backup that has the path.
    record: Option<&'a Record>,
    entry: Entry,
}

impl<'a> NameSearch<'a> {
    /// It fails only if the client has gone.
    fn run(
        &mut self,
        request: &PageRequest,
        trees: &[SearchedTree<'a>],
        response: &ResponseWriter,
    ) -> Result<()> {
        let started = Instant::now();
        for tree in trees.iter().skip(self.trees_done) {
            if self.has_too_many_hits() || started.elapsed() >= LONGEST_SEARCH {
                break;
            }
            let searched = self.search_tree(request, tree, response);
            response.check_connected()?;
            // A tree that is not found has been pruned meanwhile, which is nothing to report.
            if let Err(error) = searched
                && !self.has_too_many_hits()
                && !error.is_not_found()
            {
                self.errors.push(error);
            }
            self.trees_done += 1;
        }
        Ok(())
    }

    /// Only an error can end a walk early. So with too many hits this fails, as if the client had
    /// hung up.
    fn search_tree(
        &mut self,
        request: &PageRequest,
        tree: &SearchedTree<'a>,
        response: &ResponseWriter,
    ) -> Result<()> {
        let view = request.view(tree.record)?;
        let top = view.find(&tree.top)?;
        view.walk(&top, ALL_LEVELS, &mut |item, _| {
            if !item.path.is_root() && self.pattern.matches_path(&item.path) {
                self.add_hit(tree.record, item);
            }
            if self.has_too_many_hits() {
                return Err(HttpError::hung_up());
            }
            response.check_connected()
        })
    }

    /// A path that has been found already stays, since that was in a newer backup.
    fn add_hit(&mut self, record: Option<&'a Record>, item: &ViewItem) {
        let key = SearchHitKey {
            series: record.map(Record::series),
            path: item.path.clone(),
        };
        self.hits.entry(key).or_insert_with(|| SearchHit {
            record,
            entry: item.entry.clone(),
        });
    }

    fn has_too_many_hits(&self) -> bool {
        self.hits.len() > ROWS_PER_PAGE
    }
}

/// A link to a search for `text` that passes over the first `trees_done` trees.
fn link_to_search(series: Option<&Series>, text: &str, trees_done: usize) -> PageLink {
    let link = match series {
        Some(series) => PageLink::to_series("search", series),
        None => PageLink::to("search"),
    };
    link.with("q", text).with("from", trees_done.to_string())
}

fn row(path: &RelPath, hit: &SearchHit<'_>) -> Markup {
    let record = hit.record;
    let entry = &hit.entry;
    let backed_up = match record {
        Some(record) => show::time(record.time),
        None => "no record".to_owned(),
    };
    html! {
        tr {
            td.name {
                (cells::name(record, path, entry, path.as_bytes()))
                @if let Some(record) = record {
                    small { (record.name) ", " (cells::owner(&record.series())) }
                }
            }
            td.number { (cells::size(entry)) }
            td { a href=(PageLink::to_folder_of(record, path)) { (backed_up) } }
            td.number {
                @if let Some(record) = record {
                    @if !entry.is_dir() { (cells::versions_link(record, path)) }
                }
            }
        }
    }
}

/// The form for a search in `series`, or without one in all backups. A form cannot carry a NAME
/// that is not UTF-8, so for such a series too it searches all.
pub(super) fn form(series: Option<&Series>, text: &str) -> Markup {
    let series = series.filter(|series| str::from_utf8(series.name.path().as_bytes()).is_ok());
    let label = match series {
        Some(_) => "Find in this series",
        None => "Find in all backups",
    };
    let hidden_params = series.map(series_params).unwrap_or_default();
    html! {
        form.actions action="search" {
            @for (name, value) in hidden_params {
                input type="hidden" name=(name) value=(String::from_utf8_lossy(value));
            }
            input type="search" name="q" value=(text) required
                placeholder=(label) aria-label=(label);
            button.button { "Search" }
        }
    }
}
