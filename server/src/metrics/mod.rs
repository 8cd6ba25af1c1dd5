//! What `--metrics` serves: Prometheus metrics, and a health route. `docs/monitoring.md` lists them.

#[path = "../counters.rs"]
mod counters;
mod scrape;
#[path = "../content_size.rs"]
mod usage;

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use hbackup_proto_core::show;
use hbackup_repo::health;
use tokio::sync::Semaphore;

pub(crate) use self::counters::{
    count_backup, count_damaged_read, count_failure, count_refused_login,
};
pub(crate) use self::usage::stored_bytes;

use crate::config::DaemonSettings;
use crate::daemon::Daemon;

const TEXT_FORMAT: &str = "text/plain; version=0.0.4; charset=utf-8";
/// Requests to one route that look at the stores at once. A hung disk ties up no more threads.
const AT_ONCE: usize = 2;

/// A store of the settings.
struct Watched<'a> {
    /// Its section's name, or its path if it comes from a `passwords.conf`.
    name: String,
    path: &'a Path,
    is_written: crate::config::StoreUse,
    max_age: Duration,
}

fn watched(settings: &DaemonSettings) -> Vec<Watched<'_>> {
    let named: BTreeMap<&Path, _> = settings
        .stores
        .iter()
        .rev()
        .map(|(name, store)| (&*store.path, (name, store.max_age)))
        .collect();
    let describe = |(path, is_written)| match named.get(path) {
        Some(&(name, max_age)) => Watched {
            name: name.clone(),
            path,
            is_written,
            max_age,
        },
        None => Watched {
            name: show::distinctly(path.as_os_str().as_bytes()),
            path,
            is_written,
            max_age: health::MAX_AGE,
        },
    };
    settings.directories().into_iter().map(describe).collect()
}

impl Watched<'_> {
    /// Fails as a login to it would.
    fn open(&self, daemon: &Daemon) -> Result<hbackup_store::PlainStore, hbackup_repo::Error> {
        let store = daemon.known.open_plain(self.path, false)?;
        if self.is_written == crate::config::StoreUse::ReadWrite {
            store.check_writable()?;
        }
        Ok(store)
    }
}

pub(crate) fn router(daemon: Arc<Daemon>) -> Router {
    let route = |answer: fn(&Daemon) -> Response| {
        let (daemon, turns) = (daemon.clone(), Arc::new(Semaphore::new(AT_ONCE)));
        get(move || async move {
            let turn = turns.acquire_owned().await;
            let answered = tokio::task::spawn_blocking(move || (answer(&daemon), turn).0).await;
            answered.unwrap_or_else(|_| StatusCode::SERVICE_UNAVAILABLE.into_response())
        })
    };
    Router::new()
        .route("/metrics", route(metrics))
        .route("/health", route(health))
        .fallback(async || {
            (
                StatusCode::NOT_FOUND,
                "this port serves /metrics and /health\n",
            )
        })
}

fn metrics(daemon: &Daemon) -> Response {
    (
        [(header::CONTENT_TYPE, TEXT_FORMAT)],
        scrape::scrape(daemon),
    )
        .into_response()
}

/// Whether every store can be used. Damage and overdue series are for the alerts: a restart or a
/// fail-over would repair neither.
fn health(daemon: &Daemon) -> Response {
    let settings = daemon.config.refresh();
    let fault = |store: &Watched<'_>| {
        store
            .open(daemon)
            .err()
            .map(|why| format!("{}: {why}\n", store.name))
    };
    match watched(&settings)
        .iter()
        .filter_map(fault)
        .collect::<String>()
    {
        faults if faults.is_empty() => "ok\n".into_response(),
        faults => (StatusCode::SERVICE_UNAVAILABLE, faults).into_response(),
    }
}
