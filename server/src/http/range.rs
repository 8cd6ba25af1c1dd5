//! Which part of a file a request asks for, by section 14 of RFC 9110.
//!
//! The `headers` crate reads the ranges, but it takes the unit only in lower case, takes a plus
//! sign before a number, and compares a range neither with itself nor with the file. It also
//! silently drops a range that is malformed, has a number beyond 64 bits, or asks for more last
//! bytes than there are. The code here makes up for each of these.

use std::iter;
use std::ops::{Bound, Range};

use axum::http::request::Parts;
use axum::http::{HeaderName, HeaderValue, Method, header};
use headers::{ETag, Header, IfRange};

use super::conditions::decode_tags;

#[derive(Debug, PartialEq)]
pub(super) enum RequestedBytes {
    Whole,
    /// It is not empty, and lies within the file.
    Part(Range<u64>),
    /// The range starts at the file's end, or after it.
    Outside {
        start: u64,
    },
}

impl RequestedBytes {
    /// What `request` asks of a file with this tag and size. Only GET has ranges. A header that
    /// cannot be read is ignored, as the RFC allows.
    pub(super) fn of(request: &Parts, tag: &ETag, size: u64) -> RequestedBytes {
        if request.method == Method::GET
            && passes_if_range(request, tag)
            && let Some(line) = only_line(request, header::RANGE)
            && let Some(requested) = read_ranges(line, size)
        {
            return requested;
        }
        RequestedBytes::Whole
    }
}

/// Whether the part that the client has already is of this content. A weak tag or a date cannot
/// prove that, and neither can a header that is unreadable.
fn passes_if_range(request: &Parts, tag: &ETag) -> bool {
    if !request.headers.contains_key(header::IF_RANGE) {
        return true;
    }
    let if_range = only_line(request, header::IF_RANGE).and_then(decode_tags::<IfRange>);
    if_range.is_some_and(|if_range| !if_range.is_modified(Some(tag), None))
}

/// The value of a header that may come only once.
fn only_line(request: &Parts, name: HeaderName) -> Option<&HeaderValue> {
    let lines: Vec<_> = request.headers.get_all(name).iter().collect();
    let [line] = lines[..] else { return None };
    Some(line)
}

/// Returns `None` if the header is malformed. Several ranges get the whole file, unless all of them
/// lie outside it.
fn read_ranges(line: &HeaderValue, size: u64) -> Option<RequestedBytes> {
    let text = cap_numbers(&line.to_str().ok()?.to_ascii_lowercase());
    let list = text.strip_prefix("bytes=")?.split(',');
    let count = list.filter(|range| !range.trim().is_empty()).count();
    let ranges = headers::Range::decode(&mut iter::once(&text.parse().ok()?)).ok()?;

    // For the largest file there could be, the crate drops only the ranges that are malformed.
    if text.contains('+') || ranges.satisfiable_ranges(u64::MAX).count() < count {
        return None;
    }
    let mut parts = Vec::new();
    for (first, last) in ranges.satisfiable_ranges(size) {
        parts.push(fit_to_file(first, last, size)?);
    }
    // Any other that it has dropped asks for more last bytes than there are, and so for all. An
    // empty file is sent whole, since no `Content-Range` describes a part of no bytes.
    let all_bytes = || match size {
        0 => RequestedBytes::Whole,
        _ => RequestedBytes::Part(0..size),
    };
    parts.resize_with(count, all_bytes);

    let is_outside = |part: &RequestedBytes| matches!(part, RequestedBytes::Outside { .. });
    if parts.len() > 1 && !parts.iter().all(is_outside) {
        return Some(RequestedBytes::Whole);
    }
    parts.into_iter().next()
}

/// Returns `None` for a range that has no start, or ends before it starts.
fn fit_to_file(first: Bound<u64>, last: Bound<u64>, size: u64) -> Option<RequestedBytes> {
    let Bound::Included(start) = first else {
        return None;
    };
    let last = match last {
        Bound::Included(last) => last,
        _ => u64::MAX,
    };
    if last < start {
        return None;
    }
    if start >= size {
        return Some(RequestedBytes::Outside { start });
    }
    Some(RequestedBytes::Part(start..last.min(size - 1) + 1))
}

/// Replaces each number beyond 64 bits by the largest there is. A number of any length is valid,
/// and both are past the end of any file.
fn cap_numbers(text: &str) -> String {
    let mut capped = String::new();
    for run in text
        .as_bytes()
        .chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit())
    {
        let run = String::from_utf8_lossy(run);
        if run.starts_with(|first: char| first.is_ascii_digit()) {
            capped += &run.parse().unwrap_or(u64::MAX).to_string();
        } else {
            capped += &run;
        }
    }
    capped
}

#[cfg(test)]
mod tests {
    use super::RequestedBytes::{Outside, Part, Whole};
    use super::*;

    #[test]
    fn a_range_that_the_crate_drops_is_not_lost() {
        for (line, expected) in [
            ("bytes=-11", Some(Part(0..10))),
            ("bytes=-11,40-", Some(Whole)),
            ("bytes=2-3,x", None),
            ("bytes=-11,3-2", None),
            ("bytes=-", None),
            ("bytes=", None),
            ("bytes=,10-", Some(Outside { start: 10 })),
        ] {
            let value = HeaderValue::from_static(line);
            assert_eq!(read_ranges(&value, 10), expected, "{line}");
        }
    }
}
