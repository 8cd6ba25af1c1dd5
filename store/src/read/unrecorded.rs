//! Finds what lies under `data/` outside every recorded tree, which is what the original and its
//! protocol have stored.

use std::collections::HashSet;

use hbackup_os_core::inode;
use hbackup_proto_core::{Record, RelPath};

use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::litter::holds_litter;
use crate::disk::markers::Markers;
use crate::disk::trees;
use crate::disk::trees::key::TreeKey;
use crate::disk::trees::walk::{Found, TreeWalk};

/// Yields the topmost paths under `data/` that neither are nor lead to a recorded tree.
pub(crate) struct UnrecordedPaths {
    known: KnownTrees,
    markers: Markers,
    walk: TreeWalk,
}

impl UnrecordedPaths {
    /// A tree counts as recorded if it has a marker, or is the tree of one of `records`.
    pub(crate) fn new(layout: &Layout, records: &[Record]) -> Result<UnrecordedPaths> {
        let mut known = KnownTrees::default();
        Markers::open(layout)?.visit(|marker| -> Result<()> {
            if let Ok(marker) = marker {
                known.add(&marker.first.tree);
            }
            Ok(())
        })?;
        for record in records {
            known.add(&record.tree);
        }
        Ok(UnrecordedPaths {
            known,
            markers: Markers::open(layout)?,
            walk: TreeWalk::new(Some(&layout.data()))?,
        })
    }
}

impl Iterator for UnrecordedPaths {
    type Item = RelPath;

    fn next(&mut self) -> Option<RelPath> {
        loop {
            let node = self.walk.next()?;
            let path = node.path;
            let key = TreeKey::of(&path);
            // A tree that was published just now is not known, but has its marker.
            let is_tree =
                self.known.trees.contains(&key) || self.markers.has(&path).unwrap_or(false);
            if node.found.is_dir() {
                let may_lead_to_tree =
                    path.is_root() || self.known.above.contains(&key) || path.starts_like_an_id();
                if may_lead_to_tree && !is_tree {
                    continue;
                }
                self.walk.skip_dir();
            }
            if !is_tree && !path.is_root() {
                return Some(path);
            }
        }
    }
}

/// The recorded trees, as they were when a walk began.
#[derive(Default)]
struct KnownTrees {
    trees: HashSet<TreeKey>,
    /// The directories above them. Those above a dated tree are left out, since their paths show
    /// what they are.
    above: HashSet<TreeKey>,
}

impl KnownTrees {
    fn add(&mut self, tree: &RelPath) {
        self.trees.insert(TreeKey::of(tree));
        if let Some(parent) = tree.parent()
            && !parent.starts_like_an_id()
        {
            for prefix in parent.prefixes() {
                self.above.insert(TreeKey::of(&prefix));
            }
        }
    }
}

/// Returns up to `most` of the unrecorded paths that hold a file or a link which is no litter.
pub(super) fn with_content(
    layout: &Layout,
    records: &[Record],
    most: usize,
) -> Result<Vec<RelPath>> {
    let markers = Markers::open(layout)?;
    let has_content = |top: &RelPath| {
        if holds_only_litter(layout, top) {
            return false;
        }
        let Some(file) = first_file(layout, top) else {
            return false;
        };
        // A directory may lead to a tree that has been published since the walk began.
        !matches!(markers.enclosing_tree(&file), Ok(Some(_)))
    };
    let tops = UnrecordedPaths::new(layout, records)?;
    Ok(tops.filter(has_content).take(most).collect())
}

/// Returns the first path at or below `top` that is no directory.
fn first_file(layout: &Layout, top: &RelPath) -> Option<RelPath> {
    let mut walk = walk_from(layout, top)?;
    while let Ok(Some(node)) = walk.try_next() {
        if !node.found.is_dir() {
            return top.join(&node.path).ok();
        }
    }
    None
}

/// Says whether there is litter at `top`, a path below `data/`, and nothing else but directories.
///
/// What the text protocol has stored under a name of litter is content like any other. It is told
/// apart by being a link to its object.
pub(crate) fn holds_only_litter(layout: &Layout, top: &RelPath) -> bool {
    let Some(mut walk) = walk_from(layout, top) else {
        return false;
    };
    let mut has_litter = false;
    loop {
        let node = match walk.try_next() {
            Ok(Some(node)) => node,
            Ok(None) => return has_litter,
            Err(_) => return false,
        };
        let is_named_as_litter = holds_litter(top) || holds_litter(&node.path);
        has_litter |= is_named_as_litter;
        let is_content = match node.found {
            Found::Dir => false,
            Found::File if is_named_as_litter => {
                let stat = walk.stat(&node.path);
                stat.is_ok_and(|stat| inode::links(&stat) > 1)
            }
            _ => !is_named_as_litter,
        };
        if is_content {
            return false;
        }
    }
}

/// Starts a walk at `top` below `data/`. It returns `None` if that cannot be opened.
fn walk_from(layout: &Layout, top: &RelPath) -> Option<TreeWalk> {
    let tree = trees::locate(layout, top).ok()?;
    TreeWalk::spooling(tree.as_ref()).ok()
}
