//! The sending direction of a connection: writes the queued frames, and pings in between.

use std::io;
use std::pin::pin;
use std::sync::atomic::Ordering;

use bytes::Buf;
use hbackup_proto_core::wire::{Error, Frame, FrameKind, Parcel};
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::rate_limiter::RateLimiter;
use super::state::ConnectionState;

/// Writes `frames` until every `Sender` is dropped, or a write fails.
pub(super) async fn run(
    output: impl AsyncWrite + Unpin,
    bypass: Option<mpsc::Sender<Frame>>,
    frames: mpsc::Receiver<Frame>,
    state: &ConnectionState,
) {
    // Any other failure is left for the receiving direction to find, since the peer's last frame
    // may say why it has hung up.
    if let Err(error @ Error::Silent(_)) = write_frames(output, bypass, frames, state).await {
        state.fail(error);
    }
}

async fn write_frames(
    mut output: impl AsyncWrite + Unpin,
    bypass: Option<mpsc::Sender<Frame>>,
    mut frames: mpsc::Receiver<Frame>,
    state: &ConnectionState,
) -> Result<(), Error> {
    let mut limiter = RateLimiter::new(state.options.rate);
    loop {
        let mut frame = match timeout(state.options.ping, frames.recv()).await {
            Ok(Some(frame)) => frame,
            Ok(None) => return unless_peer_is_silent(state, output.shutdown()).await,
            Err(_elapsed) => Frame::ping(),
        };
        if frame.kind == FrameKind::Parcel
            && let Some(bypass) = &bypass
        {
            hand_over(frame, bypass, state).await?;
            frame = Parcel::encode(0, Vec::new(), Vec::new());
        }
        write_all(&mut output, frame.encode(), &mut limiter, state).await?;
    }
}

/// Puts a parcel into the bypass, and counts it as sent.
async fn hand_over(
    parcel: Frame,
    bypass: &mpsc::Sender<Frame>,
    state: &ConnectionState,
) -> Result<(), Error> {
    let len = parcel.body_len() as u64;
    let sending = async {
        let sent = bypass.send(parcel).await;
        sent.map_err(|_| io::ErrorKind::BrokenPipe.into())
    };
    unless_peer_is_silent(state, sending).await?;
    state.bytes_sent.fetch_add(len, Ordering::Relaxed);
    Ok(())
}

/// Writes and flushes `bytes`, no faster than `limiter` allows.
async fn write_all(
    output: &mut (impl AsyncWrite + Unpin),
    mut bytes: impl Buf,
    limiter: &mut RateLimiter,
    state: &ConnectionState,
) -> Result<(), Error> {
    let largest_slice = usize::try_from(limiter.largest_slice()).unwrap_or(usize::MAX);
    while bytes.has_remaining() {
        let mut slice = (&mut bytes).take(largest_slice);
        let written = unless_peer_is_silent(state, output.write_buf(&mut slice)).await?;
        if written == 0 {
            return Err(Error::Closed);
        }
        state
            .bytes_sent
            .fetch_add(written as u64, Ordering::Relaxed);
        if state.options.rate.is_some() {
            // Otherwise the slices could gather in a buffer, and leave in a burst.
            unless_peer_is_silent(state, output.flush()).await?;
            limiter.wait_after(written).await;
        }
    }
    unless_peer_is_silent(state, output.flush()).await
}

/// Waits for a write for as long as the peer seems to be there.
///
/// A write can stall for any length of time because the peer is busy. Such a peer still sends
/// pings, and the receiving direction judges it by those. So a stalled write counts as silence only
/// if that direction has failed, or is not listening.
async fn unless_peer_is_silent<T>(
    state: &ConnectionState,
    write: impl Future<Output = io::Result<T>>,
) -> Result<T, Error> {
    let mut write = pin!(write);
    loop {
        let was_listening = state.is_listening();
        if let Ok(written) = timeout(state.options.timeout, &mut write).await {
            return Ok(written?);
        }
        let would_have_heard = was_listening || state.is_listening();
        if state.has_failed() || !would_have_heard {
            return Err(Error::Silent(state.options.timeout));
        }
    }
}
