//! The daemon's own port, where the first byte tells the two protocols apart.

use std::sync::Arc;

use tokio::net::{TcpListener, TcpStream};
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::{Daemon, Ticket};
use crate::{native, text};

/// The first byte of a TLS handshake record.
const TLS: u8 = 0x16;

pub(super) async fn accept(daemon: Arc<Daemon>, listener: TcpListener, tasks: TaskTracker) {
    let start = |stream, peer, ticket| {
        let span = tracing::error_span!("client", %peer);
        tasks.spawn(connection(daemon.clone(), stream, ticket).instrument(span));
    };
    daemon.accept(listener, &daemon.gate, start).await;
}

async fn connection(daemon: Arc<Daemon>, stream: TcpStream, ticket: Ticket) {
    tracing::debug!("connected");
    let mut first = [0];
    match ticket.before_login(stream.peek(&mut first)).await {
        Some(Ok(1)) if first == [TLS] => {
            if let Some(stream) = daemon.shake_hands(stream, &ticket).await {
                native::serve_daemon(daemon, stream, ticket).await;
            }
        }
        Some(Ok(1)) => text::serve(daemon, stream, ticket).await,
        _ => {}
    }
    tracing::debug!("disconnected");
}
