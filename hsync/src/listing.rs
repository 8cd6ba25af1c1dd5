//! A repository's entries, checked and sorted by path, on disk if there are many. What a server
//! says becomes a `RelPath` here or goes no further.

use std::io;

use hbackup_os_core::{Dir, Scratch, Sorted, Sorter};
use hbackup_proto_core::limits::{FILE, TARGET};
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Mtime, RelPath};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::http::{self, Connection};
use super::json::Json;
use super::nodes::{self, Node, Type};
use super::tally::{Shown, Tally};
use super::{limits, php, project};
use crate::Result;

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Item {
    /// Below the directory that is pulled.
    pub(super) path: RelPath,
    /// Of two items with one path, the one that was listed first counts.
    number: u64,
    pub(super) kind: Kind,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Kind {
    Dir {
        /// Whether all that it holds is listed, so that anything else may be deleted.
        is_whole: bool,
    },
    File(FileFacts),
    Link {
        target: ByteBuf,
        /// The file behind it, where the server offers that.
        file: Option<FileFacts>,
    },
    /// Something that is not pulled, and keeps its name from being deleted.
    Ignored,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct FileFacts {
    pub(super) size: Option<u64>,
    pub(super) mtime: Option<Mtime>,
    pub(super) mode: Option<u32>,
}

pub(super) struct Listing {
    /// The root is the first.
    pub(super) items: Sorted<Item>,
    pub(super) is_from_php: bool,
}

impl Listing {
    /// Lists `part` of the repository, and names to `tally` each entry that cannot be used.
    pub(super) fn fetch(
        connection: &Connection<'_>,
        part: &RelPath,
        create_links: bool,
        tally: &Tally,
    ) -> Result<Listing> {
        let action = if part.is_root() {
            "list".to_owned()
        } else {
            format!("list {} of", Shown(part))
        };
        // Unasked, the PHP server stops silently at 100 levels.
        let (path, depth) = (http::absolute(part), (limits::DEPTH + 1).to_string());
        let parameters = [("depth", depth.as_bytes()), ("path", &path)];
        let body = connection.call(
            "structure",
            &parameters[..if part.is_root() { 1 } else { 2 }],
        );
        let body = body.map_err(|why| connection.failed(&action, why))?;
        let listing = Listing::read(body, create_links, tally);
        let listing = listing.map_err(|why| connection.failed(&action, show::cause(&why)))?;
        if listing.is_from_php && php::mistakes(connection, part) {
            return Err(connection.failed(&action, php::WHY));
        }
        Ok(listing)
    }

    fn read(body: http::Body<'_>, create_links: bool, tally: &Tally) -> io::Result<Listing> {
        let mut json = Json::object(body, limits::LISTING)?;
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
            tally,
        }
        .sort(nodes.finish()?)?;
        Ok(Listing { items, is_from_php })
    }
}

struct Checker<'a> {
    create_links: bool,
    in_seconds: bool,
    tally: &'a Tally,
}

impl Checker<'_> {
    fn sort(&self, mut nodes: Sorted<Node>) -> io::Result<Sorted<Item>> {
        let root = nodes.next().expect("every listing has a root")?;
        if root.kind == Type::File || !root.has_children {
            return Err(io::Error::other("the server has no directory there"));
        }
        let mut items = Sorter::new(Scratch::Anywhere);
        let kind = Kind::Dir {
            is_whole: !root.has_nameless_child,
        };
        items.push(Item {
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
                self.tally.skipped(Shown(&path), why);
                Kind::Ignored
            });
            if let Kind::Dir { .. } = kind {
                (dir, depth) = (path.clone(), node.depth);
            }
            bytes += path.as_bytes().len() as u64;
            if bytes > limits::LISTING {
                let most = show::size(limits::LISTING);
                return Err(io::Error::other(format!(
                    "its paths add up to more than {most}"
                )));
            }
            items.push(Item {
                path,
                number: node.number,
                kind,
            })?;
        }
        Ok(items.finish()?)
    }

    fn path(&self, dir: &RelPath, node: &Node) -> Option<RelPath> {
        let Some(name) = &node.name else {
            let why = "it has no name; the PHP server cannot send one that is not UTF-8";
            self.tally
                .skipped(format_args!("an entry of {}", Shown(dir)), why);
            return None;
        };
        // At any depth, a properties file would choose the server for later pulls below it.
        let is_reserved =
            name.eq_ignore_ascii_case(project::FILE.as_bytes()) || Dir::is_temporary_name(name);
        let why = match dir.child(name) {
            Ok(_) if is_reserved => "hsync keeps that name for itself".to_owned(),
            Ok(path) => return Some(path),
            Err(_) if name.contains(&b'/') => "its name has a slash".to_owned(),
            Err(why) => why.to_string(),
        };
        self.tally
            .skipped(format_args!("\"{}\" in {}", Text(name), Shown(dir)), &why);
        None
    }

    fn kind(&self, node: &Node) -> std::result::Result<Kind, &'static str> {
        let file = (node.kind == Type::File)
            .then(|| self.facts(node))
            .transpose()?;
        match (&node.target, file) {
            (Some(target), file) if self.create_links => {
                check_target(target).map(|()| Kind::Link {
                    target: target.clone(),
                    file,
                })
            }
            (_, Some(file)) => Ok(Kind::File(file)),
            (Some(_), None) if !node.has_children => Ok(Kind::Ignored),
            _ if node.kind == Type::Dir => Ok(Kind::Dir {
                is_whole: node.has_children && !node.has_nameless_child,
            }),
            _ => Err("it is no file, directory or link"),
        }
    }

    fn facts(&self, node: &Node) -> std::result::Result<FileFacts, &'static str> {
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
        Ok(FileFacts {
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
