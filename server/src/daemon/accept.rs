//! Accepts connections, tells the two protocols apart by their first byte, and checks passwords.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hbackup_proto::wire::{Advice, Refusal};
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::{Daemon, Ticket};
use crate::access::Grant;
use crate::{native, text};

/// The first byte of a TLS handshake record.
const TLS: u8 = 0x16;

pub(super) async fn accept(daemon: Arc<Daemon>, listener: TcpListener, tasks: TaskTracker) {
    while let Some(accepted) = daemon.stopping.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, peer)) => {
                let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
                let ticket = daemon.gate.arrive(peer.ip(), &daemon.stopping);
                let span = tracing::error_span!("client", %peer);
                tasks.spawn(connection(daemon.clone(), stream, ticket).instrument(span));
                // Those that were turned out to make room close their sockets now.
                tokio::task::yield_now().await;
            }
            Err(error) => {
                tracing::error!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn connection(daemon: Arc<Daemon>, stream: TcpStream, ticket: Ticket) {
    tracing::debug!("connected");
    stream.set_nodelay(true).ok();
    SockRef::from(&stream)
        .set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(120)))
        .ok();
    let mut first = [0];
    match ticket.before_login(stream.peek(&mut first)).await {
        Some(Ok(1)) if first == [TLS] => {
            match ticket.before_login(TlsAcceptor::from(daemon.tls.clone()).accept(stream)).await {
                Some(Ok(stream)) => native::serve_daemon(daemon, stream, ticket).await,
                Some(Err(error)) => tracing::debug!("the TLS handshake failed: {error}"),
                None => {}
            }
        }
        Some(Ok(1)) => text::serve(daemon, stream, ticket).await,
        _ => {}
    }
    tracing::debug!("disconnected");
}

impl Daemon {
    /// What a password entitles to now. `clear_text` logins must be allowed to be that.
    pub(crate) async fn log_in(
        self: &Arc<Self>,
        ticket: &Ticket,
        password: &[u8],
        clear_text: bool,
    ) -> Result<Grant, Refusal> {
        let daemon = self.clone();
        let refreshed = tokio::task::spawn_blocking(move || daemon.config.refresh()).await;
        let settings = refreshed
            .map_err(|_| Refusal::failed("the server is stopping").with(Advice::Reconnect))?;
        let check = || settings.login(password).filter(|login| login.legacy || !clear_text);
        match self.throttle.attempt(ticket.address, check).await {
            Ok(Some(login)) => Ok(tokio::task::block_in_place(|| settings.grant(login))),
            Ok(None) => {
                tracing::warn!("login refused: wrong password");
                crate::metrics::count_refused_login();
                Err(Refusal::failed("the server refused the password"))
            }
            Err(throttled) => Err(Refusal::failed(throttled)),
        }
    }
}
