//! Runs the work for a request on a blocking thread, and joins that to its response through a short
//! queue.
//!
//! The head goes out only when the first piece of the body is full, so most failures still get
//! their status. A later one breaks the connection, so no client can take a part for the whole.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{io, mem};

use axum::body::Body;
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::Response;
use bytes::Bytes;
use headers::{Header, HeaderMapExt};
use hyper::body::Frame;
use tokio::sync::{Semaphore, mpsc, oneshot};

use super::connection::LONGEST_REQUEST;
use super::{HttpError, Result};

/// A body is sent in pieces of about this many bytes.
pub(super) const PIECE_SIZE: usize = 128 << 10;
/// How many pieces a worker may be ahead of its client.
const QUEUED_PIECES: usize = 2;
const WORKERS_PER_POOL: usize = 64;

/// Bounds the requests that are being answered.
pub(super) struct WorkerPool {
    permits: Arc<Semaphore>,
}

impl Default for WorkerPool {
    fn default() -> WorkerPool {
        WorkerPool {
            permits: Arc::new(Semaphore::new(WORKERS_PER_POOL)),
        }
    }
}

impl WorkerPool {
    /// Runs `work` when a worker is free. This returns as soon as the response's head is known, and
    /// the worker may then go on writing the body.
    pub(super) async fn answer(
        &self,
        work: impl FnOnce(&mut ResponseWriter) -> Result<()> + Send + 'static,
    ) -> Result<Response> {
        let acquiring = self.permits.clone().acquire_owned();
        let Ok(Ok(permit)) = tokio::time::timeout(LONGEST_REQUEST, acquiring).await else {
            return Err(HttpError::unavailable(
                "the server is busy; try again later",
            ));
        };
        let (send_response, response) = oneshot::channel();
        let span = tracing::Span::current();
        tokio::task::spawn_blocking(move || {
            let _permit = permit;
            let _span = span.enter();
            let mut writer = ResponseWriter {
                head: Response::default(),
                unsent: Vec::new(),
                state: ResponseState::HeadUnsent(send_response),
            };
            let result = work(&mut writer);
            writer.finish(result);
        });
        response.await.map_err(|_| HttpError::stopping())?
    }
}

/// A response as a worker writes it. Its status and headers must be set before the first piece goes
/// out, and count only if the work does not fail before that.
pub(super) struct ResponseWriter {
    head: Response<()>,
    /// What has been written of the body, and not sent.
    unsent: Vec<u8>,
    state: ResponseState,
}

enum ResponseState {
    /// Nothing has gone out, so the response can still become an error.
    HeadUnsent(oneshot::Sender<Result<Response>>),
    Streaming(mpsc::Sender<BodyPart>),
}

enum BodyPart {
    Piece(Bytes),
    /// The body is whole. If the queue closes without this, the work has failed.
    End,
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

    pub(super) fn typed_header(&mut self, header: impl Header) {
        self.head.headers_mut().typed_insert(header);
    }

    /// Fails once the client has gone. Work that goes on for long without writing must call this.
    pub(super) fn check_connected(&self) -> Result<()> {
        let has_gone = match &self.state {
            ResponseState::HeadUnsent(send_response) => send_response.is_closed(),
            ResponseState::Streaming(queue) => queue.is_closed(),
        };
        if has_gone {
            return Err(HttpError::hung_up());
        }
        Ok(())
    }

    /// Adds to the body, and blocks while the client is behind. Only earlier bytes are sent, so the
    /// body's last bytes stay here until the work has succeeded.
    pub(super) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if self.unsent.len() >= PIECE_SIZE && !bytes.is_empty() {
            self.flush()?;
        }
        self.unsent.extend_from_slice(bytes);
        Ok(())
    }

    /// Sends the head, unless that has gone out, and all that has been written.
    pub(super) fn flush(&mut self) -> Result<()> {
        if matches!(self.state, ResponseState::HeadUnsent(_)) {
            self.start_streaming();
        }
        if let ResponseState::Streaming(queue) = &self.state
            && !self.unsent.is_empty()
        {
            let piece = BodyPart::Piece(mem::take(&mut self.unsent).into());
            queue
                .blocking_send(piece)
                .map_err(|_| HttpError::hung_up())?;
        }
        Ok(())
    }

    /// Sends the head, with a body that comes from the queue.
    fn start_streaming(&mut self) {
        let (queue, parts) = mpsc::channel(QUEUED_PIECES);
        let before = mem::replace(&mut self.state, ResponseState::Streaming(queue));
        if let ResponseState::HeadUnsent(send_response) = before {
            let body = Body::new(QueuedBody { parts });
            let response = with_body(mem::take(&mut self.head), body);
            send_response.send(Ok(response)).ok();
        }
    }

    /// Ends the response according to the `result` of the work. A client that has gone is no error.
    fn finish(self, result: Result<()>) {
        match self.state {
            ResponseState::HeadUnsent(send_response) => {
                let response = match result {
                    Ok(()) => Ok(with_body(self.head, self.unsent.into())),
                    Err(error) => Err(error),
                };
                send_response.send(response).ok();
            }
            ResponseState::Streaming(queue) => {
                if let Err(error) = result {
                    tracing::debug!("broken off: {}", error.message);
                } else if queue
                    .blocking_send(BodyPart::Piece(self.unsent.into()))
                    .is_ok()
                {
                    queue.blocking_send(BodyPart::End).ok();
                }
            }
        }
    }
}

fn with_body(head: Response<()>, body: Body) -> Response {
    let (parts, ()) = head.into_parts();
    Response::from_parts(parts, body)
}

/// The async end of the queue. Its error makes hyper break the connection.
struct QueuedBody {
    parts: mpsc::Receiver<BodyPart>,
}

impl hyper::body::Body for QueuedBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let frame = match ready!(self.parts.poll_recv(context)) {
            Some(BodyPart::Piece(bytes)) => Some(Ok(Frame::data(bytes))),
            Some(BodyPart::End) => None,
            None => Some(Err(io::Error::other("the answer was broken off"))),
        };
        Poll::Ready(frame)
    }
}
