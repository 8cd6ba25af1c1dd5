//! What every page has around it, and the small parts that several pages share.

use axum::http::header;
use axum::response::{Html, Response};
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Entry, Kind, Record, RelPath, Series};
use maud::{DOCTYPE, Markup, html};

use super::PageRequest;
use super::request::PageLink;
use crate::http::response::ResponseWriter;
use crate::http::{HttpError, Result};

/// No script runs in a page, even if a name should get past the escaping.
const POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; \
                      base-uri 'none'; frame-ancestors 'none'";

fn document(title: &str, visit: Option<&PageRequest>, content: Markup) -> String {
    let markup = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · hbackup" }
                link rel="stylesheet" href="style.css";
                link rel="icon" href="icon.svg";
            }
            body {
                a.skip href="#content" { "Skip to content" }
                header { div {
                    a.brand href="./" {
                        img src="icon.svg" alt="" width="22" height="22"; "hbackup"
                    }
                    @if visit.is_some() {
                        form action="search" role="search" {
                            input type="search" name="q" required placeholder="Find a file"
                                aria-label="Find a file in all backups";
                        }
                    }
                } }
                main #content tabindex="-1" { (content) }
                @if let Some(visit) = visit {
                    footer {
                        "Store " (visit.store_name) ", read by " (visit.user) ". Times are UTC."
                    }
                }
            }
        }
    };
    markup.into_string()
}

impl PageRequest {
    pub(super) fn show(
        &self,
        response: &mut ResponseWriter,
        title: &str,
        content: Markup,
    ) -> Result<()> {
        response.header(header::CONTENT_TYPE, "text/html; charset=utf-8");
        response.header(header::CONTENT_SECURITY_POLICY, POLICY);
        response.write(document(title, Some(self), content).as_bytes())
    }
}

pub(super) fn failure(failure: &HttpError) -> Response {
    let title = failure.status.canonical_reason().unwrap_or("Failed");
    let content = html! {
        h1 { (title) }
        p.notice.bad { (failure.message) }
        p { a.button href="./" { "Go to the overview" } }
    };
    let page = Html(document(title, None, content));
    failure.with_body(([(header::CONTENT_SECURITY_POLICY, POLICY)], page))
}

pub(super) fn owner(series: &Series) -> String {
    series.owner.as_ref().map_or_else(
        || "synced".to_owned(),
        |(user, host)| format!("{user} on {host}"),
    )
}

pub(super) fn state(record: &Record) -> Markup {
    html! { span.badge.warn[record.has_skipped()] { (record.state) } }
}

/// `label` for an entry, as a link to the folder's page or the file's content.
pub(super) fn name(record: Option<&Record>, path: &RelPath, entry: &Entry, label: &[u8]) -> Markup {
    let label = Text(if label.is_empty() { b"." } else { label });
    html! {
        @match &entry.kind {
            Kind::Dir => a.folder href=(PageLink::to_path("browse", record, path)) { (label) "/" },
            Kind::File { .. } | Kind::Unhashed { .. } => {
                a href=(PageLink::to_path("download", record, path)) { (label) }
            }
            Kind::Symlink { target } => { (label) span.quiet { " → " (Text(target)) } }
            Kind::Skipped { reason } => {
                (label) " " span.badge.warn { "skipped" } " " span.quiet {
                    (Text(reason.as_bytes()))
                }
            }
            other => { (label) " " span.badge { (other.word()) } }
        }
    }
}

/// Empty for what is no file.
pub(super) fn size(entry: &Entry) -> String {
    if entry.kind.word() == "file" {
        show::size(entry.size())
    } else {
        String::new()
    }
}

pub(super) fn modified(entry: &Entry) -> String {
    if matches!(entry.kind, Kind::Skipped { .. }) {
        String::new()
    } else {
        show::mtime(entry.meta.mtime)
    }
}

pub(super) fn versions_link(record: &Record, path: &RelPath) -> Markup {
    let link = PageLink::to_series("versions", &record.series()).with("path", path.as_bytes());
    html! { a href=(link) aria-label={ "Versions of " (Text(path.file_name())) } { "Versions" } }
}

/// `first` is the page without its `from`; `next` is the `from` of the page after this one.
pub(super) fn pager(visit: &PageRequest, first: &PageLink, next: Option<&[u8]>) -> Markup {
    let is_later = visit.params.bytes("from").is_some();
    html! {
        @if is_later || next.is_some() {
            nav.actions aria-label="Pages" {
                @if is_later { a.button href=(first) { "First page" } }
                @if let Some(next) = next {
                    a.button rel="next" href=(first.clone().with("from", next)) { "Next page" }
                }
            }
        }
    }
}

/// A table of entries: their names under `first`, their sizes, `detail`, and links.
pub(super) fn listing(first: &str, detail: &str, rows: impl Iterator<Item = Markup>) -> Markup {
    html! { table {
        thead { tr {
            th { (first) } th.number { "Size" } th { (detail) } th { span.unseen { "Actions" } }
        } }
        tbody { @for row in rows { (row) } }
    } }
}
