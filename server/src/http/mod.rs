//! The HTTP front end: hsync and the web pages. It is given only `Readers`s, so nothing here can
//! change a store. `docs/http.md` describes it.
//!
//! A request is parsed and logged in on the async threads, and then answered by a blocking worker
//! that writes into a `ResponseWriter`.

mod catalogs;
mod conditions;
mod download;
mod error;
mod hsync;
#[path = "../daemon/web_ports.rs"]
mod listen;
mod login;
#[path = "../daemon/misdirected.rs"]
pub(crate) mod misdirected;
mod pages;
mod params;
mod range;
mod response;
mod structure;
mod view;
mod walk;
mod zip;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use axum::Router;
use axum::http::HeaderValue;
use axum::response::Response;

pub(crate) use self::listen::Sockets;

use self::catalogs::CatalogCache;
use self::error::HttpError;
use self::response::WorkerPool;
use crate::daemon::Daemon;
use crate::open_store::Readers;

type Result<T> = std::result::Result<T, HttpError>;

#[derive(clap::Args)]
pub(crate) struct HttpArgs {
    /// Serve hsync and the web pages here, in clear text; may be repeated
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_socket)]
    http: Vec<SocketAddr>,
    /// Serve hsync and the web pages here, with the daemon's TLS key; may be repeated
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_socket)]
    https: Vec<SocketAddr>,
    /// Take passwords over --http from other machines too
    #[arg(long, requires = "http")]
    insecure_http_login: bool,
    /// Serve /metrics and /health here, to anyone; may be repeated
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_socket)]
    metrics: Vec<SocketAddr>,
}

fn parse_socket(text: &str) -> std::result::Result<SocketAddr, &'static str> {
    text.parse()
        .map_err(|_| "give an IP address and a port, such as 127.0.0.1:8080 or [::]:8080")
}

/// What all requests share.
struct WebState {
    daemon: Arc<Daemon>,
    catalogs: CatalogCache,
    /// Those who have logged in have workers of their own, so the public cannot keep them out.
    members: WorkerPool,
    public: WorkerPool,
}

impl WebState {
    /// It blocks.
    fn readers(&self, store: &Path) -> Result<Readers> {
        Ok(self.daemon.known.open(store, false)?.readers())
    }
}

fn router(daemon: Arc<Daemon>) -> Router {
    let (members, public) = (WorkerPool::default(), WorkerPool::default());
    let web = WebState {
        daemon,
        catalogs: CatalogCache::default(),
        members,
        public,
    };
    pages::routes()
        .fallback(hsync::serve)
        .layer(axum::middleware::from_fn(conditions::apply_to_untagged))
        .layer(axum::middleware::map_response(confine))
        .with_state(web.into())
}

/// Unless a response says otherwise, a browser runs nothing in it and lends it to no other site.
async fn confine(mut response: Response) -> Response {
    for (name, value) in [
        ("content-security-policy", "sandbox; default-src 'none'"),
        ("x-content-type-options", "nosniff"),
        ("cross-origin-resource-policy", "same-origin"),
        ("referrer-policy", "no-referrer"),
        ("cache-control", "private, no-cache"),
    ] {
        response
            .headers_mut()
            .entry(name)
            .or_insert(HeaderValue::from_static(value));
    }
    response
}
