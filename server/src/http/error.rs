//! Why a request is not answered, and the one mapping of a store's errors to HTTP's statuses.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use hbackup_proto_core::RelPath;
use hbackup_repo::Error;

use crate::counters;

/// The response to a request that has failed. Code tells these apart only by their statuses.
#[derive(Debug)]
pub(super) struct HttpError {
    pub(super) status: StatusCode,
    /// It is shown to the visitor, who may be anyone.
    pub(super) message: String,
}

impl HttpError {
    pub(super) fn new(status: StatusCode, message: impl ToString) -> HttpError {
        HttpError {
            status,
            message: message.to_string(),
        }
    }

    pub(super) fn bad_request(message: impl ToString) -> HttpError {
        HttpError::new(StatusCode::BAD_REQUEST, message)
    }

    /// This makes a browser ask for a name and a password.
    pub(super) fn unauthorized(message: impl ToString) -> HttpError {
        HttpError::new(StatusCode::UNAUTHORIZED, message)
    }

    pub(super) fn not_found(message: impl ToString) -> HttpError {
        HttpError::new(StatusCode::NOT_FOUND, message)
    }

    /// A path that is hidden gets this too, so that it cannot be told from one that is absent.
    pub(super) fn no_path(path: &RelPath) -> HttpError {
        HttpError::not_found(format!("there is no such path: {path}"))
    }

    pub(super) fn unavailable(message: impl ToString) -> HttpError {
        HttpError::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }

    pub(super) fn stopping() -> HttpError {
        HttpError::unavailable("the server is stopping")
    }

    /// Ends the work for a client that will read no answer.
    pub(super) fn hung_up() -> HttpError {
        HttpError::new(StatusCode::REQUEST_TIMEOUT, "the client has gone")
    }

    pub(super) fn is_not_found(&self) -> bool {
        self.status == StatusCode::NOT_FOUND
    }

    /// A response with `body`, this status, and the header that the status calls for, if any.
    pub(super) fn with_body(&self, body: impl IntoResponse) -> Response {
        let mut response = (self.status, body).into_response();
        let (name, value) = match self.status {
            StatusCode::UNAUTHORIZED => (
                header::WWW_AUTHENTICATE,
                r#"Basic realm="hbackup", charset="UTF-8""#,
            ),
            StatusCode::METHOD_NOT_ALLOWED => (header::ALLOW, "GET, HEAD, POST"),
            StatusCode::TOO_MANY_REQUESTS => (header::RETRY_AFTER, "5"),
            _ => return response,
        };
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
        response
    }
}

/// The message as plain text, which is what hsync answers. The pages put it into a page instead.
impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        self.with_body(format!("{}\n", self.message))
    }
}

/// The conversion also logs what is the server's fault, and counts damage for the metrics.
impl From<Error> for HttpError {
    fn from(error: Error) -> HttpError {
        match error {
            Error::Ambiguous(why) => HttpError::bad_request(why),
            Error::Unacceptable(why) => HttpError::not_found(why),
            Error::Damaged(_) | Error::Manifest { .. } => {
                tracing::error!("{error}");
                counters::count_damaged_read();
                HttpError::new(StatusCode::INTERNAL_SERVER_ERROR, error)
            }
            // These name the server's own paths, which are not for the public.
            _ => {
                tracing::error!("{error}");
                HttpError::unavailable("the store cannot be read; the server's log says why")
            }
        }
    }
}

impl From<hbackup_os_core::SpoolError> for HttpError {
    fn from(error: hbackup_os_core::SpoolError) -> HttpError {
        Error::from(error).into()
    }
}
