//! Where the PHP server departs from the specification in ways that would spoil a copy: it counts
//! time in another unit, and it alters some paths that it is asked for.

use hbackup_proto_core::{Mtime, RelPath};
use serde_bytes::ByteBuf;

use crate::error::AnswerError;
use crate::http::{HsyncCall, HttpConnection};
use crate::json::JsonReader;
use crate::{limits, nodes};

/// In a path that it is asked for, the PHP server turns each of these into `_`.
const REPLACED: &[u8] = b" \"'&?#*";
/// No time in seconds is this large: it is the year 5138. In milliseconds it is March 1973.
const TOO_LARGE_FOR_SECONDS: u64 = 100_000_000_000;
/// A smaller time is likely to be a placeholder: in milliseconds, this is 2 January 1970. In
/// seconds it is March 1973.
const NEAR_THE_EPOCH: u64 = 100_000_000;

/// Which server has sent a listing. The PHP server is recognised by its trailing commas.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ServerKind {
    Php,
    Other,
}

/// The unit of a listing's times. The specification says milliseconds, but the PHP server sends
/// seconds.
#[derive(Clone, Copy)]
pub(crate) enum TimeUnit {
    Seconds,
    Milliseconds,
}

impl TimeUnit {
    /// Tells the unit from the largest time in a listing. One unit holds for all of it, so that an
    /// old file among newer ones is read rightly.
    pub(crate) fn guess(largest_time: u64, server: ServerKind) -> TimeUnit {
        let is_likely_seconds = server == ServerKind::Php || largest_time >= NEAR_THE_EPOCH;
        if is_likely_seconds && largest_time < TOO_LARGE_FOR_SECONDS {
            TimeUnit::Seconds
        } else {
            TimeUnit::Milliseconds
        }
    }

    pub(crate) fn to_mtime(self, time: i64) -> Mtime {
        match self {
            TimeUnit::Seconds => Mtime {
                secs: time,
                nanos: 0,
            },
            TimeUnit::Milliseconds => Mtime {
                secs: time.div_euclid(1000),
                nanos: time.rem_euclid(1000) as u32 * 1_000_000,
            },
        }
    }
}

/// Whether the PHP server would alter `path` before it looks for it.
pub(crate) fn alters(path: &[u8]) -> bool {
    path.iter().any(|byte| REPLACED.contains(byte))
}

/// Whether the server, asked for `path`, answers with something else, such as `a_b` for `a b`. To
/// find out, it asks for the first name in the path that would be altered.
pub(crate) fn confuses(connection: &HttpConnection<'_>, path: &RelPath) -> bool {
    if !alters(path.as_bytes()) {
        return false;
    }
    let Some(asked) = path.prefixes().find(|prefix| alters(prefix.file_name())) else {
        return false;
    };
    let Ok(Some(answered)) = listed_name(connection, &asked) else {
        return false;
    };
    let alter = |&byte: &u8| if REPLACED.contains(&byte) { b'_' } else { byte };
    let altered = asked.file_name().iter().map(alter);
    altered.eq(answered)
}

/// The name of the entry with which the server answers for `path`.
fn listed_name(
    connection: &HttpConnection<'_>,
    path: &RelPath,
) -> Result<Option<ByteBuf>, AnswerError> {
    let body = connection.call(&HsyncCall::structure(path, 0))?;
    let mut json = JsonReader::open_object(body, limits::LARGEST_DESCRIPTION)?;
    let mut name = None;
    // The root comes last.
    nodes::read(&mut json, |node| {
        name = node.name;
        Ok(())
    })?;
    Ok(name)
}
