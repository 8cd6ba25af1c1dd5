//! Where the PHP server departs from the specification in ways that would spoil a copy. It is
//! recognised by the trailing commas in its listings.

use hbackup_proto_core::RelPath;

use super::http::{self, HttpConnection};
use super::json::JsonReader;
use super::{limits, nodes};

pub(super) const WHY: &str = "the PHP server cannot serve a path with a space or any of \"'&?#*";

/// In a path that it is asked for, it turns each of these into `_`.
const REPLACED: &[u8] = b" \"'&?#*";
/// March 1973 in milliseconds, and the year 5138 in seconds.
const BEYOND_SECONDS: u64 = 100_000_000_000;
/// March 1973 in seconds, and 2 January 1970 in milliseconds.
const NEAR_THE_EPOCH: u64 = 100_000_000;

/// Whether a listing's times are seconds, not the specified milliseconds. One unit holds for all
/// of it, so that an old file among newer ones is read rightly.
pub(super) fn counts_seconds(largest_time: u64, is_from_php: bool) -> bool {
    largest_time < BEYOND_SECONDS && (is_from_php || largest_time >= NEAR_THE_EPOCH)
}

pub(super) fn alters(path: &[u8]) -> bool {
    path.iter().any(|byte| REPLACED.contains(byte))
}

/// Whether the server, asked for `path`, answers with something else: `a_b` for `a b`.
pub(super) fn mistakes(connection: &HttpConnection<'_>, path: &RelPath) -> bool {
    if !alters(path.as_bytes()) {
        return false;
    }
    let Some(asked) = path.prefixes().find(|prefix| alters(prefix.file_name())) else {
        return false;
    };
    let parameters = [("depth", &b"0"[..]), ("path", &http::absolute(&asked))];
    let Ok(body) = connection.call("structure", &parameters) else {
        return false;
    };
    let mut name = None;
    let read = JsonReader::object(body, limits::DESCRIPTION).and_then(|mut json| {
        nodes::read(&mut json, |node| {
            name = node.name;
            Ok(())
        })
    });
    let altered = asked
        .file_name()
        .iter()
        .map(|it| if REPLACED.contains(it) { &b'_' } else { it });
    read.is_ok() && name.is_some_and(|name| name.iter().eq(altered))
}
