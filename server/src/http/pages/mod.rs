//! The web pages, for a store's readers. They are plain HTML with one style sheet and no script, and
//! every link is relative, so a proxy may put them under any path.

mod browse;
mod changes;
mod chart;
mod files;
mod frame;
mod overview;
mod raw;
mod request;
mod search;
mod series;
mod versions;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::header;
use axum::http::request::Parts;
use axum::response::Response;
use axum::routing::get;
use hbackup_proto_core::Label;
use hbackup_repo::health;

use super::catalogs::IndexedCatalog;
use super::login::log_in;
use super::params::Params;
use super::response::ResponseWriter;
use super::{Result, WebState};
use crate::open_store::Readers;

/// Rows on one page.
const PAGE: usize = 200;

/// One request of a reader.
struct PageRequest {
    request: Parts,
    params: Params,
    user: Label,
    store_name: String,
    store: PathBuf,
    max_age: Duration,
    readers: Readers,
    records: Arc<IndexedCatalog>,
}

type Page = fn(&PageRequest, &mut ResponseWriter) -> Result<()>;

pub(super) fn routes() -> Router<Arc<WebState>> {
    let route = |page: Page| {
        get(
            async move |State(web): State<Arc<WebState>>, request: Parts| {
                serve(web, request, page)
                    .await
                    .unwrap_or_else(|failure| frame::failure(&failure))
            },
        )
    };
    let asset = |kind: &'static str, text: &'static str| {
        get(async move || ([(header::CONTENT_TYPE, kind)], text))
    };
    Router::new()
        .route("/", route(overview::page))
        .route("/series", route(series::page))
        .route("/files", route(files::page))
        .route("/browse", route(browse::page))
        .route("/download", route(browse::download))
        .route("/changes", route(changes::page))
        .route("/versions", route(versions::page))
        .route("/search", route(search::page))
        .route(
            "/style.css",
            asset("text/css; charset=utf-8", include_str!("style.css")),
        )
        .route(
            "/icon.svg",
            asset("image/svg+xml", include_str!("icon.svg")),
        )
}

async fn serve(web: Arc<WebState>, request: Parts, page: Page) -> Result<Response> {
    let settings = web.current_settings().await?;
    let login = log_in(&web.service, &settings, &request).await?;
    let (user, store) = (login.user.clone(), login.store.clone());
    let section = settings
        .stores
        .iter()
        .find(|(_, section)| section.path == store);
    let store_name = section.map(|(name, _)| name.clone()).unwrap_or_default();
    let max_age = section.map_or(health::MAX_AGE, |(_, section)| section.max_age);
    let shared = web.clone();
    let answered = web.login_workers.answer(move |response| {
        let (params, readers) = (Params::of_query(&request)?, shared.readers(&store)?);
        let records = shared.catalogs.of(&store, readers.backups.as_ref())?;
        page(
            &PageRequest {
                request,
                params,
                user,
                store_name,
                store,
                max_age,
                readers,
                records,
            },
            response,
        )
    });
    answered.await
}
