//! Turns the server's nodes into entries. A server is not trusted: each name that it sends becomes
//! part of a `RelPath` here, or goes no further.

use hbackup_os_core::{Dir, Scratch, Sorted, Sorter};
use hbackup_proto_core::RelPath;
use hbackup_proto_core::limits::{FILE, TARGET};
use hbackup_proto_core::show::Text;

use super::{RemoteEntry, RemoteFile, RemoteKind};
use crate::clone::PROPERTIES_FILE;
use crate::error::{AnswerError, SkipReason};
use crate::limits;
use crate::log::{PullLog, ShownPath};
use crate::nodes::{ListedNode, NodeType};
use crate::php::TimeUnit;

pub(super) struct NodeChecker<'a> {
    /// Whether a symlink stays one, and is not replaced by what is behind it.
    pub(super) create_links: bool,
    pub(super) time_unit: TimeUnit,
    pub(super) log: &'a PullLog,
}

impl NodeChecker<'_> {
    /// Takes the nodes with parents before their children, and returns the entries by path.
    pub(super) fn check_and_sort(
        &self,
        mut nodes: Sorted<ListedNode>,
    ) -> Result<Sorted<RemoteEntry>, AnswerError> {
        let root = nodes.next().expect("every listing has a root")?;
        let root = root_entry(&root)?;
        let mut entries = Sorter::new(Scratch::Anywhere);
        entries.push(root)?;

        // The deepest directory that was accepted on the way to the present node.
        let mut dir = RelPath::root();
        let mut dir_depth = 0;
        let mut path_bytes = 0;
        for node in nodes {
            let node = node?;
            if node.depth > dir_depth + 1 {
                // It is below a node that was not accepted as a directory.
                continue;
            }
            while dir_depth >= node.depth {
                dir = dir.parent().unwrap_or_default();
                dir_depth -= 1;
            }
            let Some(entry) = self.entry(&dir, &node) else {
                continue;
            };
            if let RemoteKind::Dir { .. } = entry.kind {
                dir = entry.path.clone();
                dir_depth = node.depth;
            }
            path_bytes += entry.path.as_bytes().len() as u64;
            if path_bytes > limits::LARGEST_LISTING {
                return Err(AnswerError::PathsTooLong);
            }
            entries.push(entry)?;
        }
        Ok(entries.finish()?)
    }

    /// The entry for a node in `dir`. A node that cannot be used is logged as skipped. It still has
    /// an entry if its name is valid, so that the local file of that name is not deleted.
    fn entry(&self, dir: &RelPath, node: &ListedNode) -> Option<RemoteEntry> {
        let Some(name) = &node.name else {
            let what = format_args!("an entry of {}", ShownPath(dir));
            self.log.skipped(what, SkipReason::Nameless);
            return None;
        };
        let path = match checked_path(dir, name) {
            Ok(path) => path,
            Err(reason) => {
                let what = format_args!("\"{}\" in {}", Text(name), ShownPath(dir));
                self.log.skipped(what, reason);
                return None;
            }
        };
        let kind = match self.kind(node) {
            Ok(kind) => kind,
            Err(reason) => {
                self.log.skipped(ShownPath(&path), reason);
                RemoteKind::Ignored
            }
        };
        Some(RemoteEntry {
            path,
            number: node.number,
            kind,
        })
    }

    fn kind(&self, node: &ListedNode) -> Result<RemoteKind, SkipReason> {
        let file = match node.kind {
            NodeType::File => Some(self.file(node)?),
            NodeType::Dir | NodeType::Unknown => None,
        };
        if self.create_links
            && let Some(target) = &node.target
        {
            check_target(target)?;
            let target = target.clone();
            return Ok(RemoteKind::Link { target, file });
        }
        if let Some(file) = file {
            return Ok(RemoteKind::File(file));
        }
        if node.target.is_some() && !node.has_children {
            // It is a link that is not to be made, and there is nothing behind it to copy.
            return Ok(RemoteKind::Ignored);
        }
        if node.kind != NodeType::Dir {
            return Err(SkipReason::UnknownType);
        }
        Ok(directory(node))
    }

    fn file(&self, node: &ListedNode) -> Result<RemoteFile, SkipReason> {
        // A negative size turns into one that is too large.
        let size = node.size.map(|size| size as u64);
        if size.is_some_and(|size| size > FILE) {
            return Err(SkipReason::InvalidSize);
        }
        Ok(RemoteFile {
            size,
            mtime: node.modified.map(|time| self.time_unit.to_mtime(time)),
            mode: node.mode,
        })
    }
}

fn root_entry(root: &ListedNode) -> Result<RemoteEntry, AnswerError> {
    if root.kind == NodeType::File || !root.has_children {
        return Err(AnswerError::NoDirectory);
    }
    Ok(RemoteEntry {
        path: RelPath::root(),
        number: 0,
        kind: directory(root),
    })
}

fn directory(node: &ListedNode) -> RemoteKind {
    RemoteKind::Dir {
        is_fully_listed: node.has_children && !node.has_nameless_child,
    }
}

/// The path of `name` in `dir`, if a server may use that name.
fn checked_path(dir: &RelPath, name: &[u8]) -> Result<RelPath, SkipReason> {
    // At any depth, a properties file would choose the server for later pulls below it.
    let is_reserved =
        name.eq_ignore_ascii_case(PROPERTIES_FILE.as_bytes()) || Dir::is_temporary_name(name);
    match dir.child(name) {
        Ok(_) if is_reserved => Err(SkipReason::ReservedName),
        Ok(path) => Ok(path),
        Err(_) if name.contains(&b'/') => Err(SkipReason::SlashInName),
        Err(error) => Err(SkipReason::InvalidName(error)),
    }
}

/// Refuses a target that could lead out of the folder. A pull follows no link, but other programs
/// will. Counting each `..` against the link's depth would not do, since one link can lead through
/// another. No known server lists such a target anyway.
fn check_target(target: &[u8]) -> Result<(), SkipReason> {
    if target.is_empty() || target.len() > TARGET || target.contains(&0) {
        return Err(SkipReason::InvalidTarget);
    }
    let mut components = target.split(|&byte| byte == b'/');
    if target.starts_with(b"/") || components.any(|component| component == b"..") {
        return Err(SkipReason::EscapingTarget);
    }
    Ok(())
}
