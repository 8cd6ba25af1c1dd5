//! Keeps the first bytes that a peer sends, to say what it is if it turns out to be no hbackup server.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use hbackup_proto_core::show::Text;
use hbackup_trust::tls_error;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// Bytes that are kept.
const KEPT: usize = 160;

/// What a peer's first bytes show it to be.
#[derive(Debug, PartialEq)]
pub(super) enum Speaker {
    Silent,
    Http,
    Ssh,
    /// Its first line.
    Text(String),
    /// TLS, hbackup's frames, or something else that is no text.
    Binary,
}

#[derive(Clone, Default)]
pub(super) struct FirstBytes(Arc<Mutex<Vec<u8>>>);

impl FirstBytes {
    pub(super) fn speaker(&self) -> Speaker {
        let bytes = self.0.lock();
        match bytes.first() {
            None => return Speaker::Silent,
            // A frame starts with a zero, and a TLS record with its type.
            Some(0 | 0x14..=0x17) => return Speaker::Binary,
            Some(_) => {}
        }
        if bytes.starts_with(b"HTTP/") || bytes.to_ascii_lowercase().starts_with(b"<!doctype html")
        {
            return Speaker::Http;
        }
        if bytes.starts_with(b"SSH-") {
            return Speaker::Ssh;
        }
        let mut lines = bytes
            .trim_ascii_start()
            .split(|byte| b"\r\n\0".contains(byte));
        Speaker::Text(Text(lines.next().unwrap_or_default()).to_string())
    }
}

/// A stream that notes its first bytes. Where it is a TLS stream, its errors come out in words.
pub(super) struct Overheard<S> {
    stream: S,
    first: FirstBytes,
    /// How many more bytes are noted.
    room: usize,
}

impl<S> Overheard<S> {
    pub(super) fn new(stream: S) -> (Overheard<S>, FirstBytes) {
        let first = FirstBytes::default();
        (
            Overheard {
                stream,
                first: first.clone(),
                room: KEPT,
            },
            first,
        )
    }
}

fn in_words(error: io::Error) -> io::Error {
    match tls_error::within(&error) {
        Some(inner) => io::Error::new(error.kind(), tls_error::explain(inner)),
        None => error,
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Overheard<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer)).map_err(in_words)?;
        if self.room > 0 {
            let arrived = &buffer.filled()[before..];
            let noted = &arrived[..arrived.len().min(self.room)];
            self.first.0.lock().extend_from_slice(noted);
            self.room -= noted.len();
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
