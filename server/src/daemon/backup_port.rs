//! The daemon's own port, where the first byte tells the two protocols apart.

use std::sync::Arc;

use tokio::io::AsyncBufReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::{Daemon, Ticket};
use crate::http::misdirected;
use crate::{native, text};

/// The first byte of a TLS handshake record.
const TLS: u8 = 0x16;
const NO_WEB: &str = "this port takes backups; hsync and the web pages are on the port that \
                      hbackup-server has as --http or --https";

pub(super) async fn accept(daemon: Arc<Daemon>, listener: TcpListener, tasks: TaskTracker) {
    let start = |stream, peer, ticket| {
        let span = tracing::error_span!("client", %peer);
        tasks.spawn(connection(daemon.clone(), stream, ticket).instrument(span));
    };
    daemon.accept(listener, &daemon.gate, start).await;
}

async fn connection(daemon: Arc<Daemon>, stream: TcpStream, ticket: Ticket) {
    tracing::debug!("connected");
    let mut first = [0; misdirected::START];
    match ticket.before_login(stream.peek(&mut first)).await {
        Some(Ok(1..)) if first[0] == TLS => serve_tls(daemon, stream, ticket).await,
        Some(Ok(1..)) if misdirected::is_request(&first) => {
            ticket
                .before_login(misdirected::turn_away(stream, NO_WEB))
                .await;
        }
        Some(Ok(1..)) => text::serve(daemon, stream, ticket).await,
        _ => {}
    }
    tracing::debug!("disconnected");
}

async fn serve_tls(daemon: Arc<Daemon>, stream: TcpStream, ticket: Ticket) {
    let Some(mut stream) = daemon.shake_hands(stream, &ticket).await else {
        return;
    };
    let Some(Ok(first)) = ticket.before_login(stream.fill_buf()).await else {
        return;
    };
    if misdirected::is_request(first) {
        ticket
            .before_login(misdirected::turn_away(stream, NO_WEB))
            .await;
    } else {
        native::serve_daemon(daemon, stream, ticket).await;
    }
}
