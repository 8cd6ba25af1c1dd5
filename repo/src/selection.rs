//! Which entries of a backup are wanted, and how to find them without reading the others.

use hbackup_proto_core::manifest::{self, Manifest};
use hbackup_proto_core::{Entry, RelPath, Sha256};

use crate::{Error, Result};

static ROOT: [RelPath; 1] = [RelPath::root()];

/// A part of a backup's listing.
#[derive(Clone, Copy)]
pub enum Selection<'a> {
    /// The entry at this path.
    One(&'a RelPath),
    /// The entry `dir`, and what is directly in it from the name `from` on.
    Children { dir: &'a RelPath, from: &'a [u8] },
    /// These paths, all below them, and the directories above them. They must be sorted, with none
    /// within another.
    Subtrees(&'a [RelPath]),
    /// The entry `top`, and what is in each directory from there down that `enters` accepts.
    Below {
        top: &'a RelPath,
        enters: &'a (dyn Fn(&RelPath) -> bool + Sync),
    },
}

impl<'a> Selection<'a> {
    /// Every entry.
    pub fn all() -> Selection<'a> {
        Selection::Subtrees(&ROOT)
    }

    /// Whether the entry at `path` is wanted, if the directory that holds it has been entered.
    pub fn includes(self, path: &RelPath) -> bool {
        match self {
            Selection::One(one) => path == one,
            Selection::Below { top, .. } => path.is_within(top),
            Selection::Children { dir, from } => {
                path == dir || (path.parent().as_ref() == Some(dir) && path.file_name() >= from)
            }
            Selection::Subtrees(tops) => {
                // Only the tops on either side of the path can hold it, or lie within it.
                let (before, after) = tops.split_at(tops.partition_point(|top| top <= path));
                let is_below_a_top = before.last().is_some_and(|top| path.is_within(top));
                is_below_a_top || after.first().is_some_and(|top| top.is_within(path))
            }
        }
    }

    /// Whether anything below the directory `path` is wanted.
    pub fn enters(self, path: &RelPath) -> bool {
        match self {
            Selection::One(one) => one != path && one.is_within(path),
            Selection::Children { dir, .. } => dir.is_within(path),
            Selection::Subtrees(_) => self.includes(path),
            Selection::Below { top, enters } if path.is_within(top) => enters(path),
            Selection::Below { top, .. } => top.is_within(path),
        }
    }

    /// Where a listing that has reached `path` may skip to: nothing between the two is wanted. The
    /// result need not lie ahead. It is `None` if nothing after `path` is wanted at all.
    pub fn resume_after(self, path: &RelPath) -> Option<RelPath> {
        match self {
            Selection::One(one) if path < one => Some(one.clone()),
            Selection::Children { dir, .. } if path < dir => Some(dir.clone()),
            Selection::Children { dir, from } if path.is_within(dir) => {
                Some(dir.child(from).unwrap_or_default())
            }
            Selection::Below { top, .. } if path < top || path.is_within(top) => Some(top.clone()),
            Selection::Subtrees(tops) if self.includes(path) || tops.last() > Some(path) => {
                Some(RelPath::root())
            }
            _ => None,
        }
    }

    /// The selected entries of the manifest `name`.
    pub fn of_manifest(
        self,
        manifest: &Manifest,
        name: Sha256,
    ) -> impl Iterator<Item = Result<Entry>> + Send + use<'a> {
        SelectedEntries {
            selection: self,
            name,
            rest: Some(manifest.entries()),
        }
    }
}

struct SelectedEntries<'a> {
    selection: Selection<'a>,
    name: Sha256,
    /// It is `None` once nothing more is wanted.
    rest: Option<manifest::Entries>,
}

impl SelectedEntries<'_> {
    fn next_entry(&mut self) -> std::result::Result<Option<Entry>, manifest::Error> {
        while let Some(rest) = &mut self.rest
            && let Some(entry) = rest.next()
        {
            let entry = entry?;
            let here = &entry.path;
            let skips_directory = entry.is_dir() && !self.selection.enters(here);
            match self.selection.resume_after(here) {
                // The manifest's index lets this jump over whole frames.
                Some(goal) if skips_directory || goal > *here => rest.skip_while_path(|path| {
                    *path < goal || path < here || (skips_directory && path.is_within(here))
                })?,
                Some(_) => {}
                None => self.rest = None,
            }
            if self.selection.includes(here) {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }
}

impl Iterator for SelectedEntries<'_> {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Result<Entry>> {
        match self.next_entry() {
            Ok(entry) => entry.map(Ok),
            Err(cause) => Some(Err(Error::Manifest {
                name: self.name,
                cause,
            })),
        }
    }
}
