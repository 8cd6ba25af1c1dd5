//! Conditional requests, by section 13 of RFC 9110. The `headers` crate reads and compares the
//! tags.
//!
//! No answer has a `Last-Modified`, since a file's content can change while its time stays. The
//! conditions on dates are therefore ignored, as the RFC requires.

use std::iter;

use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use headers::{ETag, Header, IfMatch, IfNoneMatch};

use super::{HttpError, Result};

/// The conditions of one request. Each header has one item for each of its lines, and a tag counts
/// if any of those names it.
pub(super) struct Conditions {
    if_match: Vec<IfMatch>,
    if_none_match: Vec<IfNoneMatch>,
    is_get_or_head: bool,
}

/// What a request gets whose conditions have not failed.
#[derive(PartialEq)]
pub(super) enum ConditionalAnswer {
    /// It gets what it would get without conditions.
    Normal,
    /// The client's copy is current.
    NotModified,
}

impl Conditions {
    pub(super) fn of(method: &Method, headers: &HeaderMap) -> Conditions {
        Conditions {
            if_match: decode_lines(headers),
            if_none_match: decode_lines(headers),
            is_get_or_head: method == Method::GET || method == Method::HEAD,
        }
    }

    /// Applies the conditions to something that exists, and has the strong tag `current` or none.
    /// Without a tag, only `*` names it. One that does not hold is an error with the status 412.
    pub(super) fn evaluate(&self, current: Option<&ETag>) -> Result<ConditionalAnswer> {
        let is_match = self.if_match.iter().any(|line| match current {
            Some(tag) => line.precondition_passes(tag),
            None => line.is_any(),
        });
        if !self.if_match.is_empty() && !is_match {
            let why = "If-Match does not name the current ETag; a weak tag never does";
            return Err(HttpError::new(StatusCode::PRECONDITION_FAILED, why));
        }

        let client_has_it = self.if_none_match.iter().any(|line| match current {
            Some(tag) => !line.precondition_passes(tag),
            None => *line == IfNoneMatch::any(),
        });
        if !client_has_it {
            return Ok(ConditionalAnswer::Normal);
        }
        if !self.is_get_or_head {
            let why = "If-None-Match names the current ETag, and only GET and HEAD get 304";
            return Err(HttpError::new(StatusCode::PRECONDITION_FAILED, why));
        }
        Ok(ConditionalAnswer::NotModified)
    }
}

/// Middleware for the answers that have no ETag: pages, listings, zips and metrics. The download of
/// a file evaluates its conditions itself.
pub(crate) async fn apply_conditions_to_untagged(request: Request, next: Next) -> Response {
    let conditions = Conditions::of(request.method(), request.headers());
    let mut response = next.run(request).await;
    if !response.status().is_success() || response.headers().contains_key(header::ETAG) {
        return response;
    }
    match conditions.evaluate(None) {
        Ok(ConditionalAnswer::Normal) => response,
        Ok(ConditionalAnswer::NotModified) => {
            *response.status_mut() = StatusCode::NOT_MODIFIED;
            *response.body_mut() = Body::empty();
            response
        }
        Err(error) => error.into_response(),
    }
}

/// The crate would join the lines, and a `*` on one of several would then mean nothing.
fn decode_lines<H: Header>(headers: &HeaderMap) -> Vec<H> {
    let lines = headers.get_all(H::name());
    lines.iter().filter_map(decode_tags).collect()
}

/// Decodes one line of a header that holds entity tags.
///
/// The crate sees no tag at all in a line with a byte beyond ASCII, and in a debug build it panics
/// at a space within a tag. No tag of ours has either, nor a `?`, so they are replaced by that.
pub(super) fn decode_tags<H: Header>(line: &HeaderValue) -> Option<H> {
    let mut bytes = line.as_bytes().to_vec();
    let mut is_in_tag = false;
    for byte in &mut bytes {
        if *byte == b'"' {
            is_in_tag = !is_in_tag;
        } else if !byte.is_ascii() || (is_in_tag && byte.is_ascii_whitespace()) {
            *byte = b'?';
        }
    }
    let line = HeaderValue::try_from(bytes).ok()?;
    H::decode(&mut iter::once(&line)).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tag_counts_beside_tags_that_the_crate_cannot_read() {
        let current: ETag = "\"abc\"".parse().unwrap();
        for (lines, is_named) in [
            (&["\"é\", \"abc\""][..], true),
            (&["\"a b\", \"abc\""], true),
            (&["\"a bc\""], false),
            (&["\"other\"", "*"], true),
            (&["abc"], false),
        ] {
            let mut headers = HeaderMap::new();
            for line in lines {
                let line = HeaderValue::from_bytes(line.as_bytes()).unwrap();
                headers.append(header::IF_MATCH, line);
            }
            let answer = Conditions::of(&Method::GET, &headers).evaluate(Some(&current));
            assert_eq!(answer.is_ok(), is_named, "{lines:?}");
        }
    }
}
