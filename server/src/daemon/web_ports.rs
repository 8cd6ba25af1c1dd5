//! The ports of `--http`, `--https` and `--metrics`.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Router;
use axum::middleware;
use hbackup_os_core::{Context, process};
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tracing::Instrument;

use super::args::HttpArgs;
use super::misdirected;
use super::sockets::{self, Ipv6Socket};
use super::tls::TlsIdentity;
use crate::http::{self, HttpPeer};
use crate::service::{Gate, GateLimits, Service, Ticket};
use crate::{Error, metrics};

/// Which option a port comes from.
#[derive(Clone, Copy, PartialEq)]
enum PortRole {
    Http,
    Https,
    Metrics,
}

/// Who may send a password without TLS.
#[derive(Clone, Copy, PartialEq)]
enum ClearTextLogins {
    FromLoopback,
    FromAnywhere,
}

/// The sockets, which are bound while the daemon may still be root, and served later.
pub(super) struct WebListeners {
    listeners: Vec<WebListener>,
    clear_text_logins: ClearTextLogins,
}

struct WebListener {
    role: PortRole,
    socket: std::net::TcpListener,
}

impl WebListeners {
    /// Binds every address of the three options. If an option has only one, that takes IPv4 too
    /// where it is the IPv6 wildcard.
    pub(super) fn bind(args: &HttpArgs) -> Result<WebListeners, Error> {
        let mut listeners = Vec::new();
        for (role, addresses) in [
            (PortRole::Http, &args.http),
            (PortRole::Https, &args.https),
            (PortRole::Metrics, &args.metrics),
        ] {
            let ipv6_socket = if addresses.len() == 1 {
                Ipv6Socket::TakesIpv4Too
            } else {
                Ipv6Socket::OnlyIpv6
            };
            for &address in addresses {
                let socket = sockets::bind(address, ipv6_socket)?;
                listeners.push(WebListener { role, socket });
            }
        }
        let clear_text_logins = if args.insecure_http_login {
            ClearTextLogins::FromAnywhere
        } else {
            ClearTextLogins::FromLoopback
        };
        Ok(WebListeners {
            listeners,
            clear_text_logins,
        })
    }

    /// Starts a task for each socket, which serves it until the daemon stops. Since they only read,
    /// a stop does not wait for them.
    pub(super) fn serve(self, service: &Arc<Service>, tls: &TlsIdentity) -> Result<(), Error> {
        let web_router = http::router(service.clone());
        let gate = Gate::new(GateLimits::for_http(process::file_limit()));
        for WebListener { role, socket } in self.listeners {
            let address = socket.local_addr().doing("examine", "a socket")?;
            let listener = TcpListener::from_std(socket).doing("use", "a socket")?;
            let router = match role {
                PortRole::Http | PortRole::Https => web_router.clone(),
                PortRole::Metrics => metrics::router(service)
                    .layer(middleware::from_fn(http::apply_conditions_to_untagged)),
            };
            tracing::info!("serving {} on {address}", role.word());
            let port = Arc::new(WebPort {
                service: service.clone(),
                tls: tls.clone(),
                gate: gate.clone(),
                role,
                router,
                clear_text_logins: self.clear_text_logins,
            });
            tokio::spawn(port.accept(listener));
        }
        Ok(())
    }
}

impl PortRole {
    fn word(self) -> &'static str {
        match self {
            PortRole::Http => "http",
            PortRole::Https => "https",
            PortRole::Metrics => "metrics",
        }
    }
}

/// What the connections to one socket share.
struct WebPort {
    service: Arc<Service>,
    tls: TlsIdentity,
    gate: Arc<Gate>,
    role: PortRole,
    router: Router,
    clear_text_logins: ClearTextLogins,
}

impl WebPort {
    /// Serves the connections that arrive at `listener`, until the daemon stops.
    async fn accept(self: Arc<Self>, listener: TcpListener) {
        let start = |stream, peer, ticket: Ticket| {
            // A visitor to a public repository never logs in, so the time to log in does not bound
            // its requests. It can still be evicted at any point.
            let eviction = ticket.eviction();
            let served = self.clone().serve(stream, ticket);
            let span = tracing::error_span!("http", %peer);
            tokio::spawn(eviction.run_until_cancelled_owned(served).instrument(span));
        };
        sockets::accept(listener, &self.gate, &self.service.stopping, start).await;
    }

    /// Serves one connection, after a TLS handshake if the port has TLS.
    async fn serve(self: Arc<Self>, stream: TcpStream, ticket: Ticket) {
        // A client that stops reading would otherwise hold its worker, and a backup's lock, for
        // ever.
        let timeout = Some(self.service.timeout);
        SockRef::from(&stream).set_tcp_user_timeout(timeout).ok();
        if self.role != PortRole::Https {
            return self.answer_requests(stream, ticket).await;
        }

        let mut first_bytes = [0; misdirected::BYTES_NEEDED];
        ticket.before_login(stream.peek(&mut first_bytes)).await;
        if misdirected::is_http(&first_bytes) {
            let why = "this port speaks TLS; start the address with https://";
            ticket
                .before_login(misdirected::turn_away(stream, why))
                .await;
        } else if let Some(stream) = self.tls.shake_hands(stream, &ticket).await {
            self.answer_requests(stream, ticket).await;
        }
    }

    async fn answer_requests(&self, stream: impl AsyncRead + AsyncWrite + Unpin, ticket: Ticket) {
        let peer = HttpPeer {
            address: ticket.address,
            may_log_in: may_log_in(self.role, ticket.address, self.clear_text_logins),
            ticket: ticket.into(),
        };
        http::serve_connection(stream, self.router.clone(), peer).await;
    }
}

/// A password is taken only where it cannot be overheard, unless the operator has allowed more.
fn may_log_in(role: PortRole, address: IpAddr, clear_text_logins: ClearTextLogins) -> bool {
    role == PortRole::Https
        || address.to_canonical().is_loopback()
        || clear_text_logins == ClearTextLogins::FromAnywhere
}

#[cfg(test)]
mod tests {
    use super::ClearTextLogins::{FromAnywhere, FromLoopback};
    use super::*;

    #[test]
    fn clear_text_logins_come_only_from_loopback_unless_allowed() {
        for (role, address, clear_text_logins, expected) in [
            (PortRole::Http, "127.0.0.1", FromLoopback, true),
            (PortRole::Http, "::1", FromLoopback, true),
            (PortRole::Http, "::ffff:127.0.0.1", FromLoopback, true),
            (PortRole::Http, "192.0.2.1", FromLoopback, false),
            (PortRole::Http, "2001:db8::1", FromLoopback, false),
            (PortRole::Http, "192.0.2.1", FromAnywhere, true),
            (PortRole::Https, "192.0.2.1", FromLoopback, true),
        ] {
            assert_eq!(
                may_log_in(role, address.parse().unwrap(), clear_text_logins),
                expected,
                "{address}"
            );
        }
    }
}
