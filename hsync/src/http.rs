//! Calls to an hsync server: a form goes out by POST, and the answer is read as a stream.
//!
//! Each thread has a connection and a runtime of its own, and has one request under way. So it can
//! write to disk between reads without holding anything up, and no byte moves between threads.

use std::io::{self, BufRead, Read};
use std::net::IpAddr;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::{Buf, Bytes};
use hbackup_os_core::Context;
use hbackup_proto_core::RelPath;
use hbackup_proto_core::show::{self, Text};
use hbackup_terminal as terminal;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderValue, LOCATION};
use reqwest::{Client, Response, StatusCode, redirect};
use tokio::runtime::Runtime;

use super::settings::{BasicLogin, HsyncSettings};
use super::tls;
use crate::{Error, Result};
use hbackup_trust::tls_error;

const CONNECT: Duration = Duration::from_secs(20);
/// The waits before a request is sent again. The first is for a kept connection that was closed.
const PAUSES: [Duration; 3] = [
    Duration::ZERO,
    Duration::from_millis(200),
    Duration::from_secs(1),
];
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
/// Bytes of an error page that are looked at.
const EXPLANATION: u64 = 4096;

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("{0}")]
    Unanswered(String),
    #[error("the server answered {0}{1}")]
    Refused(StatusCode, String),
}

pub(super) struct HsyncServer<'a> {
    settings: &'a HsyncSettings,
    tls: rustls::ClientConfig,
}

pub(super) struct HttpConnection<'a> {
    settings: &'a HsyncSettings,
    client: Client,
    /// Until the connection is dropped.
    runtime: Option<Runtime>,
}

/// A successful answer. One that is cut short, or stalls, fails to be read.
pub(super) struct AnswerBody<'a> {
    connection: &'a HttpConnection<'a>,
    response: Response,
    unread: Bytes,
}

/// A path as servers take it.
pub(super) fn absolute(path: &RelPath) -> Vec<u8> {
    [b"/", path.as_bytes()].concat()
}

fn credentials(login: &BasicLogin) -> String {
    BASE64_STANDARD.encode([login.user.as_bytes(), b":", &login.password.0].concat())
}

impl<'a> HsyncServer<'a> {
    pub(super) fn new(settings: &'a HsyncSettings) -> Result<HsyncServer<'a>> {
        Ok(HsyncServer {
            settings,
            tls: tls::configure(settings)?,
        })
    }

    /// The socket is opened by the first call, and again whenever the server has closed it.
    pub(super) fn connect(&self) -> Result<HttpConnection<'a>> {
        let settings = self.settings;
        let mut headers = HeaderMap::new();
        headers.insert(
            CONTENT_TYPE,
            HeaderValue::from_static("application/x-www-form-urlencoded"),
        );
        if let Some(login) = &settings.login {
            let basic = format!("Basic {}", credentials(login));
            let mut value = HeaderValue::try_from(basic).expect("base64 is ASCII");
            value.set_sensitive(true);
            headers.insert(AUTHORIZATION, value);
        }
        let mut builder = Client::builder()
            .user_agent(concat!("hsync/", env!("CARGO_PKG_VERSION")))
            .default_headers(headers)
            .redirect(redirect::Policy::none())
            .connect_timeout(CONNECT)
            .tls_backend_preconfigured(self.tls.clone());
        let host = settings
            .url
            .host_str()
            .unwrap_or_default()
            .trim_matches(['[', ']']);
        if host == "localhost"
            || host
                .parse()
                .is_ok_and(|address: IpAddr| address.is_loopback())
        {
            builder = builder.no_proxy();
        }
        let client = builder
            .build()
            .map_err(|error| Error::Failed(cause(error)))?;
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build();
        Ok(HttpConnection {
            settings,
            client,
            runtime: Some(runtime.doing("start", "the runtime")?),
        })
    }
}

