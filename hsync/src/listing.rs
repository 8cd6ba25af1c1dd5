//! A repository's entries, checked and sorted by path, on disk if there are many. What a server
//! says becomes a `RelPath` here or goes no further.

use std::io;

use hbackup_os_core::{Dir, Scratch, Sorted, Sorter};
use hbackup_proto_core::limits::{FILE, TARGET};
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Mtime, RelPath};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::http::{self, HttpConnection};
use super::json::JsonReader;
use super::log::{PullLog, ShownPath};
use super::nodes::{self, ListedNode, NodeType};
use super::{clone, limits, php};
use crate::Result;

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct RemoteEntry {
    /// Below the directory that is pulled.
    pub(super) path: RelPath,
    /// Of two items with one path, the one that was listed first counts.
    number: u64,
    pub(super) kind: RemoteKind,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum RemoteKind {
    Dir {
        /// Whether all that it holds is listed, so that anything else may be deleted.
        is_whole: bool,
    },
    File(RemoteFile),
    Link {
        target: ByteBuf,
        /// The file behind it, where the server offers that.
        file: Option<RemoteFile>,
    },
    /// Something that is not pulled, and keeps its name from being deleted.
    Ignored,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct RemoteFile {
    pub(super) size: Option<u64>,
    pub(super) mtime: Option<Mtime>,
    pub(super) mode: Option<u32>,
}

pub(super) struct RemoteListing {
    /// The root is the first.
    pub(super) items: Sorted<RemoteEntry>,
    pub(super) is_from_php: bool,
}

impl RemoteListing {
    /// Lists `part` of the repository, and names to `log` each entry that cannot be used.
    pub(super) fn fetch(
        connection: &HttpConnection<'_>,
        part: &RelPath,
        create_links: bool,
        log: &PullLog,
    ) -> Result<RemoteListing> {
        let action = if part.is_root() {
            "list".to_owned()
        } else {
            format!("list {} of", ShownPath(part))
        };
        // Unasked, the PHP server stops silently at 100 levels.
        let (path, depth) = (http::absolute(part), (limits::DEPTH + 1).to_string());
        let parameters = [("depth", depth.as_bytes()), ("path", &path)];
        let body = connection.call(
            "structure",
            &parameters[..if part.is_root() { 1 } else { 2 }],
        );
        let body = body.map_err(|why| connection.failed(&action, why))?;
        let listing = RemoteListing::read(body, create_links, log);
        let listing = listing.map_err(|why| connection.failed(&action, show::cause(&why)))?;
        if listing.is_from_php && php::mistakes(connection, part) {
            return Err(connection.failed(&action, php::WHY));
        }
        Ok(listing)
    }

    fn read(
        body: http::AnswerBody<'_>,
        create_links: bool,
        log: &PullLog,
    ) -> io::Result<RemoteListing> {
        let mut json = JsonReader::object(body, limits::LISTING)?;
        let (mut nodes, mut largest_time) = (Sorter::new(Scratch::Anywhere), 0);
        nodes::read(&mut json, |node| {
            largest_time = largest_time.max(node.modified.unwrap_or(0).unsigned_abs());
            Ok(nodes.push(node)?)
        })?;
        let is_from_php = json.has_trailing_commas;
        let in_seconds = php::counts_seconds(largest_time, is_from_php);
        let items = Checker {
            create_links,
            in_seconds,
            log,
        }
        .sort(nodes.finish()?)?;
        Ok(RemoteListing { items, is_from_php })
    }
}

struct Checker<'a> {
    create_links: bool,
    in_seconds: bool,
    log: &'a PullLog,
}

impl Checker<'_> {
    fn sort(&self, mut nodes: Sorted<ListedNode>) -> io::Result<Sorted<RemoteEntry>> {
        let root = nodes.next().expect("every listing has a root")?;
        if root.kind == NodeType::File || !root.has_children {
            return Err(io::Error::other("the server has no directory there"));
        }
        let mut items = Sorter::new(Scratch::Anywhere);
        let kind = RemoteKind::Dir {
            is_whole: !root.has_nameless_child,
        };
        items.push(RemoteEntry {
            path: RelPath::root(),
            number: 0,
            kind,
        })?;
        // The deepest directory that was accepted on the way to this node.
        let (mut dir, mut depth, mut bytes) = (RelPath::root(), 0, 0);
        for node in nodes {
            let node = node?;
            if node.depth > depth + 1 {
                continue;
            }
            while depth >= node.depth {
                (dir, depth) = (dir.parent().unwrap_or_default(), depth - 1);
            }
            let Some(path) = self.path(&dir, &node) else {
                continue;
            };
            let kind = self.kind(&node).unwrap_or_else(|why| {
                self.log.skipped(ShownPath(&path), why);
                RemoteKind::Ignored
            });
            if let RemoteKind::Dir { .. } = kind {
                (dir, depth) = (path.clone(), node.depth);
            }
            bytes += path.as_bytes().len() as u64;
            if bytes > limits::LISTING {
                let most = show::size(limits::LISTING);
                return Err(io::Error::other(format!(
                    "its paths add up to more than {most}"
                )));
            }
            items.push(RemoteEntry {
                path,
                number: node.number,
                kind,
            })?;
        }
        Ok(items.finish()?)
    }

    fn path(&self, dir: &RelPath, node: &ListedNode) -> Option<RelPath> {
        let Some(name) = &node.name else {
            let why = "it has no name; the PHP server cannot send one that is not UTF-8";
            self.log
                .skipped(format_args!("an entry of {}", ShownPath(dir)), why);
            return None;
        };
        // At any depth, a properties file would choose the server for later pulls below it.
        let is_reserved =
            name.eq_ignore_ascii_case(clone::FILE.as_bytes()) || Dir::is_temporary_name(name);
        let why = match dir.child(name) {
            Ok(_) if is_reserved => "hsync keeps that name for itself".to_owned(),
            Ok(path) => return Some(path),
            Err(_) if name.contains(&b'/') => "its name has a slash".to_owned(),
            Err(why) => why.to_string(),
        };
        self.log.skipped(
            format_args!("\"{}\" in {}", Text(name), ShownPath(dir)),
            &why,
        );
        None
    }

    fn kind(&self, node: &ListedNode) -> std::result::Result<RemoteKind, &'static str> {
        let file = (node.kind == NodeType::File)
            .then(|| self.facts(node))
            .transpose()?;
        match (&node.target, file) {
            (Some(target), file) if self.create_links => {
                check_target(target).map(|()| RemoteKind::Link {
                    target: target.clone(),
                    file,
                })
            }
            (_, Some(file)) => Ok(RemoteKind::File(file)),
            (Some(_), None) if !node.has_children => Ok(RemoteKind::Ignored),
            _ if node.kind == NodeType::Dir => Ok(RemoteKind::Dir {
                is_whole: node.has_children && !node.has_nameless_child,
            }),
            _ => Err("it is no file, directory or link"),
        }
    }

    fn facts(&self, node: &ListedNode) -> std::result::Result<RemoteFile, &'static str> {
        let size = node.size.map(|size| size as u64);
        if size.is_some_and(|size| size > FILE) {
            return Err("its size is negative, or more than 16 TiB");
        }
        let mtime = node.modified.map(|time| {
            let per_second = if self.in_seconds { 1 } else { 1000 };
            let nanos = time.rem_euclid(per_second) as u32 * 1_000_000;
            Mtime {
                secs: time.div_euclid(per_second),
                nanos,
            }
        });
        Ok(RemoteFile {
            size,
            mtime,
            mode: node.mode,
        })
    }
}

/// We follow no link, but other programs will. Counting `..` against depth would not do, since
/// one link can lead through another; and no known server lists such a target.
fn check_target(target: &[u8]) -> std::result::Result<(), &'static str> {
    if target.is_empty() || target.len() > TARGET || target.contains(&0) {
        Err("no link can have its target")
    } else if target[0] == b'/' || target.split(|&byte| byte == b'/').any(|part| part == b"..") {
        Err("it is a link that may lead out of the folder")
    } else {
        Ok(())
    }
}
