//! The HTTP front end: hsync and the web pages, which `docs/http.md` and `docs/web.md` describe. It
//! is given only `Readers`, so nothing here can change a backup.
//!
//! A request is parsed and logged in on the async threads. A blocking worker then finds its paths
//! in a `View`, and writes the answer into a `ResponseWriter`.

mod catalogs;
mod conditions;
mod connection;
mod download;
mod error;
mod hsync;
mod login;
mod pages;
mod params;
mod range;
mod response;
mod stored_file;
mod structure;
mod view;
mod zip;

use std::path::Path;
use std::sync::Arc;

use axum::http::HeaderValue;
use axum::response::Response;
use axum::{Router, middleware};

pub(crate) use self::conditions::apply_conditions_to_untagged;
pub(crate) use self::connection::{HttpPeer, serve_connection};

use self::catalogs::CatalogCache;
use self::error::HttpError;
use self::response::WorkerPool;
use crate::config::DaemonSettings;
use crate::known_stores::IfStoreMissing;
use crate::open_store::Readers;
use crate::service::Service;

type Result<T> = std::result::Result<T, HttpError>;

/// With these headers a browser runs nothing in a response, and lends it to no other site.
const PROTECTIVE_HEADERS: [(&str, &str); 5] = [
    ("content-security-policy", "sandbox; default-src 'none'"),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "no-referrer"),
    ("cache-control", "private, no-cache"),
];

/// What all requests share.
struct WebState {
    service: Arc<Service>,
    catalogs: CatalogCache,
    /// Those who have logged in have workers of their own, so the public cannot keep them out.
    login_workers: WorkerPool,
    public_workers: WorkerPool,
}

impl WebState {
    async fn current_settings(&self) -> Result<Arc<DaemonSettings>> {
        let settings = self.service.current_settings().await;
        settings.ok_or_else(HttpError::stopping)
    }

    /// Opens a store, and so blocks.
    fn readers(&self, store: &Path) -> Result<Readers> {
        let store = self.service.known.open(store, IfStoreMissing::Fail)?;
        Ok(store.readers())
    }
}

/// The pages at their own paths, and hsync for every other request.
pub(crate) fn router(service: Arc<Service>) -> Router {
    let web = WebState {
        service,
        catalogs: CatalogCache::default(),
        login_workers: WorkerPool::default(),
        public_workers: WorkerPool::default(),
    };
    pages::routes()
        .fallback(hsync::serve)
        .layer(middleware::from_fn(apply_conditions_to_untagged))
        .layer(middleware::map_response(add_protective_headers))
        .with_state(Arc::new(web))
}

/// A response that has set one of the headers itself keeps its own value.
async fn add_protective_headers(mut response: Response) -> Response {
    let headers = response.headers_mut();
    for (name, value) in PROTECTIVE_HEADERS {
        headers
            .entry(name)
            .or_insert(HeaderValue::from_static(value));
    }
    response
}
