//! The entries of an open backup: from its manifest, or from its tree where it has none.

use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::manifest::{Entries, Manifest};
use hbackup_proto_core::{Entry, RelPath};

use super::PlainBackup;
use super::tree_listing::TreeListing;
use crate::{Error, Result};

/// Which entries of a backup are wanted.
#[derive(Clone, Copy)]
pub(super) enum Wanted<'a> {
    One(&'a RelPath),
    /// The directory itself, and what is directly in it from the name `from` on.
    Children {
        dir: &'a RelPath,
        from: &'a [u8],
    },
    /// Sorted, and none within another.
    Subtrees(&'a [RelPath]),
    /// `top`, and what is in each directory from there down that `enters` accepts.
    Below {
        top: &'a RelPath,
        enters: &'a (dyn Fn(&RelPath) -> bool + Sync),
    },
}

impl Wanted<'_> {
    pub(super) fn admits(self, path: &RelPath) -> bool {
        match self {
            Wanted::One(one) => path == one,
            Wanted::Below { top, .. } => path.is_within(top),
            Wanted::Children { dir, from } => {
                path == dir || (path.parent().as_ref() == Some(dir) && path.file_name() >= from)
            }
            Wanted::Subtrees(tops) => {
                let after = tops.partition_point(|top| top <= path);
                tops[..after].last().is_some_and(|top| path.is_within(top))
                    || tops.get(after).is_some_and(|top| top.is_within(path))
            }
        }
    }

    /// Whether anything below the directory `path` is wanted.
    pub(super) fn enters(self, path: &RelPath) -> bool {
        match self {
            Wanted::One(one) => one != path && one.is_within(path),
            Wanted::Children { dir, .. } => dir.is_within(path),
            Wanted::Subtrees(_) => self.admits(path),
            Wanted::Below { top, enters } if path.is_within(top) => enters(path),
            Wanted::Below { top, .. } => top.is_within(path),
        }
    }

    /// A path before which nothing after `path` is wanted; `None` if nothing after it is.
    pub(super) fn resumes(self, path: &RelPath) -> Option<RelPath> {
        match self {
            Wanted::One(one) => (path < one).then(|| one.clone()),
            Wanted::Children { dir, .. } if path < dir => Some(dir.clone()),
            Wanted::Children { dir, from } => path
                .is_within(dir)
                .then(|| dir.child(from).unwrap_or_default()),
            Wanted::Below { top, .. } => (path < top || path.is_within(top)).then(|| top.clone()),
            Wanted::Subtrees(_) if self.admits(path) => Some(RelPath::root()),
            Wanted::Subtrees(tops) => tops.iter().find(|top| *top > path).map(|_| RelPath::root()),
        }
    }
}

type Listing<'a> = Box<dyn Iterator<Item = Result<Entry>> + Send + 'a>;

impl PlainBackup {
    /// The entry at `path`. In a tree without a manifest, a file is hashed if `hashed` is set.
    pub fn entry(&self, path: &RelPath, hashed: bool) -> Result<Option<Entry>> {
        let Some((manifest, record)) = self.manifest.as_ref().zip(self.record()) else {
            return self.listing(Wanted::One(path), hashed)?.next().transpose();
        };
        // Paths that are asked for in order cost one pass over the manifest between them.
        let onward = self.lookup.lock().take().filter(|(last, _)| last < path);
        let mut entries = onward.map_or_else(|| manifest.entries(), |(_, entries)| entries);
        let found = entries.find_path(path).map_err(|cause| Error::Manifest {
            name: record.manifest,
            cause,
        })?;
        *self.lookup.lock() = Some((path.clone(), entries));
        Ok(found)
    }

    /// The entry `dir` and then what is directly in it, from the name `from` on. No file is hashed.
    pub fn children<'a>(&'a self, dir: &'a RelPath, from: &'a [u8]) -> Result<Listing<'a>> {
        self.listing(Wanted::Children { dir, from }, false)
    }

    /// `tops`, all below them and the directories above them. They must be sorted, with none within
    /// another. An `Error::Damaged` stands for one entry, and the listing goes on after it.
    pub fn subtrees<'a>(&'a self, tops: &'a [RelPath], hashed: bool) -> Result<Listing<'a>> {
        self.listing(Wanted::Subtrees(tops), hashed)
    }

    /// `top` and all below it, less what is in the directories that `enters` refuses. No file is
    /// hashed.
    pub fn below<'a>(
        &'a self,
        top: &'a RelPath,
        enters: &'a (dyn Fn(&RelPath) -> bool + Sync),
    ) -> Result<Listing<'a>> {
        self.listing(Wanted::Below { top, enters }, false)
    }

    fn listing<'a>(&'a self, wanted: Wanted<'a>, hashed: bool) -> Result<Listing<'a>> {
        if let Some((manifest, record)) = self.manifest.as_ref().zip(self.record()) {
            let (mut entries, name) = (Some(Manifest::entries(manifest)), record.manifest);
            let next =
                std::iter::from_fn(move || next_in_manifest(&mut entries, wanted).transpose());
            return Ok(Box::new(next.map(move |entry| {
                entry.map_err(|cause| Error::Manifest { name, cause })
            })));
        }
        let mut tree_listing = TreeListing::new(self, hashed)?;
        Ok(Box::new(std::iter::from_fn(move || {
            tree_listing.next(wanted)
        })))
    }
}

fn next_in_manifest(
    reader: &mut Option<Entries>,
    wanted: Wanted<'_>,
) -> std::result::Result<Option<Entry>, hbackup_proto_core::manifest::Error> {
    while let Some(entries) = reader
        && let Some(entry) = entries.next().transpose()?
    {
        let here = entry.path();
        let passed = entry.is_dir() && !wanted.enters(here);
        match wanted.resumes(here) {
            Some(goal) if passed || goal > *here => {
                entries.skip_while_path(|path| {
                    *path < goal || path < here || (passed && path.is_within(here))
                })?;
            }
            Some(_) => {}
            None => *reader = None,
        }
        if wanted.admits(here) {
            return Ok(Some(entry));
        }
    }
    Ok(None)
}
