//! What all the daemon's ports do alike: bind, accept, and shake hands in TLS.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hbackup_os_core::Context;
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::{Daemon, Gate, Ticket};
use crate::Error;

/// The silence after which the kernel starts asking whether the peer is still there.
const KEEPALIVE: Duration = Duration::from_secs(120);
/// The pause after a failure to accept, as when no descriptor is left.
const PAUSE: Duration = Duration::from_millis(100);

/// With `dual`, the IPv6 wildcard address takes IPv4 too.
pub(crate) fn bind(address: SocketAddr, dual: bool) -> Result<std::net::TcpListener, Error> {
    let bound = Socket::new(Domain::for_address(address), Type::STREAM, None).and_then(|socket| {
        socket.set_reuse_address(true)?;
        if address.is_ipv6() {
            socket.set_only_v6(!dual)?;
        }
        socket.bind(&address.into())?;
        socket.listen(4096)?;
        socket.set_nonblocking(true).map(|()| socket.into())
    });
    Ok(bound.doing("listen on", address)?)
}

impl Daemon {
    /// Hands each connection to `start`, with its place at `gate`, until the daemon stops.
    pub(crate) async fn accept(
        &self,
        listener: TcpListener,
        gate: &Arc<Gate>,
        start: impl Fn(TcpStream, SocketAddr, Ticket),
    ) {
        while let Some(accepted) = self.stopping.run_until_cancelled(listener.accept()).await {
            match accepted {
                Ok((stream, peer)) => {
                    stream.set_nodelay(true).ok();
                    let keepalive = TcpKeepalive::new().with_time(KEEPALIVE);
                    SockRef::from(&stream).set_tcp_keepalive(&keepalive).ok();
                    let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
                    start(stream, peer, gate.arrive(peer.ip(), &self.stopping));
                    // Those that were turned out to make room close their sockets now.
                    tokio::task::yield_now().await;
                }
                Err(error) => {
                    tracing::error!("cannot accept a connection: {error}");
                    tokio::time::sleep(PAUSE).await;
                }
            }
        }
    }

    /// `None` if the handshake fails, or takes longer than the ticket allows.
    pub(crate) async fn shake_hands(
        &self,
        stream: TcpStream,
        ticket: &Ticket,
    ) -> Option<TlsStream<TcpStream>> {
        let secured = ticket
            .before_login(TlsAcceptor::from(self.tls.clone()).accept(stream))
            .await?;
        secured
            .inspect_err(|error| tracing::debug!("the TLS handshake failed: {error}"))
            .ok()
    }
}
