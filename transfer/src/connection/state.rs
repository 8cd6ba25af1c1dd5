//! What the halves of a connection and the future that drives it have in common.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use hbackup_proto_core::wire::Error;
use tokio_util::sync::CancellationToken;

/// How one end of a connection behaves.
#[derive(Clone, Copy)]
pub struct ConnectionOptions {
    /// The peer counts as gone once it has been silent for this long.
    pub timeout: Duration,
    /// This end sends a ping once it has been silent for this long.
    pub ping: Duration,
    /// The most bytes to send in a second, and the most to receive.
    pub rate: Option<u64>,
    /// Whether this end may compress what it sends. It always accepts compressed frames.
    pub compress: bool,
}

pub(super) struct ConnectionState {
    pub(super) options: ConnectionOptions,
    /// Whether parcels go past the stream, to a peer in this process.
    pub(super) has_bypass: bool,
    /// Ends both directions at once.
    pub(super) abort: CancellationToken,
    /// Ends the receiving direction alone.
    pub(super) interrupt: CancellationToken,
    /// How many bytes have been written to the stream.
    pub(super) bytes_sent: AtomicU64,
    /// Why the connection has ended. Only the first cause is kept.
    failure: OnceLock<Error>,
    /// Whether the peer's pings would be noticed. They are not while the queue of received frames
    /// is full, or once this end has stopped receiving.
    is_listening: AtomicBool,
}

impl ConnectionState {
    pub(super) fn new(options: ConnectionOptions, interrupt: CancellationToken) -> ConnectionState {
        ConnectionState {
            options,
            has_bypass: false,
            abort: CancellationToken::new(),
            interrupt,
            bytes_sent: AtomicU64::new(0),
            failure: OnceLock::new(),
            is_listening: AtomicBool::new(true),
        }
    }

    /// Notes why the connection has ended, unless an earlier cause is known. A silent peer also
    /// ends the other direction, which would only wait for it in vain.
    pub(super) fn fail(&self, error: Error) {
        if matches!(error, Error::Silent(_)) {
            self.abort.cancel();
        }
        self.failure.get_or_init(|| error);
    }

    pub(super) fn has_failed(&self) -> bool {
        self.failure.get().is_some()
    }

    /// The error for a thread that has found its queue closed.
    pub(super) fn error(&self) -> Error {
        self.failure.get().cloned().unwrap_or(Error::Closed)
    }

    pub(super) fn is_listening(&self) -> bool {
        self.is_listening.load(Ordering::Relaxed)
    }

    pub(super) fn stop_listening(&self) {
        self.is_listening.store(false, Ordering::Relaxed);
    }

    pub(super) fn resume_listening(&self) {
        self.is_listening.store(true, Ordering::Relaxed);
    }
}
