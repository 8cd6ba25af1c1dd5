//! Speaks HTTP/1 on one connection, and lets each of its requests know where it came from.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::request::Parts;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};

use crate::service::Ticket;

/// How long a client may take over a request's head or its form, or idle between requests.
pub(super) const LONGEST_REQUEST: Duration = Duration::from_secs(30);
/// The most bytes in a request's head.
const LARGEST_HEAD: usize = 128 << 10;

/// The other end of a connection.
pub(crate) struct HttpPeer {
    pub(crate) address: IpAddr,
    /// Whether a password is taken from it. If not, it can read only public repositories.
    pub(crate) may_log_in: bool,
    /// It is admitted at the connection's first login.
    pub(crate) ticket: Mutex<Ticket>,
}

impl HttpPeer {
    /// The sender of a request that has come through `serve_connection`.
    pub(super) fn of(request: &Parts) -> Option<&HttpPeer> {
        request.extensions.get::<Arc<HttpPeer>>().map(Arc::as_ref)
    }
}

/// Answers requests with `router` until the connection ends.
pub(crate) async fn serve_connection(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    router: Router,
    peer: HttpPeer,
) {
    let peer = Arc::new(peer);
    let router = TowerToHyperService::new(router);
    let answer = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        tracing::debug!("{} {}", request.method(), request.uri().path());
        request.extensions_mut().insert(peer.clone());
        router.call(request)
    });
    let served = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(LONGEST_REQUEST)
        .max_buf_size(LARGEST_HEAD)
        .title_case_headers(true)
        .serve_connection(TokioIo::new(stream), answer);
    if let Err(error) = served.await {
        tracing::debug!("{error}");
    }
}
