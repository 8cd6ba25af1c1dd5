//! Joins a blocking worker to its response, through a short queue.
//!
//! The head goes out only when the first piece is full, so most failures still get their status. A
//! later one breaks the connection, and no client can take what it has for the whole.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::{io, mem};

use axum::body::Body;
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::Response;
use bytes::Bytes;
use hyper::body::Frame;
use tokio::sync::{Semaphore, mpsc, oneshot};

use super::connection::LONGEST_REQUEST;
use super::{HttpError, Result};

pub(super) const PIECE: usize = 128 << 10;
const QUEUE: usize = 2;
const WORKERS: usize = 64;

/// Bounds the requests that are being answered.
pub(super) struct WorkerPool(Arc<Semaphore>);

impl Default for WorkerPool {
    fn default() -> WorkerPool {
        WorkerPool(Semaphore::new(WORKERS).into())
    }
}

impl WorkerPool {
    pub(super) async fn answer(
        &self,
        work: impl FnOnce(&mut ResponseWriter) -> Result<()> + Send + 'static,
    ) -> Result<Response> {
        let Ok(Ok(permit)) =
            tokio::time::timeout(LONGEST_REQUEST, self.0.clone().acquire_owned()).await
        else {
            return Err(HttpError::unavailable(
                "the server is busy; try again later",
            ));
        };
        let ((waiting, response), span) = (oneshot::channel(), tracing::Span::current());
        tokio::task::spawn_blocking(move || {
            let (_permit, _span) = (permit, span.enter());
            let mut response = ResponseWriter {
                head: Response::default(),
                held: Vec::new(),
                to: To::Waiting(waiting),
            };
            let outcome = work(&mut response);
            response.finish(outcome);
        });
        response
            .await
            .map_err(|_| HttpError::unavailable("the server is stopping"))?
    }
}

enum To {
    Waiting(oneshot::Sender<Result<Response>>),
    /// `None` says that the body is whole.
    Streaming(mpsc::Sender<Option<Bytes>>),
}

pub(super) struct ResponseWriter {
    head: Response<()>,
    held: Vec<u8>,
    to: To,
}

impl ResponseWriter {
    pub(super) fn status(&mut self, status: StatusCode) {
        *self.head.status_mut() = status;
    }

    /// A value that no header can hold is left out.
    pub(super) fn header(&mut self, name: HeaderName, value: impl ToString) {
        if let Ok(value) = HeaderValue::try_from(value.to_string()) {
            self.head.headers_mut().insert(name, value);
        }
    }

    /// Fails once the client has gone.
    pub(super) fn check_connected(&self) -> Result<()> {
        let gone = match &self.to {
            To::Waiting(waiting) => waiting.is_closed(),
            To::Streaming(queue) => queue.is_closed(),
        };
        if gone {
            Err(HttpError::hung_up())
        } else {
            Ok(())
        }
    }

    /// The bytes of the last call stay here until the work has succeeded.
    pub(super) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if self.held.len() >= PIECE && !bytes.is_empty() {
            self.flush()?;
        }
        self.held.extend_from_slice(bytes);
        Ok(())
    }

    /// Sends the head, and all that has been written.
    pub(super) fn flush(&mut self) -> Result<()> {
        if matches!(self.to, To::Waiting(_)) {
            let (queue, pieces) = mpsc::channel(QUEUE);
            if let To::Waiting(waiting) = mem::replace(&mut self.to, To::Streaming(queue)) {
                waiting
                    .send(Ok(
                        mem::take(&mut self.head).map(|()| Body::new(Pieces(pieces)))
                    ))
                    .ok();
            }
        }
        match &self.to {
            To::Streaming(queue) if !self.held.is_empty() => queue
                .blocking_send(Some(mem::take(&mut self.held).into()))
                .map_err(|_| HttpError::hung_up()),
            _ => Ok(()),
        }
    }

    fn finish(self, outcome: Result<()>) {
        match (self.to, outcome) {
            (To::Waiting(waiting), outcome) => {
                waiting
                    .send(outcome.map(|()| self.head.map(|()| self.held.into())))
                    .ok();
            }
            (To::Streaming(queue), Ok(())) => {
                queue
                    .blocking_send(Some(self.held.into()))
                    .and_then(|()| queue.blocking_send(None))
                    .ok();
            }
            (To::Streaming(_), Err(failure)) => tracing::debug!("broken off: {}", failure.message),
        }
    }
}

struct Pieces(mpsc::Receiver<Option<Bytes>>);

impl hyper::body::Body for Pieces {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        self.0.poll_recv(context).map(|received| match received {
            Some(piece) => piece.map(|bytes| Ok(Frame::data(bytes))),
            None => Some(Err(io::Error::other("the answer was broken off"))),
        })
    }
}
