//! Turns an answer that is no success into an error, which quotes what the server has said.

use std::io::Read;

use hbackup_proto_core::show::Text;
use reqwest::Response;
use reqwest::header::LOCATION;

use super::HttpConnection;
use super::body::AnswerBody;
use crate::error::CallError;
use crate::settings::BasicLogin;

/// The most bytes of an error page that are read.
const LONGEST_PAGE: u64 = 4096;
/// The most characters of it that are shown.
const LONGEST_QUOTATION: usize = 200;

pub(super) fn read(connection: &HttpConnection<'_>, response: Response) -> CallError {
    let login = connection.settings.login.as_ref();
    let status = response.status();
    if status.is_redirection()
        && let Some(location) = response.headers().get(LOCATION)
    {
        return CallError::Redirected {
            status,
            location: quote(location.as_bytes(), login),
        };
    }

    let mut page = Vec::new();
    let body = AnswerBody::new(connection, response);
    body.take(LONGEST_PAGE).read_to_end(&mut page).ok();
    let quotation = match page.trim_ascii() {
        // The first line of an HTML page says nothing.
        [] | [b'<', ..] => None,
        text => Some(quote(text, login)),
    };
    CallError::Refused {
        status,
        quotation,
        has_login: login.is_some(),
    }
}

/// The start of what a server has said, without the password if it repeats that.
fn quote(said: &[u8], login: Option<&BasicLogin>) -> String {
    let mut text = String::from_utf8_lossy(said).into_owned();
    if let Some(login) = login {
        text = login.redact(text);
    }
    let first_line = Text(text.lines().next().unwrap_or_default().as_bytes());
    format!("{first_line:.LONGEST_QUOTATION$}")
}
