//! Keeps the first bytes that a peer sends, to say what it is if it turns out to be no server of
//! ours. The usual cause is a wrong port, or a login script that prints something.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use hbackup_proto_core::show::Text;
use hbackup_trust::tls_error;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// How many bytes are kept, which is enough to quote a line.
const KEPT_BYTES: usize = 160;

/// A stream that keeps a copy of the first bytes that are read from it. If it is a TLS stream, it
/// also puts the errors of reading into words.
pub(super) struct Overheard<S> {
    stream: S,
    first_bytes: FirstBytes,
    /// How many more bytes are kept. Once that is none, a read takes no lock.
    room: usize,
}

/// The first bytes of a stream. They can still be looked at when the stream is gone.
#[derive(Clone, Default)]
pub(super) struct FirstBytes {
    bytes: Arc<Mutex<Vec<u8>>>,
}

/// What a peer's first bytes show it to be.
#[derive(Debug, PartialEq)]
pub(super) enum PeerKind {
    /// It has sent nothing.
    Silent,
    Http,
    Ssh,
    /// It has sent some other text, of which this is the first line.
    Text(String),
    /// It has sent a TLS record, or one of hbackup's frames.
    Binary,
}

impl<S> Overheard<S> {
    pub(super) fn new(stream: S) -> Overheard<S> {
        Overheard {
            stream,
            first_bytes: FirstBytes::default(),
            room: KEPT_BYTES,
        }
    }

    /// A handle on the first bytes, including those that are still to come.
    pub(super) fn first_bytes(&self) -> FirstBytes {
        self.first_bytes.clone()
    }
}

impl FirstBytes {
    pub(super) fn peer_kind(&self) -> PeerKind {
        let bytes = self.bytes.lock();
        match bytes.first() {
            None => return PeerKind::Silent,
            // A frame starts with a zero, and a TLS record with its type.
            Some(0 | 0x14..=0x17) => return PeerKind::Binary,
            Some(_) => {}
        }
        let is_html = bytes.to_ascii_lowercase().starts_with(b"<!doctype html");
        if bytes.starts_with(b"HTTP/") || is_html {
            return PeerKind::Http;
        }
        if bytes.starts_with(b"SSH-") {
            return PeerKind::Ssh;
        }
        let text = bytes.trim_ascii_start();
        let mut lines = text.split(|byte| b"\r\n\0".contains(byte));
        let first_line = lines.next().unwrap_or_default();
        PeerKind::Text(Text(first_line).to_string())
    }
}

/// Replaces the text of a TLS error by one that says what to do. Other errors stay as they are.
fn explain_tls_error(error: io::Error) -> io::Error {
    match tls_error::within(&error) {
        Some(cause) => io::Error::new(error.kind(), tls_error::explain(cause)),
        None => error,
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Overheard<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let filled_before = buffer.filled().len();
        let read = ready!(Pin::new(&mut self.stream).poll_read(context, buffer));
        read.map_err(explain_tls_error)?;
        if self.room > 0 {
            let arrived = &buffer.filled()[filled_before..];
            let kept = &arrived[..arrived.len().min(self.room)];
            self.first_bytes.bytes.lock().extend_from_slice(kept);
            self.room -= kept.len();
        }
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Overheard<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
