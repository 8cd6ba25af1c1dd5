//! A connection as two bounded queues of frames, for threads that block on files. Tasks move the
//! bytes, send pings while this end is busy, and give up on a peer that has gone silent.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use serde::Serialize;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::codec::Decoder;
use tokio_util::sync::CancellationToken;

use super::{Codec, CompressionPolicy};
use hbackup_proto_core::limits;
use hbackup_proto_core::wire::{Error, Frame, FrameKind};

/// Frames that wait in each direction.
const QUEUE: usize = 2;
/// How long an end that has said its last word still reads, so that no reset overtakes that word.
const LINGER: Duration = Duration::from_secs(2);

/// A byte stream before its login: one small frame at a time.
pub struct Socket<S> {
    stream: S,
    buffer: BytesMut,
}

#[derive(Clone, Copy)]
pub struct ConnectionOptions {
    /// The silence after which the peer counts as gone.
    pub timeout: Duration,
    /// The silence after which this end sends a ping.
    pub ping: Duration,
    /// The most bytes to send in a second, and the most to receive.
    pub rate: Option<u64>,
    pub compress: bool,
}

pub struct Connection {
    pub tx: Sender,
    pub rx: Receiver,
}

struct Shared {
    options: ConnectionOptions,
    cancel: CancellationToken,
    interrupt: CancellationToken,
    /// Why the link ended; the first cause wins.
    cause: OnceLock<Error>,
    sent: AtomicU64,
    /// The queue of received frames is full, so the peer's pings go unread.
    deaf: AtomicBool,
}

impl Shared {
    fn fail(&self, error: Error) {
        if matches!(error, Error::Silent(_)) {
            self.cancel.cancel();
        }
        self.cause.get_or_init(|| error);
    }

