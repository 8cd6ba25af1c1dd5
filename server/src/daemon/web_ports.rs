//! The sockets of `--http`, `--https` and `--metrics`, and the connections that arrive on them.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::middleware::from_fn;
use hbackup_os_core::{Context, process};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use parking_lot::Mutex;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tracing::Instrument;

use super::{HttpArgs, conditions, misdirected};
use crate::daemon::{self, Daemon, Gate, Ticket};
use crate::{Error, metrics};

/// How long a client may take over a request's head or its form, or idle between requests.
pub(super) const REQUEST_TIME: Duration = Duration::from_secs(30);
/// Bytes in a request's head.
const HEAD: usize = 128 << 10;
/// Connections that have not logged in, and those that have. They are counted apart from the
/// daemon's own port, so that no crowd here keeps a backup out.
const STRANGERS: u64 = 512;
const MEMBERS: u64 = 256;

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Http,
    Https,
    Metrics,
}

/// Bound while the daemon may still be root.
pub(crate) struct Sockets {
    bound: Vec<(Role, std::net::TcpListener)>,
    insecure_login: bool,
}

/// The other end of a connection.
pub(super) struct Peer {
    pub(super) address: IpAddr,
    pub(super) may_log_in: bool,
    pub(super) ticket: Mutex<Ticket>,
}

struct Port {
    daemon: Arc<Daemon>,
    role: Role,
    router: Router,
    gate: Arc<Gate>,
    insecure_login: bool,
}

fn may_log_in(role: Role, address: IpAddr, insecure_login: bool) -> bool {
    role == Role::Https || address.to_canonical().is_loopback() || insecure_login
}

impl Sockets {
    pub(crate) fn bind(args: &HttpArgs) -> Result<Sockets, Error> {
        let mut bound = Vec::new();
        let roles = [
            (Role::Http, &args.http),
            (Role::Https, &args.https),
            (Role::Metrics, &args.metrics),
        ];
        for (role, addresses) in roles {
            for &address in addresses {
                bound.push((role, daemon::bind(address, addresses.len() == 1)?));
            }
        }
        Ok(Sockets {
            bound,
            insecure_login: args.insecure_http_login,
        })
    }

    /// Serves them until the daemon stops. Since they only read, a stop does not wait for them.
    pub(crate) fn serve(self, daemon: &Arc<Daemon>) -> Result<(), Error> {
        let (web, files) = (super::router(daemon.clone()), process::file_limit());
        let gate = Gate::with_limits(STRANGERS.min(files / 8), MEMBERS.min(files / 16));
        for (role, listener) in self.bound {
            let address = listener.local_addr().doing("examine", "a socket")?;
            let listener = TcpListener::from_std(listener).doing("use", "a socket")?;
            let router = match role {
                Role::Metrics => {
                    metrics::router(daemon.clone()).layer(from_fn(conditions::apply_to_untagged))
                }
                _ => web.clone(),
            };
            match role {
                Role::Http => tracing::info!("serving http on {address}"),
                Role::Https => tracing::info!("serving https on {address}"),
                Role::Metrics => tracing::info!("serving metrics on {address}"),
            }
            let (daemon, gate, insecure_login) =
                (daemon.clone(), gate.clone(), self.insecure_login);
            tokio::spawn(
                Arc::new(Port {
                    daemon,
                    role,
                    router,
                    gate,
                    insecure_login,
                })
                .accept(listener),
            );
        }
        Ok(())
    }
}

impl Port {
    async fn accept(self: Arc<Self>, listener: TcpListener) {
        let start = |stream, peer, ticket: Ticket| {
            let (eviction, served) = (ticket.eviction(), self.clone().connect(stream, ticket));
            let span = tracing::error_span!("http", %peer);
            tokio::spawn(eviction.run_until_cancelled_owned(served).instrument(span));
        };
        self.daemon.accept(listener, &self.gate, start).await;
    }

    async fn connect(self: Arc<Self>, stream: TcpStream, ticket: Ticket) {
        // A client that stops reading would otherwise hold its worker, and a backup's lock, for ever.
        SockRef::from(&stream)
            .set_tcp_user_timeout(Some(self.daemon.timeout))
            .ok();
        if self.role != Role::Https {
            return self.answer(stream, ticket).await;
        }
        let mut first = [0; misdirected::START];
        ticket.before_login(stream.peek(&mut first)).await;
        if misdirected::is_request(&first) {
            let why = "this port speaks TLS; start the address with https://";
            ticket
                .before_login(misdirected::turn_away(stream, why))
                .await;
        } else if let Some(stream) = self.daemon.shake_hands(stream, &ticket).await {
            self.answer(stream, ticket).await;
        }
    }

    async fn answer(&self, stream: impl AsyncRead + AsyncWrite + Unpin, ticket: Ticket) {
        let address = ticket.address;
        let may_log_in = may_log_in(self.role, address, self.insecure_login);
        let peer = Arc::new(Peer {
            address,
            may_log_in,
            ticket: ticket.into(),
        });
        let router = TowerToHyperService::new(self.router.clone());
        let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
            tracing::debug!("{} {}", request.method(), request.uri().path());
            request.extensions_mut().insert(peer.clone());
            router.call(request)
        });
        let served = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(REQUEST_TIME)
            .max_buf_size(HEAD)
            .title_case_headers(true)
            .serve_connection(TokioIo::new(stream), service);
        if let Err(error) = served.await {
            tracing::debug!("{error}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clear_text_logins_come_only_from_loopback_unless_allowed() {
        for (role, address, insecure, expected) in [
            (Role::Http, "127.0.0.1", false, true),
            (Role::Http, "::1", false, true),
            (Role::Http, "::ffff:127.0.0.1", false, true),
            (Role::Http, "192.0.2.1", false, false),
            (Role::Http, "2001:db8::1", false, false),
            (Role::Http, "192.0.2.1", true, true),
            (Role::Https, "192.0.2.1", false, true),
        ] {
            assert_eq!(
                may_log_in(role, address.parse().unwrap(), insecure),
                expected,
                "{address}"
            );
        }
    }
}
