//! Why a call to the server has failed, in words that say what to do about it.

use std::error::Error;
use std::io;
use std::time::Duration;

use hbackup_proto_core::show;
use hbackup_trust::tls_error;
use reqwest::StatusCode;

/// A call has not been answered with success.
#[derive(Debug, thiserror::Error)]
pub(crate) enum CallError {
    #[error(transparent)]
    Unanswered(#[from] TransportError),
    /// A redirect is never followed, since the password would go along.
    #[error("the server answered {status}; if you trust {location}, give it as -url")]
    Redirected {
        status: StatusCode,
        location: String,
    },
    #[error(
        "the server answered {status}{}{}",
        in_parentheses(.quotation),
        login_hint(*.status, *.has_login)
    )]
    Refused {
        status: StatusCode,
        /// The server's own words, if they are plain text.
        quotation: Option<String>,
        /// Whether the call was made with a user and a password.
        has_login: bool,
    },
}

/// A request or its answer has not got through.
#[derive(Debug, thiserror::Error)]
pub(crate) enum TransportError {
    #[error("timed out: the server was silent for {}", show::duration(*.0))]
    Silent(Duration),
    #[error("{}", explain(.0))]
    Failed(reqwest::Error),
    #[error("the answer broke off ({})", explain(.0))]
    BrokenOff(reqwest::Error),
}

impl CallError {
    /// Whether the server has answered with this status.
    pub(crate) fn is_refusal(&self, wanted: StatusCode) -> bool {
        matches!(self, CallError::Refused { status, .. } if *status == wanted)
    }
}

/// The URL is left out of both errors, since its query may hold a token.
impl TransportError {
    pub(crate) fn failed(error: reqwest::Error) -> TransportError {
        TransportError::Failed(error.without_url())
    }

    pub(crate) fn broken_off(error: reqwest::Error) -> TransportError {
        TransportError::BrokenOff(error.without_url())
    }
}

/// An answer is read through `BufRead`, which has no other kind of error.
impl From<TransportError> for io::Error {
    fn from(error: TransportError) -> io::Error {
        io::Error::other(error)
    }
}

fn in_parentheses(quotation: &Option<String>) -> String {
    match quotation {
        Some(words) => format!(" ({words})"),
        None => String::new(),
    }
}

fn login_hint(status: StatusCode, has_login: bool) -> &'static str {
    if status != StatusCode::UNAUTHORIZED {
        ""
    } else if has_login {
        "; check the user and the password"
    } else {
        "; log in with -u and -p"
    }
}

/// Puts the innermost cause of `error` into words. The outer ones do not say what has happened.
fn explain(error: &reqwest::Error) -> String {
    let mut innermost: &(dyn Error + 'static) = error;
    while let Some(cause) = cause_of(innermost) {
        innermost = cause;
    }
    if let Some(error) = innermost.downcast_ref::<rustls::Error>() {
        tls_error::explain(error)
    } else if innermost.downcast_ref().is_some_and(hyper::Error::is_parse) {
        "its answer is not HTTP; give the port that hbackup-server has as --https, with \
         https://, or as --http"
            .to_owned()
    } else if let Some(error) = innermost.downcast_ref::<io::Error>() {
        show::cause(error)
    } else {
        innermost.to_string()
    }
}

/// As `Error::source`, which in an `io::Error` would skip the error that it wraps.
fn cause_of<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a (dyn Error + 'static)> {
    if let Some(wrapper) = error.downcast_ref::<io::Error>()
        && let Some(wrapped) = wrapper.get_ref()
    {
        return Some(wrapped);
    }
    error.source()
}
