//! What all the daemon's ports do alike: bind a socket, and accept its connections.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hbackup_os_core::Context;
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;

use crate::Error;
use crate::service::{Gate, Ticket};

/// How many connections the kernel holds until they are accepted.
const BACKLOG: i32 = 4096;
/// The silence after which the kernel starts asking whether the peer is still there.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new().with_time(Duration::from_secs(120));
/// The pause after a failure to accept, as when no descriptor is left.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(100);

/// What a socket on the IPv6 wildcard address does about IPv4.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ipv6Socket {
    TakesIpv4Too,
    /// This leaves the port free for another socket, with an IPv4 address.
    OnlyIpv6,
}

/// Returns a socket that listens and does not block. It needs no async runtime.
pub(super) fn bind(
    address: SocketAddr,
    ipv6_socket: Ipv6Socket,
) -> Result<std::net::TcpListener, Error> {
    Ok(listen_on(address, ipv6_socket).doing("listen on", address)?)
}

fn listen_on(address: SocketAddr, ipv6_socket: Ipv6Socket) -> io::Result<std::net::TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(ipv6_socket == Ipv6Socket::OnlyIpv6)?;
    }
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    socket.set_nonblocking(true)?;
    Ok(socket.into())
}

/// Hands each connection to `start`, with its peer and its ticket from `gate`, until the daemon
/// stops. `start` must not wait for the connection.
pub(super) async fn accept(
    listener: TcpListener,
    gate: &Arc<Gate>,
    stopping: &CancellationToken,
    start: impl Fn(TcpStream, SocketAddr, Ticket),
) {
    while let Some(accepted) = stopping.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, peer)) => {
                stream.set_nodelay(true).ok();
                SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE).ok();
                // An IPv4 client of an IPv6 socket is known by its IPv4 address.
                let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
                let ticket = gate.arrive(peer.ip(), stopping);
                start(stream, peer, ticket);
                // This lets a connection that was evicted to make room close its socket.
                tokio::task::yield_now().await;
            }
            Err(error) => {
                tracing::error!("cannot accept a connection: {error}");
                tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
            }
        }
    }
}
