//! A request's parameters, from its query and its form. Values are bytes, as names are.

use std::collections::BTreeMap;
use std::str::FromStr;

use axum::body::Body;
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use hbackup_proto_core::RelPath;
use hbackup_proto_core::show::Text;

use super::connection::LONGEST_REQUEST;
use super::{HttpError, Result};
use crate::urlencoded::decode;

/// Bytes in a form.
const FORM: usize = 1 << 20;
const MOST: usize = 10_000;

#[derive(Default)]
pub(super) struct Params(BTreeMap<Vec<u8>, Vec<u8>>);

impl Params {
    pub(super) fn of_query(request: &Parts) -> Result<Params> {
        Params::default().with(request.uri.query().unwrap_or_default().as_bytes())
    }

    /// Where the query and the form have one name, the form wins.
    pub(super) async fn of_query_and_form(request: &Parts, body: Body) -> Result<Params> {
        let params = Params::of_query(request)?;
        let is_form = request
            .headers
            .get(header::CONTENT_TYPE)
            .is_none_or(|kind| {
                kind.as_bytes()
                    .to_ascii_lowercase()
                    .starts_with(b"application/x-www-form-urlencoded")
            });
        if request.method != Method::POST || (!is_form && params.bytes("function").is_some()) {
            return Ok(params);
        } else if !is_form {
            let why = "a POST must be application/x-www-form-urlencoded; nothing can be uploaded";
            return Err(HttpError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, why));
        }
        match tokio::time::timeout(LONGEST_REQUEST, axum::body::to_bytes(body, FORM)).await {
            Ok(Ok(form)) => params.with(&form),
            Ok(Err(_)) => Err(HttpError::new(
                StatusCode::PAYLOAD_TOO_LARGE,
                "the form is over 1 MiB, or cut off",
            )),
            Err(_) => Err(HttpError::new(
                StatusCode::REQUEST_TIMEOUT,
                "the form did not arrive",
            )),
        }
    }

    fn with(mut self, encoded: &[u8]) -> Result<Params> {
        for pair in encoded
            .split(|&byte| byte == b'&')
            .filter(|pair| !pair.is_empty())
        {
            let mut halves = pair.splitn(2, |&byte| byte == b'=').map(decode);
            self.0.insert(
                halves.next().unwrap_or_default(),
                halves.next().unwrap_or_default(),
            );
            if self.0.len() > MOST {
                return Err(HttpError::bad_request(format!(
                    "there are more than {MOST} parameters"
                )));
            }
        }
        Ok(self)
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.0.contains_key(name.as_bytes())
    }

    /// An empty value counts as none.
    pub(super) fn bytes(&self, name: &str) -> Option<&[u8]> {
        self.0
            .get(name.as_bytes())
            .map(Vec::as_slice)
            .filter(|value| !value.is_empty())
    }

    /// `expected` finishes the sentence "it must be".
    pub(super) fn parsed<T: FromStr>(&self, name: &str, expected: &str) -> Result<Option<T>> {
        let parse = |value: &[u8]| {
            str::from_utf8(value)
                .ok()
                .and_then(|text| text.parse().ok())
                .ok_or_else(|| {
                    HttpError::bad_request(format!(
                        "the parameter `{name}` must be {expected}: {:.80}",
                        Text(value)
                    ))
                })
        };
        self.bytes(name).map(parse).transpose()
    }

    pub(super) fn required(&self, name: &str) -> Result<String> {
        self.parsed(name, "UTF-8")?.ok_or_else(|| missing(name))
    }

    /// The root, if it is not given.
    pub(super) fn path(&self, name: &str) -> Result<RelPath> {
        RelPath::normalize(self.bytes(name).unwrap_or_default()).map_err(|why| {
            HttpError::bad_request(format!("the parameter `{name}` is no path: {why}"))
        })
    }

    /// `path0`, `path1` and so on.
    pub(super) fn numbered_paths(&self) -> Result<Vec<RelPath>> {
        let names = self.0.keys().filter_map(|name| str::from_utf8(name).ok());
        let numbered = |name: &&str| {
            name.strip_prefix("path")
                .is_some_and(|n| n.parse::<u32>().is_ok())
        };
        names.filter(numbered).map(|name| self.path(name)).collect()
    }
}

pub(super) fn missing(name: &str) -> HttpError {
    HttpError::bad_request(format!("the parameter `{name}` is missing"))
}
