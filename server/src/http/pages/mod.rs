//! The web pages, for a store's readers. They are plain HTML with one style sheet and no script,
//! and every link is relative, so a proxy may put them under any path.
//!
//! Each page has a file, named as in `routes`. They are built from `request`, which says what an
//! address is about, `link`, which makes addresses, and the markup of `frame`, `cells` and `chart`.

mod browse;
mod cells;
mod changes;
mod chart;
mod files;
mod frame;
mod link;
mod overview;
mod raw;
mod request;
mod search;
mod series;
mod versions;

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::header;
use axum::http::request::Parts;
use axum::response::Response;
use axum::routing::{MethodRouter, get};

use self::request::{PageRequest, Visitor};
use super::login::log_in;
use super::response::ResponseWriter;
use super::{Result, WebState};

const ROWS_PER_PAGE: usize = 200;
/// The most notices of damage that one page shows.
const MOST_NOTICES: usize = 10;

/// Writes one page, on a worker that may block.
type WritePage = fn(&PageRequest, &mut ResponseWriter) -> Result<()>;

pub(super) fn routes() -> Router<Arc<WebState>> {
    Router::new()
        .route("/", page(overview::page))
        .route("/series", page(series::page))
        .route("/files", page(files::page))
        .route("/browse", page(browse::page))
        .route("/download", page(browse::download))
        .route("/changes", page(changes::page))
        .route("/versions", page(versions::page))
        .route("/search", page(search::page))
        .route(
            "/style.css",
            asset("text/css; charset=utf-8", include_str!("style.css")),
        )
        .route(
            "/icon.svg",
            asset("image/svg+xml", include_str!("icon.svg")),
        )
}

/// A route that needs a login, and whose errors are pages too.
fn page(write: WritePage) -> MethodRouter<Arc<WebState>> {
    get(async move |State(web): State<Arc<WebState>>, head: Parts| {
        match log_in_and_write(web, head, write).await {
            Ok(response) => response,
            Err(error) => frame::error_page(&error),
        }
    })
}

/// A route that needs no login, since the page that asks for one uses it too.
fn asset(media_type: &'static str, text: &'static str) -> MethodRouter<Arc<WebState>> {
    get(async move || ([(header::CONTENT_TYPE, media_type)], text))
}

async fn log_in_and_write(web: Arc<WebState>, head: Parts, write: WritePage) -> Result<Response> {
    let settings = web.current_settings().await?;
    let login = log_in(&web.service, &settings, &head).await?;
    let visitor = Visitor::new(&settings, login);
    let web_for_worker = web.clone();
    let work = move |response: &mut ResponseWriter| {
        let request = PageRequest::open(&web_for_worker, head, visitor)?;
        write(&request, response)
    };
    web.login_workers.answer(work).await
}
