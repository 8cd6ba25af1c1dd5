//! The two halves of a connection, as threads use them. Their calls block, so they must not be
//! made on the runtime's own threads.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use hbackup_proto_core::wire::{Error, Frame};
use serde::Serialize;
use tokio::sync::mpsc;

use super::state::ConnectionState;
use crate::compression::CompressionPolicy;

/// A connection whose login is done. Its halves can go to different threads.
pub struct Connection {
    pub tx: Sender,
    pub rx: Receiver,
}

/// The sending half. Each thread that sends has a clone. Once the last is dropped, what is queued
/// is written, and the peer sees the stream end.
#[derive(Clone)]
pub struct Sender {
    pub(super) frames: mpsc::Sender<Frame>,
    pub(super) state: Arc<ConnectionState>,
}

impl Sender {
    /// Queues a message, and waits if the queue is full. Success does not mean that it will arrive.
    pub fn send(&self, message: &impl Serialize) -> Result<(), Error> {
        let mut frame = Frame::message(message);
        if self.state.options.compress {
            frame.compress();
        }
        self.enqueue(frame)
    }

    /// A new policy, for one channel of this connection.
    pub fn compression_policy(&self) -> CompressionPolicy {
        match self.state.options.rate {
            Some(_) => CompressionPolicy::by_content(),
            None => CompressionPolicy::by_content_and_speed(),
        }
    }

    /// As `send`, for a parcel. `compression` must be the policy of that parcel's channel.
    pub fn send_parcel(
        &self,
        mut frame: Frame,
        compression: &mut CompressionPolicy,
    ) -> Result<(), Error> {
        if self.state.options.compress {
            compression.apply(&mut frame);
        }
        self.enqueue(frame)
    }

    fn enqueue(&self, frame: Frame) -> Result<(), Error> {
        self.frames
            .blocking_send(frame)
            .map_err(|_| self.state.error())
    }

    /// How many bytes have been written so far, after compression.
    pub fn sent(&self) -> u64 {
        self.state.bytes_sent.load(Ordering::Relaxed)
    }

    /// Whether the peer is in this process, and gets the very buffers that are sent. Content that
    /// one end has hashed need then not be hashed by the other.
    #[doc(hidden)]
    pub fn has_bypass(&self) -> bool {
        self.state.has_bypass
    }

    /// Whether nothing more can be sent.
    pub fn is_closed(&self) -> bool {
        self.frames.is_closed()
    }

    /// Ends the receiving direction, which wakes the thread that waits for a frame. Sending still
    /// works, so that the peer can be told why.
    pub fn interrupt(&self) {
        self.state.interrupt.cancel();
    }

    /// Ends the connection at once, and wakes every thread that waits on it. Frames that are queued
    /// for sending are lost.
    pub fn abort(&self) {
        self.state.abort.cancel();
    }
}

/// The receiving half.
pub struct Receiver {
    pub(super) frames: mpsc::Receiver<Frame>,
    pub(super) state: Arc<ConnectionState>,
}

impl Receiver {
    /// Waits for the next frame, which is never a ping. If the connection has ended, the frames
    /// that were already queued come first, and then the error.
    pub fn receive(&mut self) -> Result<Frame, Error> {
        self.frames
            .blocking_recv()
            .ok_or_else(|| self.state.error())
    }
}