impl HttpConnection<'_> {
    pub(super) fn call(
        &self,
        function: &str,
        parameters: &[(&str, &[u8])],
    ) -> std::result::Result<AnswerBody<'_>, Failure> {
        let HsyncSettings {
            url,
            repository,
            verbose,
            ..
        } = self.settings;
        let fixed = [
            ("repository", repository.as_bytes()),
            ("function", function.as_bytes()),
        ];
        let field =
            |(key, value): &(&str, &[u8])| format!("{key}={}", percent_encode(value, ESCAPED));
        let form = fixed
            .iter()
            .chain(parameters)
            .map(field)
            .collect::<Vec<_>>()
            .join("&");
        let mut pauses = PAUSES.into_iter();
        let response = loop {
            if *verbose > 1 {
                terminal::note(format_args!("> {form}"));
            }
            let sent = self.wait(|| self.client.post(url.clone()).body(form.clone()).send());
            let sent = sent.map_err(Failure::Unanswered)?;
            // Every function only reads, so asking again is safe.
            let may_pass = match &sent {
                Ok(response) => matches!(response.status().as_u16(), 429 | 502 | 503),
                Err(error) => !error.is_connect(),
            };
            match pauses.next().filter(|_| may_pass) {
                Some(pause) => std::thread::sleep(pause),
                None => break sent.map_err(|error| Failure::Unanswered(cause(error)))?,
            }
        };
        let body = AnswerBody {
            connection: self,
            response,
            unread: Bytes::new(),
        };
        match body.response.status() {
            StatusCode::OK => Ok(body),
            status => Err(Failure::Refused(status, self.explain(body))),
        }
    }

    /// "Cannot `action` this repository", for a failure that ends the command.
    pub(super) fn failed(&self, action: &str, why: impl std::fmt::Display) -> Error {
        Error::Failed(format!("cannot {action} {self}: {why}"))
    }

    fn wait<F: Future>(&self, start: impl FnOnce() -> F) -> std::result::Result<F::Output, String> {
        let patience = self.settings.timeout;
        let runtime = self.runtime.as_ref().expect("it is there until the drop");
        let outcome = runtime.block_on(async { tokio::time::timeout(patience, start()).await });
        outcome.map_err(|_| {
            format!(
                "timed out: the server was silent for {}",
                show::duration(patience)
            )
        })
    }

    /// What to add to a status: the server's own words, if they are plain, and what to do.
    fn explain(&self, body: AnswerBody<'_>) -> String {
        let status = body.response.status();
        if let Some(to) = body
            .response
            .headers()
            .get(LOCATION)
            .filter(|_| status.is_redirection())
        {
            return format!(
                "; if you trust {}, give it as -url",
                self.quote(to.as_bytes())
            );
        }
        let mut page = Vec::new();
        body.take(EXPLANATION).read_to_end(&mut page).ok();
        let words = match page.trim_ascii() {
            [] | [b'<', ..] => String::new(),
            text => format!(" ({})", self.quote(text)),
        };
        let hint = match (status, &self.settings.login) {
            (StatusCode::UNAUTHORIZED, None) => "; log in with -u and -p",
            (StatusCode::UNAUTHORIZED, Some(_)) => "; check the user and the password",
            _ => "",
        };
        words + hint
    }

    /// The start of what a server said, less the password if it repeats that.
    fn quote(&self, text: &[u8]) -> String {
        let mut text = String::from_utf8_lossy(text).into_owned();
        if let Some(login) = self
            .settings
            .login
            .as_ref()
            .filter(|it| !it.password.0.is_empty())
        {
            text = text.replace(&credentials(login), "...");
            text = text.replace(&*String::from_utf8_lossy(&login.password.0), "...");
        }
        format!(
            "{:.200}",
            Text(text.lines().next().unwrap_or_default().as_bytes())
        )
    }
}

/// The repository and its server. A query is left out, since it may hold a token.
impl std::fmt::Display for HttpConnection<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let HsyncSettings {
            url, repository, ..
        } = self.settings;
        let origin = url.origin().ascii_serialization();
        write!(
            f,
            "{} at {origin}{}",
            Text(repository.as_bytes()),
            url.path()
        )
    }
}

impl Drop for HttpConnection<'_> {
    fn drop(&mut self) {
        // A look-up of the host's name that has timed out must not be waited for.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

/// The innermost error, which is the one that says what happened.
fn cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    let mut inner: &(dyn std::error::Error + 'static) = &error;
    loop {
        let wrapped = inner
            .downcast_ref::<io::Error>()
            .and_then(io::Error::get_ref);
        match wrapped.map(|it| it as _).or_else(|| inner.source()) {
            Some(next) => inner = next,
            None => break,
        }
    }
    if let Some(error) = inner.downcast_ref() {
        return tls_error::explain(error);
    }
    if inner.downcast_ref().is_some_and(hyper::Error::is_parse) {
        return "its answer is not HTTP; give the port that hbackup-server has as --https, with \
                https://, or as --http"
            .to_owned();
    }
    inner
        .downcast_ref()
        .map_or_else(|| inner.to_string(), show::cause)
}

impl BufRead for AnswerBody<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.unread.is_empty() {
            let next = self
                .connection
                .wait(|| self.response.chunk())
                .map_err(io::Error::other)?;
            let cut = |error| io::Error::other(format!("the answer broke off ({})", cause(error)));
            match next.map_err(cut)? {
                Some(chunk) => self.unread = chunk,
                None => break,
            }
        }
        Ok(&self.unread)
    }

    fn consume(&mut self, amount: usize) {
        self.unread.advance(amount);
    }
}

impl Read for AnswerBody<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let amount = self.fill_buf()?.read(buffer)?;
        self.consume(amount);
        Ok(amount)
    }
}
