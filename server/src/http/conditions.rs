//! Conditional requests, by section 13 of RFC 9110.
//!
//! No answer has a `Last-Modified`, since a file's content can change while its time stays. The
//! conditions on dates are therefore ignored, as the RFC requires.

use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderName, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::HttpError;

struct EntityTag {
    is_weak: bool,
    /// With its quotes.
    opaque: Vec<u8>,
}

/// The value of `If-Match` or `If-None-Match`.
enum Tags {
    Any,
    Listed(Vec<EntityTag>),
}

#[derive(Clone, Copy, PartialEq)]
enum Comparison {
    /// A weak tag equals nothing.
    Strong,
    Weak,
}

impl Tags {
    /// Several lines of one header are one list.
    fn of(headers: &HeaderMap, name: HeaderName) -> Option<Tags> {
        if !headers.contains_key(&name) {
            return None;
        }
        let mut tags = Vec::new();
        for line in headers.get_all(name) {
            let mut rest = line.as_bytes();
            if rest.trim_ascii() == b"*" {
                return Some(Tags::Any);
            }
            while let Some((tag, after)) = next_tag(rest) {
                tags.push(tag);
                rest = after;
            }
        }
        Some(Tags::Listed(tags))
    }

    fn include(&self, current: Option<&str>, comparison: Comparison) -> bool {
        let Tags::Listed(tags) = self else {
            return true;
        };
        let Some(current) = current else { return false };
        let mut comparable = tags
            .iter()
            .filter(|tag| !tag.is_weak || comparison == Comparison::Weak);
        comparable.any(|tag| tag.opaque == current.as_bytes())
    }
}

/// The first tag of a list, and what follows it. A tag may hold a comma.
fn next_tag(list: &[u8]) -> Option<(EntityTag, &[u8])> {
    let start = list.iter().position(|byte| !b", \t".contains(byte))?;
    let (is_weak, quoted) = match list[start..].strip_prefix(b"W/") {
        Some(quoted) => (true, quoted),
        None => (false, &list[start..]),
    };
    let inner_len = quoted
        .strip_prefix(b"\"")?
        .iter()
        .position(|&byte| byte == b'"')?;
    let (opaque, rest) = quoted.split_at(inner_len + 2);
    Some((
        EntityTag {
            is_weak,
            opaque: opaque.to_vec(),
        },
        rest,
    ))
}

pub(super) struct Conditions {
    if_match: Option<Tags>,
    if_none_match: Option<Tags>,
    is_get_or_head: bool,
}

pub(super) enum Outcome {
    Proceed,
    /// The client's copy is current.
    NotModified,
    Failed(HttpError),
}

impl Conditions {
    pub(super) fn of(method: &Method, headers: &HeaderMap) -> Conditions {
        Conditions {
            if_match: Tags::of(headers, header::IF_MATCH),
            if_none_match: Tags::of(headers, header::IF_NONE_MATCH),
            is_get_or_head: method == Method::GET || method == Method::HEAD,
        }
    }

    /// For something that exists, and has the strong entity tag `current` or none.
    pub(super) fn judge(&self, current: Option<&str>) -> Outcome {
        let failed = |why| Outcome::Failed(HttpError::new(StatusCode::PRECONDITION_FAILED, why));
        if let Some(tags) = &self.if_match
            && !tags.include(current, Comparison::Strong)
        {
            return failed("If-Match does not name the current ETag; a weak tag never does");
        }
        if let Some(tags) = &self.if_none_match
            && tags.include(current, Comparison::Weak)
        {
            if self.is_get_or_head {
                return Outcome::NotModified;
            }
            return failed("If-None-Match names the current ETag, and only GET and HEAD get 304");
        }
        Outcome::Proceed
    }
}

/// Middleware for the answers that have no ETag: pages, listings and zips. A download of a file has
/// judged its conditions itself.
pub(crate) async fn apply_conditions_to_untagged(request: Request, next: Next) -> Response {
    let conditions = Conditions::of(request.method(), request.headers());
    let mut response = next.run(request).await;
    if !response.status().is_success() || response.headers().contains_key(header::ETAG) {
        return response;
    }
    match conditions.judge(None) {
        Outcome::Proceed => response,
        Outcome::Failed(failure) => failure.into_response(),
        Outcome::NotModified => {
            *response.status_mut() = StatusCode::NOT_MODIFIED;
            *response.body_mut() = Body::empty();
            response
        }
    }
}
