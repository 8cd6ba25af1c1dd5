//! What a page has around its own content: the document, the breadcrumbs, and the buttons that turn
//! its pages.

use axum::http::header;
use axum::response::{Html, Response};
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Record, RelPath, Series};
use maud::{DOCTYPE, Markup, Render, html};

use super::ROWS_PER_PAGE;
use super::link::PageLink;
use super::request::{PageRequest, Visitor};
use crate::http::response::ResponseWriter;
use crate::http::{HttpError, Result};

/// With this policy no script runs in a page, even if a name should get past the escaping.
const SECURITY_POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; \
                               form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/// Sends a whole page, with `content` as its main part.
pub(super) fn send_page(
    request: &PageRequest,
    response: &mut ResponseWriter,
    title: &str,
    content: Markup,
) -> Result<()> {
    response.header(header::CONTENT_TYPE, "text/html; charset=utf-8");
    response.header(header::CONTENT_SECURITY_POLICY, SECURITY_POLICY);
    response.write(document(title, Some(&request.visitor), content).as_bytes())
}

/// The response to a request for a page that has failed, perhaps before its login.
pub(super) fn error_page(error: &HttpError) -> Response {
    let title = error.status.canonical_reason().unwrap_or("Failed");
    let content = html! {
        h1 { (title) }
        p.notice.bad { (error.message) }
        p { a.button href="./" { "Go to the overview" } }
    };
    let page = Html(document(title, None, content));
    error.with_body(([(header::CONTENT_SECURITY_POLICY, SECURITY_POLICY)], page))
}

/// Without a visitor, there is no search box and no footer.
fn document(title: &str, visitor: Option<&Visitor>, content: Markup) -> String {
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
                header {
                    div {
                        a.brand href="./" {
                            img src="icon.svg" alt="" width="22" height="22";
                            "hbackup"
                        }
                        @if visitor.is_some() {
                            form action="search" role="search" {
                                input type="search" name="q" required placeholder="Find a file"
                                    aria-label="Find a file in all backups";
                            }
                        }
                    }
                }
                main #content tabindex="-1" { (content) }
                @if let Some(visitor) = visitor {
                    footer {
                        "Store " (visitor.store_name) ", read by " (visitor.user) ". Times are UTC."
                    }
                }
            }
        }
    };
    markup.into_string()
}

/// The way from the overview down to the parent of a page's subject. By default it is only the
/// overview.
#[derive(Default)]
pub(super) struct Breadcrumbs<'a> {
    pub(super) series: Option<&'a Series>,
    /// The backup that holds `path`. Without one, that is in `data/`.
    pub(super) record: Option<&'a Record>,
    pub(super) path: Option<&'a RelPath>,
}

impl Render for Breadcrumbs<'_> {
    fn render(&self) -> Markup {
        let parent = self.path.and_then(RelPath::parent);
        html! {
            nav.trail aria-label="Breadcrumbs" {
                ol {
                    li { a href="./" { "Overview" } }
                    @if let Some(series) = self.series {
                        li { a href=(PageLink::to_series("series", series)) { (series.name) } }
                    }
                    @if let Some(parent) = parent {
                        (self.folders_down_to(&parent))
                    }
                }
            }
        }
    }
}

impl Breadcrumbs<'_> {
    /// One crumb for the top of the backup or of `data/`, and one for each folder of `path`.
    fn folders_down_to(&self, path: &RelPath) -> Markup {
        let top_label = match self.record {
            Some(record) => show::time(record.time),
            None => "Raw trees".to_owned(),
        };
        let browse = |folder: &RelPath| PageLink::to_path("browse", self.record, folder);
        html! {
            li { a href=(browse(&RelPath::root())) { (top_label) } }
            @for folder in path.prefixes() {
                li { a href=(browse(&folder)) { (Text(folder.file_name())) } }
            }
        }
    }
}

/// A page fetches one row more than it shows. This removes that row, which starts the next page.
pub(super) fn take_first_of_next_page<T>(rows: &mut Vec<T>) -> Option<T> {
    if rows.len() > ROWS_PER_PAGE {
        rows.pop()
    } else {
        None
    }
}

/// The buttons for the first and the next page. `next_from` is the parameter `from` of the next
/// page, if there is one.
pub(super) fn pager(
    request: &PageRequest,
    first_page: &PageLink,
    next_from: Option<&[u8]>,
) -> Markup {
    let is_later_page = !request.is_first_page();
    let next_page = next_from.map(|from| first_page.clone().with("from", from));
    html! {
        @if is_later_page || next_page.is_some() {
            nav.actions aria-label="Pages" {
                @if is_later_page {
                    a.button href=(first_page) { "First page" }
                }
                @if let Some(next_page) = next_page {
                    a.button rel="next" href=(next_page) { "Next page" }
                }
            }
        }
    }
}
