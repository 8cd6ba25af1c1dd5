//! What `--metrics` serves: Prometheus metrics, and a health route. `docs/monitoring.md` lists
//! them.

mod registry;
mod scrape;
mod stores;

use std::sync::Arc;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use tokio::sync::Semaphore;

use self::stores::MonitoredStore;
use crate::service::Service;

const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";
/// How many requests to one route look at the stores at once. A hung disk ties up no more threads.
const MOST_AT_ONCE: usize = 2;

pub(crate) fn router(service: &Arc<Service>) -> Router {
    let not_found = (
        StatusCode::NOT_FOUND,
        "this port serves /metrics and /health\n",
    );
    Router::new()
        .route("/metrics", blocking_route(service.clone(), metrics))
        .route("/health", blocking_route(service.clone(), health))
        .fallback(async move || not_found)
}

/// A route whose `answer` blocks, and so runs on another thread when its turn comes.
fn blocking_route(service: Arc<Service>, answer: fn(&Service) -> Response) -> MethodRouter {
    let turns = Arc::new(Semaphore::new(MOST_AT_ONCE));
    get(move || async move {
        let turn = turns.acquire_owned().await;
        let answering = tokio::task::spawn_blocking(move || {
            // The thread keeps the turn, since it goes on even if the client hangs up.
            let _turn = turn;
            answer(&service)
        });
        match answering.await {
            Ok(response) => response,
            Err(_) => StatusCode::SERVICE_UNAVAILABLE.into_response(),
        }
    })
}

fn metrics(service: &Service) -> Response {
    let text = scrape::scrape(service);
    ([(header::CONTENT_TYPE, PROMETHEUS_TEXT)], text).into_response()
}

/// Says whether every store can be used. Damage and overdue series are left to the alerts, since a
/// restart or a fail-over would repair neither.
fn health(service: &Service) -> Response {
    let settings = service.config.refresh();
    let mut faults = String::new();
    for store in MonitoredStore::all(&settings) {
        if let Err(why) = store.open(&service.known) {
            faults += &format!("{}: {why}\n", store.name);
        }
    }
    if faults.is_empty() {
        "ok\n".into_response()
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, faults).into_response()
    }
}
