//! The receiving direction of a connection: reads bytes, cuts them into frames, and queues those.

use std::time::Duration;

use bytes::BytesMut;
use hbackup_proto_core::limits;
use hbackup_proto_core::wire::{Error, Frame, FrameKind};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::rate_limiter::RateLimiter;
use super::state::ConnectionState;

/// How much room a full buffer gets for the next read.
const BUFFER_GROWTH: usize = 16 << 10;
/// How long an end still reads after it has written its last frame.
const LINGER: Duration = Duration::from_secs(2);

/// Queues the peer's frames until the stream ends or fails, the `Receiver` is dropped, or the
/// connection is interrupted. `buffer` has the bytes that were read beyond the login.
pub(super) async fn run(
    input: impl AsyncRead + Unpin,
    buffer: BytesMut,
    bypass: Option<mpsc::Receiver<Frame>>,
    frames: mpsc::Sender<Frame>,
    state: &ConnectionState,
) {
    let queueing = queue_frames(input, buffer, bypass, &frames, state);
    if let Some(Err(error)) = state.interrupt.run_until_cancelled(queueing).await {
        state.fail(error);
    }
    // The receiver asks for the cause as soon as the queue closes, so that comes second.
    drop(frames);
    state.stop_listening();
}

/// Reads and discards whatever still comes, until the peer closes the stream or a while after
/// `writing_ended`. Closing a socket with unread bytes sends a reset, which could overtake this
/// end's last frame.
pub(super) async fn linger(mut input: impl AsyncRead + Unpin, writing_ended: &CancellationToken) {
    let mut sink = tokio::io::sink();
    let long_enough = async {
        writing_ended.cancelled().await;
        sleep(LINGER).await;
    };
    tokio::select! {
        _ = tokio::io::copy(&mut input, &mut sink) => {}
        () = long_enough => {}
    }
}

/// Returns `Ok` once nobody takes the frames any more.
async fn queue_frames(
    mut input: impl AsyncRead + Unpin,
    mut buffer: BytesMut,
    mut bypass: Option<mpsc::Receiver<Frame>>,
    frames: &mpsc::Sender<Frame>,
    state: &ConnectionState,
) -> Result<(), Error> {
    let mut limiter = RateLimiter::new(state.options.rate);
    while !frames.is_closed() {
        match Frame::decode(&mut buffer, limits::FRAME)? {
            // A ping has done its job by arriving, since every read starts the time-out anew.
            Some(frame) if frame.kind == FrameKind::Ping => {}
            Some(mut frame) => {
                if frame.kind == FrameKind::Parcel
                    && let Some(bypass) = &mut bypass
                {
                    frame = bypass.try_recv().map_err(|_| Error::Closed)?;
                }
                // This waits while the queue is full, and nothing is read in the meantime.
                state.stop_listening();
                frames.send(frame).await.ok();
                state.resume_listening();
            }
            None => {
                let slice = (&mut input).take(limiter.largest_slice());
                tokio::select! {
                    read = read_more(slice, &mut buffer, state.options.timeout) => {
                        limiter.wait_after(read?).await;
                    }
                    () = frames.closed() => {}
                }
            }
        }
    }
    Ok(())
}

/// Reads at least one byte into `buffer`, and returns how many.
async fn read_more(
    mut input: impl AsyncRead + Unpin,
    buffer: &mut BytesMut,
    longest_silence: Duration,
) -> Result<usize, Error> {
    if buffer.capacity() == buffer.len() {
        buffer.reserve(BUFFER_GROWTH);
    }
    let Ok(read) = timeout(longest_silence, input.read_buf(buffer)).await else {
        return Err(Error::Silent(longest_silence));
    };
    match read? {
        0 => Err(Error::Closed),
        bytes => Ok(bytes),
    }
}
