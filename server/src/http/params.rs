//! A request's parameters, from its query and its form. Their values are bytes, as names are.

use std::collections::BTreeMap;
use std::str::FromStr;

use axum::body::Body;
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use bytes::Bytes;
use hbackup_proto_core::RelPath;
use hbackup_proto_core::show::Text;

use super::connection::LONGEST_REQUEST;
use super::{HttpError, Result};
use crate::urlencoded::decode;

/// The most bytes in a form.
const LARGEST_FORM: usize = 1 << 20;
const MOST_PARAMETERS: usize = 10_000;

#[derive(Default)]
pub(super) struct Params {
    by_name: BTreeMap<Vec<u8>, Vec<u8>>,
}

impl Params {
    pub(super) fn of_query(request: &Parts) -> Result<Params> {
        let mut params = Params::default();
        params.add_encoded(request.uri.query().unwrap_or_default().as_bytes())?;
        Ok(params)
    }

    /// Where the query and the form of a POST have the same name, the form wins.
    pub(super) async fn of_query_and_form(request: &Parts, body: Body) -> Result<Params> {
        let mut params = Params::of_query(request)?;
        if request.method != Method::POST {
            return Ok(params);
        }
        if has_form(request) {
            params.add_encoded(&receive_form(body).await?)?;
        } else if params.bytes("function").is_none() {
            // With a function in the query, such as `upload`, the client gets that one's answer.
            let why = "a POST must be application/x-www-form-urlencoded; nothing can be uploaded";
            return Err(HttpError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, why));
        }
        Ok(params)
    }

    /// Adds the pairs of `name=value&name=value`. Of a name that is repeated, the last value stays.
    fn add_encoded(&mut self, encoded: &[u8]) -> Result<()> {
        for pair in encoded.split(|&byte| byte == b'&') {
            if pair.is_empty() {
                continue;
            }
            let mut halves = pair.splitn(2, |&byte| byte == b'=');
            let name = decode(halves.next().unwrap_or_default());
            let value = decode(halves.next().unwrap_or_default());
            self.by_name.insert(name, value);
            if self.by_name.len() > MOST_PARAMETERS {
                let why = format!("there are more than {MOST_PARAMETERS} parameters");
                return Err(HttpError::bad_request(why));
            }
        }
        Ok(())
    }

    /// Whether it is given, even with an empty value. For all other methods that counts as none.
    pub(super) fn has(&self, name: &str) -> bool {
        self.by_name.contains_key(name.as_bytes())
    }

    pub(super) fn bytes(&self, name: &str) -> Option<&[u8]> {
        let value = self.by_name.get(name.as_bytes());
        value.map(Vec::as_slice).filter(|value| !value.is_empty())
    }

    /// `expected` is for the error, where it finishes the sentence "the parameter must be".
    pub(super) fn parsed<T: FromStr>(&self, name: &str, expected: &str) -> Result<Option<T>> {
        let Some(value) = self.bytes(name) else {
            return Ok(None);
        };
        if let Ok(text) = str::from_utf8(value)
            && let Ok(parsed) = text.parse()
        {
            return Ok(Some(parsed));
        }
        let why = format!(
            "the parameter `{name}` must be {expected}: {:.80}",
            Text(value)
        );
        Err(HttpError::bad_request(why))
    }

    pub(super) fn required(&self, name: &str) -> Result<String> {
        self.parsed(name, "UTF-8")?.ok_or_else(|| missing(name))
    }

    /// A path that is not given is the root.
    pub(super) fn path(&self, name: &str) -> Result<RelPath> {
        RelPath::normalize(self.bytes(name).unwrap_or_default()).map_err(|why| {
            HttpError::bad_request(format!("the parameter `{name}` is no path: {why}"))
        })
    }

    /// The values of `path0`, `path1` and so on. The numbers may have gaps, and give no order.
    pub(super) fn numbered_paths(&self) -> Result<Vec<RelPath>> {
        let mut paths = Vec::new();
        for name in self.by_name.keys() {
            if let Ok(name) = str::from_utf8(name)
                && let Some(number) = name.strip_prefix("path")
                && number.parse::<u32>().is_ok()
            {
                paths.push(self.path(name)?);
            }
        }
        Ok(paths)
    }
}

/// The error for a parameter that is required, and not given.
pub(super) fn missing(name: &str) -> HttpError {
    HttpError::bad_request(format!("the parameter `{name}` is missing"))
}

/// A body without a type is taken for a form.
fn has_form(request: &Parts) -> bool {
    let Some(content_type) = request.headers.get(header::CONTENT_TYPE) else {
        return true;
    };
    let content_type = content_type.as_bytes().to_ascii_lowercase();
    content_type.starts_with(b"application/x-www-form-urlencoded")
}

async fn receive_form(body: Body) -> Result<Bytes> {
    let receiving = axum::body::to_bytes(body, LARGEST_FORM);
    let Ok(received) = tokio::time::timeout(LONGEST_REQUEST, receiving).await else {
        return Err(HttpError::new(
            StatusCode::REQUEST_TIMEOUT,
            "the form did not arrive",
        ));
    };
    received.map_err(|_| {
        HttpError::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            "the form is over 1 MiB, or cut off",
        )
    })
}
