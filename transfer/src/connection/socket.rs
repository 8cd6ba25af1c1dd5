//! A byte stream before its login, and how it becomes a connection.

use std::sync::Arc;

use bytes::BytesMut;
use hbackup_proto_core::limits;
use hbackup_proto_core::wire::{Error, Frame};
use serde::Serialize;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::bypass::Bypass;
use super::halves::{Connection, Receiver, Sender};
use super::state::{ConnectionOptions, ConnectionState};
use super::{incoming, outgoing};

/// How many frames can wait in each direction.
const QUEUE_LEN: usize = 2;

/// A byte stream before its login. It takes only small frames and needs no thread, so a peer that
/// has not logged in costs little. It has no time-out of its own.
pub struct Socket<S> {
    stream: S,
    /// The bytes that have been read, and are not a whole frame yet.
    buffer: BytesMut,
}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Socket<S> {
    pub fn new(stream: S) -> Socket<S> {
        Socket {
            stream,
            buffer: BytesMut::new(),
        }
    }

    /// Writes one message, without compression.
    pub async fn send(&mut self, message: &impl Serialize) -> Result<(), Error> {
        let mut bytes = Frame::message(message).encode();
        self.stream.write_all_buf(&mut bytes).await?;
        self.stream.flush().await?;
        Ok(())
    }

    /// Reads one frame. It fails on one that is larger than a login needs.
    pub async fn receive(&mut self) -> Result<Frame, Error> {
        loop {
            if let Some(frame) = Frame::decode(&mut self.buffer, limits::LOGIN_FRAME)? {
                return Ok(frame);
            }
            if self.stream.read_buf(&mut self.buffer).await? == 0 {
                return Err(Error::Closed);
            }
        }
    }

    /// Returns the connection, and the future that drives it. Nothing moves unless that is polled.
    /// It ends once both halves of the connection are dropped and all is sent.
    ///
    /// When `interrupt` is cancelled, the connection receives no more, but can still send.
    pub fn into_connection(
        self,
        options: ConnectionOptions,
        interrupt: CancellationToken,
    ) -> (Connection, impl Future<Output = ()> + Send + 'static) {
        self.into_connection_with(options, interrupt, None)
    }

    /// As `into_connection`. With a `bypass`, the peer must use the other one of its pair, and
    /// parcels are neither copied nor limited in their rate.
    #[doc(hidden)]
    pub fn into_connection_with(
        self,
        options: ConnectionOptions,
        interrupt: CancellationToken,
        bypass: Option<Bypass>,
    ) -> (Connection, impl Future<Output = ()> + Send + 'static) {
        let mut state = ConnectionState::new(options, interrupt);
        state.has_bypass = bypass.is_some();
        let state = Arc::new(state);
        let (from_threads, to_write) = mpsc::channel(QUEUE_LEN);
        let (received, to_threads) = mpsc::channel(QUEUE_LEN);
        let connection = Connection {
            tx: Sender {
                frames: from_threads,
                state: state.clone(),
            },
            rx: Receiver {
                frames: to_threads,
                state: state.clone(),
            },
        };
        (connection, self.drive(received, to_write, bypass, state))
    }

    /// Runs both directions until they have ended, or the connection is aborted.
    async fn drive(
        self,
        received: mpsc::Sender<Frame>,
        to_write: mpsc::Receiver<Frame>,
        bypass: Option<Bypass>,
        state: Arc<ConnectionState>,
    ) {
        let (to_peer, from_peer) = bypass
            .map(|bypass| (bypass.to_peer, bypass.from_peer))
            .unzip();
        let (mut input, output) = tokio::io::split(self.stream);
        let writing_ended = CancellationToken::new();
        let reading = async {
            incoming::run(&mut input, self.buffer, from_peer, received, &state).await;
            incoming::linger(&mut input, &writing_ended).await;
        };
        let writing = async {
            outgoing::run(output, to_peer, to_write, &state).await;
            writing_ended.cancel();
        };
        let both = async { tokio::join!(reading, writing) };
        state.abort.run_until_cancelled(both).await;
    }
}
