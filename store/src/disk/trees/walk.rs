//! Reads a tree as it is on disk, to compare it with a manifest or to stand in for one.

use std::io;

use hbackup_os_core::{
    Anchor, Context, Dir, FileType, SpoolError, Stat, Step, Walk, if_exists, inode,
};
use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::{Entry, Kind, RelPath};

use crate::Result;
use crate::disk::objects::Object;

/// What a name in a tree has turned out to be.
pub enum Found {
    Dir,
    File,
    /// A symlink, with its target.
    Symlink(Vec<u8>),
    /// A FIFO, socket or device, which hbackup never puts there.
    Other,
    /// A directory that cannot be listed, or a symlink that cannot be read.
    Unreadable(io::Error),
}

impl Found {
    /// Says whether it is of the entry's type and, for a symlink, has its target.
    pub fn fits(&self, entry: &Entry) -> bool {
        match self {
            Found::Dir => matches!(entry.kind, Kind::Dir),
            Found::File => matches!(entry.kind, Kind::File { .. }),
            Found::Symlink(found) => {
                matches!(&entry.kind, Kind::Symlink { target } if target == found)
            }
            Found::Other | Found::Unreadable(_) => false,
        }
    }

    pub(crate) fn is_dir(&self) -> bool {
        matches!(self, Found::Dir)
    }
}

/// One name in a tree on disk.
pub struct Node {
    /// Its path from the root of the tree.
    pub path: RelPath,
    pub found: Found,
    /// A file's device and inode, as its directory lists them. Where they are those of an object,
    /// it is that object. Where they are not, only `stat` can tell.
    pub listed: Option<(u64, u64)>,
}

impl Placed for Node {
    fn path(&self) -> &RelPath {
        &self.path
    }
}

/// Yields the names of a tree, in the order of a listing. It enters each directory as it yields it.
pub struct TreeWalk {
    /// It is `None` for a missing tree.
    walk: Option<Walk>,
    /// The device of all the directories so far, if they have only one.
    device: Option<u64>,
}

impl TreeWalk {
    /// Starts at the root of `tree`. A tree that is `None` or missing has no names.
    pub fn new(tree: Option<&Anchor>) -> Result<TreeWalk> {
        let walk = match tree {
            Some(tree) => if_exists(Walk::new(tree)).doing("open", "a tree")?,
            None => None,
        };
        Ok(TreeWalk { walk, device: None })
    }

    /// As `new`, in memory that does not grow with a directory. The names must then be taken with
    /// `try_next`.
    #[doc(hidden)]
    pub fn spooling(tree: Option<&Anchor>) -> Result<TreeWalk> {
        let mut tree_walk = TreeWalk::new(tree)?;
        tree_walk.walk = tree_walk.walk.map(Walk::spooling);
        Ok(tree_walk)
    }

    /// Takes the next name. It fails only if a temporary file cannot be read, which ends the walk.
    #[doc(hidden)]
    pub fn try_next(&mut self) -> Result<Option<Node>> {
        while let Some(walk) = &mut self.walk {
            match walk.try_next() {
                Ok(Some(Step::At(path, kind))) => return Ok(Some(self.node(path, kind))),
                Ok(Some(Step::Leave(_) | Step::TooLong(_))) => {}
                Ok(None) => break,
                Err(error) => {
                    self.walk = None;
                    return Err(SpoolError::File(error).into());
                }
            }
        }
        Ok(None)
    }

    fn node(&mut self, path: RelPath, kind: FileType) -> Node {
        let found = self.examine(&path, kind).unwrap_or_else(Found::Unreadable);
        let listed = match found {
            Found::File => self.listed_identity(),
            _ => None,
        };
        Node {
            path,
            found,
            listed,
        }
    }

    /// Passes over what is in the directory that was just yielded.
    pub(crate) fn skip_dir(&mut self) {
        if let Some(walk) = &mut self.walk {
            walk.skip_rest();
        }
    }

    /// Examines a path of the tree. That is cheapest for the one that was just yielded.
    pub fn stat(&mut self, path: &RelPath) -> io::Result<Stat> {
        let (dir, name) = self.locate(path)?;
        dir.stat(name)
    }

    /// Opens a path of the tree. It returns `None` if that is no regular file.
    pub(crate) fn open(&mut self, path: &RelPath) -> io::Result<Option<Object>> {
        let (dir, name) = self.locate(path)?;
        Object::open(dir, name)
    }

    fn locate<'a>(&'a mut self, path: &'a RelPath) -> io::Result<(&'a Dir, &'a [u8])> {
        match &mut self.walk {
            Some(walk) => walk.locate(path),
            None => Err(io::ErrorKind::NotFound.into()),
        }
    }

    /// Enters a directory, or reads a symlink's target.
    fn examine(&mut self, path: &RelPath, kind: FileType) -> io::Result<Found> {
        match kind {
            FileType::Directory => {
                self.enter(path)?;
                Ok(Found::Dir)
            }
            FileType::RegularFile => Ok(Found::File),
            FileType::Symlink => {
                let (dir, name) = self.locate(path)?;
                Ok(Found::Symlink(dir.read_link(name)?))
            }
            _ => Ok(Found::Other),
        }
    }

    fn enter(&mut self, path: &RelPath) -> io::Result<()> {
        let walk = self.walk.as_mut().ok_or(io::ErrorKind::NotFound)?;
        let stat = inode::stat(walk.enter(path)?)?;
        let device = inode::device(&stat);
        if path.is_root() {
            self.device = Some(device);
        } else if self.device != Some(device) {
            self.device = None;
        }
        Ok(())
    }

    /// Returns the device and inode of the name that was just reached, if its directory tells them.
    fn listed_identity(&self) -> Option<(u64, u64)> {
        Some((self.device?, self.walk.as_ref()?.inode()))
    }
}

impl Iterator for TreeWalk {
    type Item = Node;

    fn next(&mut self) -> Option<Node> {
        self.try_next()
            .expect("a walk that is spooling is not used as an iterator")
    }
}
