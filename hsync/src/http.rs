//! Calls to an hsync server: a form goes out by POST, and the answer is read as a stream.
//!
//! Each thread has a connection and a runtime of its own, and has one request under way. So it can
//! write to disk between reads without holding anything up, and no byte moves between threads.

mod body;
mod call;
mod refusal;

use std::net::IpAddr;
use std::thread;
use std::time::Duration;

use hbackup_os_core::Context;
use hbackup_proto_core::show::Text;
use hbackup_terminal as terminal;
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderValue};
use reqwest::{Client, Response, StatusCode, Url, redirect};
use tokio::runtime::{self, Runtime};

pub(crate) use self::body::AnswerBody;
pub(crate) use self::call::HsyncCall;
use crate::error::{CallError, Error, Result, TransportError};
use crate::settings::{HsyncSettings, Verbosity};
use crate::tls;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
/// The pauses before a request is sent again. The first is for a kept connection that the server
/// has closed meanwhile.
const RETRY_PAUSES: [Duration; 3] = [
    Duration::ZERO,
    Duration::from_millis(200),
    Duration::from_secs(1),
];

/// All that is needed to connect to the server, as often as it takes.
pub(crate) struct HsyncServer<'a> {
    settings: &'a HsyncSettings,
    tls: rustls::ClientConfig,
}

/// One thread's connection to the server.
pub(crate) struct HttpConnection<'a> {
    settings: &'a HsyncSettings,
    client: Client,
    /// It is `None` only while the connection is being dropped.
    runtime: Option<Runtime>,
}

impl<'a> HsyncServer<'a> {
    pub(crate) fn new(settings: &'a HsyncSettings) -> Result<HsyncServer<'a>> {
        Ok(HsyncServer {
            settings,
            tls: tls::configure(settings)?,
        })
    }

    /// Prepares a connection. Its socket is opened by the first call, and again whenever the server
    /// has closed it.
    pub(crate) fn connect(&self) -> Result<HttpConnection<'a>> {
        let mut builder = Client::builder()
            .user_agent(concat!("hsync/", env!("CARGO_PKG_VERSION")))
            .default_headers(self.headers())
            .redirect(redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .tls_backend_preconfigured(self.tls.clone());
        if is_loopback(&self.settings.url) {
            builder = builder.no_proxy();
        }
        let client = builder
            .build()
            .map_err(|error| Error::HttpClient(TransportError::failed(error)))?;
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .doing("start", "the runtime")?;
        Ok(HttpConnection {
            settings: self.settings,
            client,
            runtime: Some(runtime),
        })
    }

    /// The headers of every request.
    fn headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        let form = HeaderValue::from_static("application/x-www-form-urlencoded");
        headers.insert(CONTENT_TYPE, form);
        if let Some(login) = &self.settings.login {
            let basic = format!("Basic {}", login.credentials());
            let mut value = HeaderValue::try_from(basic).expect("base64 is ASCII");
            value.set_sensitive(true);
            headers.insert(AUTHORIZATION, value);
        }
        headers
    }
}

fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    match host.parse::<IpAddr>() {
        Ok(address) => address.is_loopback(),
        Err(_) => host == "localhost",
    }
}

impl HttpConnection<'_> {
    /// Makes a call, and returns the answer once the server has begun it with `200 OK`.
    pub(crate) fn call(&self, call: &HsyncCall) -> Result<AnswerBody<'_>, CallError> {
        let response = self.post(&call.to_form(&self.settings.repository))?;
        if response.status() != StatusCode::OK {
            return Err(refusal::read(self, response));
        }
        Ok(AnswerBody::new(self, response))
    }

    /// The repository and its server, for messages. A query is left out, since it may hold a token.
    pub(crate) fn describe_repository(&self) -> String {
        let repository = Text(self.settings.repository.as_bytes());
        let url = &self.settings.url;
        let origin = url.origin().ascii_serialization();
        format!("{repository} at {origin}{}", url.path())
    }

    /// Sends `form`, and sends it again after a failure that may pass. That is safe, since every
    /// function only reads. A server that has been silent for the whole time-out is not asked
    /// again.
    fn post(&self, form: &str) -> Result<Response, TransportError> {
        let mut pauses = RETRY_PAUSES.into_iter();
        loop {
            if self.settings.verbosity >= Verbosity::Requests {
                terminal::note(format_args!("> {form}"));
            }
            let request = self.client.post(self.settings.url.clone());
            let outcome = self.wait_for(|| request.body(form.to_owned()).send())?;
            match pauses.next() {
                Some(pause) if is_worth_retrying(&outcome) => thread::sleep(pause),
                _ => return outcome.map_err(TransportError::failed),
            }
        }
    }

    /// Runs a future on this thread, for at most the time-out. `start` makes it, since a request
    /// can be started only inside the runtime.
    fn wait_for<F: Future>(&self, start: impl FnOnce() -> F) -> Result<F::Output, TransportError> {
        let timeout = self.settings.timeout;
        let runtime = self.runtime.as_ref().expect("it is there until the drop");
        runtime
            .block_on(async { tokio::time::timeout(timeout, start()).await })
            .map_err(|_| TransportError::Silent(timeout))
    }
}

/// Whether the server is only overloaded, or the connection was lost after it had been made.
fn is_worth_retrying(outcome: &reqwest::Result<Response>) -> bool {
    match outcome {
        Ok(response) => matches!(
            response.status(),
            StatusCode::TOO_MANY_REQUESTS
                | StatusCode::BAD_GATEWAY
                | StatusCode::SERVICE_UNAVAILABLE
        ),
        Err(error) => !error.is_connect(),
    }
}

impl Drop for HttpConnection<'_> {
    fn drop(&mut self) {
        // Dropping the runtime would wait for a look-up of the host's name that has timed out.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
