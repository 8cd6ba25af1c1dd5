//! The first exchange on a stream: the client says `Hello`, and the server welcomes or refuses it.

use std::sync::atomic::Ordering;
use std::time::Duration;

use hbackup_proto_core::limits;
use hbackup_proto_core::wire::{self, Feature, Hello, MAGIC, Refusal, VERSION, Welcome};
use hbackup_terminal as terminal;
use hbackup_transfer::{Bypass, ConnectionOptions, Socket};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::sync::CancellationToken;

use super::Connector;
use super::session::Session;
use crate::{Error, Result};

/// How many pings an idle connection sends within the shorter of the two ends' time-outs.
const PINGS_PER_TIMEOUT: u32 = 4;
/// A server's time-out counts as at least this, so that it cannot ask for a flood of pings.
const SHORTEST_SERVER_TIMEOUT: Duration = Duration::from_millis(100);

/// Where the server runs. Compression is of no use to one in this process.
pub(super) enum ServerLocation {
    InProcess(Option<Bypass>),
    Elsewhere,
}

impl Connector {
    /// Logs in on `stream`, and starts the task that moves its bytes. The error is `Error::Refused`
    /// if the server has said no, and `Error::Wire` if it has given no proper answer.
    pub(super) async fn log_in(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        location: ServerLocation,
    ) -> Result<Session> {
        let timeout = self.options.timeout;
        let mut socket = Socket::new(stream);
        let Ok(answer) = tokio::time::timeout(timeout, self.greet(&mut socket)).await else {
            return Err(wire::Error::Silent(timeout).into());
        };
        let mut welcome = answer?;
        if welcome.version != VERSION {
            return Err(wire::Error::malformed("it chose a version that was not offered").into());
        }
        self.announce_new_store(&welcome);
        welcome.channels = welcome.channels.clamp(1, limits::CHANNELS);

        let server_timeout = Duration::from_millis(welcome.timeout_ms).max(SHORTEST_SERVER_TIMEOUT);
        let options = ConnectionOptions {
            timeout,
            ping: server_timeout.min(timeout) / PINGS_PER_TIMEOUT,
            rate: self.options.limit_rate,
            compress: matches!(location, ServerLocation::Elsewhere),
        };
        let bypass = match location {
            ServerLocation::InProcess(bypass) => bypass,
            ServerLocation::Elsewhere => None,
        };
        let (connection, driver) =
            socket.into_connection_with(options, CancellationToken::new(), bypass);
        if self.options.debug {
            let remote = &self.remote;
            terminal::warn(format_args!(
                "connected to {remote}, protocol version {VERSION}"
            ));
        }
        let runtime = self.runtime.clone();
        let mut session = Session::new(connection, welcome, self.options.debug, runtime);
        session.wait_on_drop(tokio::spawn(driver));
        Ok(session)
    }

    async fn greet(
        &self,
        socket: &mut Socket<impl AsyncRead + AsyncWrite + Unpin + Send + 'static>,
    ) -> Result<Welcome> {
        let hello = Hello {
            magic: MAGIC,
            oldest_version: VERSION,
            newest_version: VERSION,
            features: Feature::ALL,
            timeout_ms: self.options.timeout.as_millis() as u64,
            password: self.password.clone(),
        };
        // Even if sending fails, the answer is read: a far end that has gone may have left the
        // reason.
        let sent = socket.send(&hello).await;
        let frame = socket.receive().await?;
        sent?;
        let answer: std::result::Result<Welcome, Refusal> = frame.into_message()?;
        answer.map_err(Error::Refused)
    }

    /// Says that a store is being made, at most once. That shows up a mistyped path.
    fn announce_new_store(&self, welcome: &Welcome) {
        let makes_store = self.create && Feature::NewStore.is_agreed(welcome);
        if makes_store && !self.quiet && self.announces_new_store.swap(false, Ordering::Relaxed) {
            terminal::warn(format_args!("making a new store in {}", self.remote));
        }
    }
}