    fn error(&self) -> Error {
        self.cause.get().cloned().unwrap_or(Error::Closed)
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Socket<S> {
    pub fn new(stream: S) -> Socket<S> {
        Socket {
            stream,
            buffer: BytesMut::new(),
        }
    }

    pub async fn send(&mut self, message: &impl Serialize) -> Result<(), Error> {
        self.stream
            .write_all_buf(&mut Frame::message(message).encode())
            .await?;
        Ok(self.stream.flush().await?)
    }

    pub async fn receive(&mut self) -> Result<Frame, Error> {
        loop {
            if let Some(frame) = (Codec {
                limit: limits::LOGIN_FRAME,
            })
            .decode(&mut self.buffer)?
            {
                return Ok(frame);
            }
            if self.stream.read_buf(&mut self.buffer).await? == 0 {
                return Err(Error::Closed);
            }
        }
    }

    /// The link, and the future that drives it. That ends once both of the link's halves are dropped
    /// and all is sent. When `interrupt` fires the link receives no more, but can still send.
    pub fn into_connection(
        self,
        options: ConnectionOptions,
        interrupt: CancellationToken,
    ) -> (Connection, impl Future<Output = ()> + Send + 'static) {
        let (cancel, cause, sent, deaf) = Default::default();
        let shared = Arc::new(Shared {
            options,
            cancel,
            interrupt,
            cause,
            sent,
            deaf,
        });
        let ((outgoing, to_write), (read, incoming)) = (mpsc::channel(QUEUE), mpsc::channel(QUEUE));
        let connection = Connection {
            tx: Sender {
                frames: outgoing,
                shared: shared.clone(),
            },
            rx: Receiver {
                frames: incoming,
                shared: shared.clone(),
            },
        };
        let drive = async move {
            let (mut input, output) = tokio::io::split(self.stream);
            let written = CancellationToken::new();
            let reading = async {
                let frames = read_frames(&mut input, self.buffer, read, &shared);
                shared.interrupt.run_until_cancelled(frames).await;
                shared.deaf.store(true, Relaxed);
                let mut sink = tokio::io::sink();
                tokio::select! {
                    _ = tokio::io::copy(&mut input, &mut sink) => {}
                    () = async { written.cancelled().await; sleep(LINGER).await } => {}
                }
            };
            // After a failed write the reader goes on: the peer's last frame may say why.
            let writing = async {
                if let Err(error @ Error::Silent(_)) = write_frames(output, to_write, &shared).await
                {
                    shared.fail(error);
                }
                written.cancel();
            };
            shared
                .cancel
                .run_until_cancelled(async { tokio::join!(reading, writing) })
                .await;
        };
        (connection, drive)
    }
}

/// Keeps one direction of a link to its rate, if it has one.
struct Throttle {
    rate: Option<u64>,
    /// When the bytes so far have had their time.
    due: Instant,
}

impl Throttle {
    /// Under a rate limit, bytes move in slices of this much time.
    const SLICES_A_SECOND: u32 = 20;

    fn new(rate: Option<u64>) -> Throttle {
        Throttle {
            rate,
            due: Instant::now(),
        }
    }

    /// The most bytes to move at once.
    fn slice(&self) -> u64 {
        match self.rate {
            Some(rate) => (rate / u64::from(Self::SLICES_A_SECOND)).max(1),
            None => u64::MAX,
        }
    }

    /// Waits for as long as `bytes` may take. A pause earns no more than one slice.
    async fn pay_for(&mut self, bytes: usize) {
        let Some(rate) = self.rate else { return };
        self.due = self
            .due
            .max(Instant::now() - Duration::from_secs(1) / Self::SLICES_A_SECOND);
        self.due += Duration::from_secs_f64(bytes as f64 / rate as f64);
        sleep_until(self.due).await;
    }
}

async fn read_frames(
    input: impl AsyncRead + Unpin,
    buffer: BytesMut,
    frames: mpsc::Sender<Frame>,
    shared: &Shared,
) {
    // The cause must be in place before the queue closes.
    if let Err(error) = queue_frames(input, buffer, &frames, shared).await {
        shared.fail(error);
    }
}

async fn queue_frames(
    mut input: impl AsyncRead + Unpin,
    mut buffer: BytesMut,
    frames: &mpsc::Sender<Frame>,
    shared: &Shared,
) -> Result<(), Error> {
    let patience = shared.options.timeout;
    let mut throttle = Throttle::new(shared.options.rate);
    while !frames.is_closed() {
        match (Codec {
            limit: limits::FRAME,
        })
        .decode(&mut buffer)?
        {
            Some(frame) if frame.kind == FrameKind::Ping => {}
            Some(frame) => {
                shared.deaf.store(true, Relaxed);
                frames.send(frame).await.ok();
                shared.deaf.store(false, Relaxed);
            }
            None => {
                if buffer.capacity() == buffer.len() {
                    buffer.reserve(16 << 10);
                }
                let mut slice = (&mut input).take(throttle.slice());
                tokio::select! {
                    read = timeout(patience, slice.read_buf(&mut buffer)) => {
                        match read.map_err(|_| Error::Silent(patience))?? {
                            0 => return Err(Error::Closed),
                            bytes => throttle.pay_for(bytes).await,
                        }
                    }
                    () = frames.closed() => {}
                }
            }
        }
    }
    Ok(())
}

async fn write_frames(
    mut output: impl AsyncWrite + Unpin,
    mut frames: mpsc::Receiver<Frame>,
    shared: &Shared,
) -> Result<(), Error> {
    let ConnectionOptions { ping, rate, .. } = shared.options;
    let mut throttle = Throttle::new(rate);
    let slice = usize::try_from(throttle.slice()).unwrap_or(usize::MAX);
    loop {
        let mut bytes = match timeout(ping, frames.recv()).await {
            Ok(Some(frame)) => frame.encode(),
            Ok(None) => return patiently(shared, output.shutdown()).await,
            Err(_) => Frame::ping().encode(),
        };
        while bytes.has_remaining() {
            let written =
                patiently(shared, output.write_buf(&mut (&mut bytes).take(slice))).await?;
            if written == 0 {
                return Err(Error::Closed);
            }
            shared.sent.fetch_add(written as u64, Relaxed);
            if rate.is_some() {
                patiently(shared, output.flush()).await?;
                throttle.pay_for(written).await;
            }
        }
        patiently(shared, output.flush()).await?;
    }
}

/// Waits for a write. A peer that is only busy sends pings, and the reader judges by those; only
/// where the reader cannot hear them does a stalled write count as silence.
async fn patiently<T>(
    shared: &Shared,
    write: impl Future<Output = std::io::Result<T>>,
) -> Result<T, Error> {
    let mut write = std::pin::pin!(write);
    loop {
        let was_deaf = shared.deaf.load(Relaxed);
        match timeout(shared.options.timeout, &mut write).await {
            Ok(result) => return Ok(result?),
            Err(_) if shared.cause.get().is_some() || (was_deaf && shared.deaf.load(Relaxed)) => {
                return Err(Error::Silent(shared.options.timeout));
            }
            Err(_) => {}
        }
    }
}

/// The sending half. Its calls block, so they belong on threads outside the runtime.
#[derive(Clone)]
pub struct Sender {
    frames: mpsc::Sender<Frame>,
    shared: Arc<Shared>,
}

impl Sender {
    pub fn send(&self, message: &impl Serialize) -> Result<(), Error> {
        let mut frame = Frame::message(message);
        if self.shared.options.compress {
            frame.compress();
        }
        self.forward(frame)
    }

    /// The compression policy for one channel of this link.
    pub fn compression_policy(&self) -> CompressionPolicy {
        CompressionPolicy::new(self.shared.options.rate.is_none())
    }

    pub fn send_parcel(
        &self,
        mut frame: Frame,
        compression: &mut CompressionPolicy,
    ) -> Result<(), Error> {
        if self.shared.options.compress {
            compression.apply(&mut frame);
        }
        self.forward(frame)
    }

    /// Sends a frame as it is.
    pub(crate) fn forward(&self, frame: Frame) -> Result<(), Error> {
        self.frames
            .blocking_send(frame)
            .map_err(|_| self.shared.error())
    }

    /// Bytes written so far.
    pub fn sent(&self) -> u64 {
        self.shared.sent.load(Relaxed)
    }

    /// Whether nothing more can be sent.
    pub fn is_closed(&self) -> bool {
        self.frames.is_closed()
    }

    /// Wakes the thread that waits to receive, so that it can send a last word.
    pub fn interrupt(&self) {
        self.shared.interrupt.cancel();
    }

    /// Ends the link at once, and wakes every thread that waits on it.
    pub fn abort(&self) {
        self.shared.cancel.cancel();
    }
}

/// The receiving half.
pub struct Receiver {
    frames: mpsc::Receiver<Frame>,
    shared: Arc<Shared>,
}

impl Receiver {
    pub fn receive(&mut self) -> Result<Frame, Error> {
        self.frames
            .blocking_recv()
            .ok_or_else(|| self.shared.error())
    }
}
