//! Which part of a file a request asks for, by section 14 of RFC 9110.

use std::ops::Range;

use axum::http::request::Parts;
use axum::http::{HeaderName, Method, header};

pub(super) enum Wanted {
    Whole,
    Part(Range<u64>),
    /// A range that lies outside the file, by its start.
    Outside(u64),
}

impl Wanted {
    /// Of a file with this entity tag and size. Only GET has ranges. A header that cannot be read is
    /// ignored, as the RFC allows.
    pub(super) fn of(request: &Parts, tag: &str, size: u64) -> Wanted {
        // A weak tag or a date never equals `tag`, and neither may count here.
        let is_unchanged = !request.headers.contains_key(header::IF_RANGE)
            || only_line(request, header::IF_RANGE) == Some(tag);
        if request.method != Method::GET || !is_unchanged {
            return Wanted::Whole;
        }
        let asked = only_line(request, header::RANGE).and_then(|value| parse(value, size));
        asked.unwrap_or(Wanted::Whole)
    }
}

/// The value of a header that may come only once.
fn only_line(request: &Parts, name: HeaderName) -> Option<&str> {
    let lines: Vec<_> = request.headers.get_all(name).iter().collect();
    let [line] = lines[..] else { return None };
    line.to_str().ok()
}

/// Several ranges get the whole file, unless all of them lie outside it.
fn parse(value: &str, size: u64) -> Option<Wanted> {
    let (unit, list) = value.split_once('=')?;
    if !unit.eq_ignore_ascii_case("bytes") {
        return None;
    }
    let mut ranges = Vec::new();
    for range in list
        .split(',')
        .map(str::trim)
        .filter(|range| !range.is_empty())
    {
        ranges.push(parse_one(range, size)?);
    }
    let all_outside = ranges
        .iter()
        .all(|range| matches!(range, Wanted::Outside(_)));
    if ranges.len() > 1 && !all_outside {
        return Some(Wanted::Whole);
    }
    ranges.into_iter().next()
}

fn parse_one(range: &str, size: u64) -> Option<Wanted> {
    let (first, last) = range.split_once('-')?;
    if first.is_empty() {
        return Some(match number(last)? {
            0 => Wanted::Outside(size),
            // That can be satisfied, but no `Content-Range` describes a part of no bytes.
            _ if size == 0 => Wanted::Whole,
            count => Wanted::Part(size.saturating_sub(count)..size),
        });
    }
    let first = number(first)?;
    let last = if last.is_empty() {
        u64::MAX
    } else {
        number(last)?
    };
    if last < first {
        return None;
    }
    if first >= size {
        return Some(Wanted::Outside(first));
    }
    Some(Wanted::Part(first..last.min(size - 1) + 1))
}

/// Digits only. A number of any length is valid, and one that overflows is past the end of any file.
fn number(digits: &str) -> Option<u64> {
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    Some(digits.parse().unwrap_or(u64::MAX))
}
