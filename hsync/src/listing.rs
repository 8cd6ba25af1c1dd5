//! A repository's entries, checked and sorted by path.
//!
//! They are sorted twice, on disk if there are many. The first sort puts the server's nodes in the
//! order in which they were opened, so that each can be given its path. The second is by that path.

mod check;

use hbackup_os_core::{Scratch, Sorted, Sorter};
use hbackup_proto_core::{Mtime, RelPath};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use self::check::NodeChecker;
use crate::error::{AnswerError, Error, Result};
use crate::http::{HsyncCall, HttpConnection};
use crate::json::JsonReader;
use crate::log::PullLog;
use crate::php::{self, ServerKind, TimeUnit};
use crate::settings::PullRules;
use crate::{limits, nodes};

/// All that the server has in the directory that is pulled.
pub(crate) struct RemoteListing {
    /// The entries in the order of their paths. The first is that directory itself.
    pub(crate) entries: Sorted<RemoteEntry>,
    pub(crate) server_kind: ServerKind,
}

/// An entry that has been checked. Entries sort by their fields, in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct RemoteEntry {
    /// Its path below the directory that is pulled.
    pub(crate) path: RelPath,
    /// Its place in the server's answer. Of two entries with one path, the earlier counts.
    number: u64,
    pub(crate) kind: RemoteKind,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum RemoteKind {
    Dir {
        /// Whether all that it holds is listed. Only then may anything else be deleted from it.
        is_fully_listed: bool,
    },
    File(RemoteFile),
    Link {
        target: ByteBuf,
        /// The file behind it, where the server offers that.
        file: Option<RemoteFile>,
    },
    /// Something that is not pulled. It only keeps its name from being deleted.
    Ignored,
}

/// What the server has said of a file. It may leave any of it out.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct RemoteFile {
    pub(crate) size: Option<u64>,
    pub(crate) mtime: Option<Mtime>,
    pub(crate) mode: Option<u32>,
}

impl RemoteListing {
    /// Lists `part` of the repository. Each entry that cannot be used is logged as skipped.
    pub(crate) fn fetch(
        connection: &HttpConnection<'_>,
        part: &RelPath,
        rules: PullRules,
        log: &PullLog,
    ) -> Result<RemoteListing> {
        let cannot_list = |cause| Error::CannotList {
            repository: connection.describe_repository(),
            part: part.clone(),
            cause,
        };
        let listing = RemoteListing::read(connection, part, rules, log).map_err(cannot_list)?;
        if listing.server_kind == ServerKind::Php && php::confuses(connection, part) {
            return Err(cannot_list(AnswerError::AlteredPath));
        }
        Ok(listing)
    }

    fn read(
        connection: &HttpConnection<'_>,
        part: &RelPath,
        rules: PullRules,
        log: &PullLog,
    ) -> Result<RemoteListing, AnswerError> {
        // Without a depth, the PHP server stops silently at 100 levels. With one level more than
        // is allowed, a tree that is too deep is refused, and not cut short.
        let body = connection.call(&HsyncCall::structure(part, limits::MOST_LEVELS + 1))?;
        let mut json = JsonReader::open_object(body, limits::LARGEST_LISTING)?;
        let mut by_number = Sorter::new(Scratch::Anywhere);
        let mut largest_time = 0;
        nodes::read(&mut json, |node| {
            if let Some(time) = node.modified {
                largest_time = largest_time.max(time.unsigned_abs());
            }
            Ok(by_number.push(node)?)
        })?;

        let server_kind = if json.has_trailing_commas {
            ServerKind::Php
        } else {
            ServerKind::Other
        };
        let checker = NodeChecker {
            create_links: rules.create_links,
            time_unit: TimeUnit::guess(largest_time, server_kind),
            log,
        };
        let entries = checker.check_and_sort(by_number.finish()?)?;
        Ok(RemoteListing {
            entries,
            server_kind,
        })
    }
}
