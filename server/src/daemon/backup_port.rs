//! The port that takes backups. Two protocols share it, and a connection's first bytes tell them
//! apart: the native protocol is always inside TLS, and the original's text protocol never is.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::args::DaemonArgs;
use super::misdirected;
use super::sockets::{self, Ipv6Socket};
use super::tls::TlsIdentity;
use crate::service::{Gate, Service, Ticket};
use crate::{Error, native, text};

/// The first byte of a TLS handshake record.
const TLS_HANDSHAKE: u8 = 0x16;

/// Binds the port on each address of `--bind`, or else on all addresses.
pub(super) fn bind(args: &DaemonArgs) -> Result<Vec<std::net::TcpListener>, Error> {
    let addresses: &[IpAddr] = if !args.bind.is_empty() {
        &args.bind
    } else if args.ipv6 {
        &[IpAddr::V6(Ipv6Addr::UNSPECIFIED)]
    } else {
        &[IpAddr::V4(Ipv4Addr::UNSPECIFIED)]
    };
    let ipv6_socket = if args.ipv6 && addresses.len() == 1 {
        Ipv6Socket::TakesIpv4Too
    } else {
        Ipv6Socket::OnlyIpv6
    };
    let port = args.port.unwrap_or(0);
    addresses
        .iter()
        .map(|&ip| sockets::bind(SocketAddr::new(ip, port), ipv6_socket))
        .collect()
}

/// What the port's listeners share.
pub(super) struct BackupPort {
    pub(super) service: Arc<Service>,
    pub(super) tls: TlsIdentity,
    pub(super) gate: Arc<Gate>,
    /// Each connection is one of these, so that a stop can wait for it.
    pub(super) tasks: TaskTracker,
}

impl BackupPort {
    /// Serves the connections that arrive at `listener`, until the daemon stops.
    pub(super) async fn accept(self: Arc<Self>, listener: TcpListener) {
        let start = |stream, peer, ticket| {
            let span = tracing::error_span!("client", %peer);
            let served = self.clone().serve(stream, ticket);
            self.tasks.spawn(served.instrument(span));
        };
        sockets::accept(listener, &self.gate, &self.service.stopping, start).await;
    }

    /// Hands a connection to the front end for its protocol.
    async fn serve(self: Arc<Self>, stream: TcpStream, ticket: Ticket) {
        tracing::debug!("connected");
        let mut first_bytes = [0; misdirected::BYTES_NEEDED];
        let peeked = ticket.before_login(stream.peek(&mut first_bytes)).await;
        if matches!(peeked, Some(Ok(1..))) {
            if first_bytes[0] == TLS_HANDSHAKE {
                self.serve_tls(stream, ticket).await;
            } else if misdirected::is_http(&first_bytes) {
                turn_away_http(stream, &ticket).await;
            } else {
                text::serve(&self.service, stream, ticket).await;
            }
        }
        tracing::debug!("disconnected");
    }

    async fn serve_tls(&self, stream: TcpStream, ticket: Ticket) {
        let Some(mut stream) = self.tls.shake_hands(stream, &ticket).await else {
            return;
        };
        let Some(Ok(first_bytes)) = ticket.before_login(stream.fill_buf()).await else {
            return;
        };
        if misdirected::is_http(first_bytes) {
            turn_away_http(stream, &ticket).await;
        } else {
            native::serve_tls(&self.service, stream, ticket).await;
        }
    }
}

async fn turn_away_http(stream: impl AsyncRead + AsyncWrite + Unpin, ticket: &Ticket) {
    let why = "this port takes backups; hsync and the web pages are on the port that \
               hbackup-server has as --http or --https";
    ticket
        .before_login(misdirected::turn_away(stream, why))
        .await;
}
