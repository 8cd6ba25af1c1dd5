//! Walks a tree in the order of a listing, holding only the names of the directories that it is in.

use std::io;

use hbackup_proto_core::RelPath;
use rustix::fs::FileType;

use crate::{Anchor, Cursor, Dir, Listed, if_exists, inode};

pub enum Step {
    /// The walk goes into a directory only if `enter` is called now.
    At(RelPath, FileType),
    /// All that is in this entered directory has been visited.
    Leave(RelPath),
    /// This directory holds a name whose path would pass the limit.
    TooLong(RelPath),
}

pub struct Walk {
    cursor: Cursor,
    root: Option<FileType>,
    dir: RelPath,
    inode: u64,
    refused: Option<Listed>,
    pending: Vec<std::vec::IntoIter<Listed>>,
}

impl Walk {
    pub fn new(anchor: &Anchor) -> io::Result<Walk> {
        let root = Some(inode::kind(&anchor.parent.stat(&anchor.name)?));
        Ok(Walk {
            cursor: anchor.cursor(),
            root,
            dir: RelPath::root(),
            inode: 0,
            refused: None,
            pending: Vec::new(),
        })
    }

    /// Goes into the directory that the last step was at, and returns its handle.
    pub fn enter(&mut self, path: &RelPath) -> io::Result<&Dir> {
        let (parent, name) = self.cursor.locate(path)?;
        let (dir, name) = (parent.dir(name)?, name.to_vec());
        self.pending.push(dir.list_fresh(usize::MAX)?.into_iter());
        self.cursor.push(&name, dir);
        self.dir = path.clone();
        self.cursor.dir(path)
    }

    /// The inode number that its directory gives for the name that the last step was at. Some file
    /// systems give none, or not the one that `stat` does.
    pub fn inode(&self) -> u64 {
        self.inode
    }

    /// The name and the type of what the last `TooLong` was about.
    #[doc(hidden)]
    pub fn refused(&self) -> Option<(&[u8], FileType)> {
        self.refused
            .as_ref()
            .map(|listed| (&*listed.name, listed.kind))
    }

    /// Passes over what is left of the directory that was last entered.
    pub fn skip_rest(&mut self) {
        if let Some(rest) = self.pending.last_mut() {
            *rest = Vec::new().into_iter();
        }
    }

    pub fn locate<'a>(&'a mut self, path: &'a RelPath) -> io::Result<(&'a Dir, &'a [u8])> {
        self.cursor.locate(path)
    }

    /// The next step of a walk that enters every directory that is still there.
    pub fn next_entering(&mut self) -> io::Result<Option<Step>> {
        let step = self.next();
        match &step {
            Some(Step::At(path, FileType::Directory)) => drop(if_exists(self.enter(path))?),
            Some(Step::TooLong(_)) => return Err(rustix::io::Errno::NAMETOOLONG.into()),
            _ => {}
        }
        Ok(step)
    }
}

impl Iterator for Walk {
    type Item = Step;

    fn next(&mut self) -> Option<Step> {
        if let Some(kind) = self.root.take() {
            return Some(Step::At(RelPath::root(), kind));
        }
        Some(match self.pending.last_mut()?.next() {
            Some(Listed { name, kind, inode }) => {
                self.inode = inode;
                match self.dir.child(&name) {
                    Ok(path) => Step::At(path, kind),
                    Err(_) => {
                        self.refused = Some(Listed { name, kind, inode });
                        Step::TooLong(self.dir.clone())
                    }
                }
            }
            None => {
                self.pending.pop();
                let parent = self.dir.parent().unwrap_or_default();
                Step::Leave(std::mem::replace(&mut self.dir, parent))
            }
        })
    }
}

impl Anchor {
    /// Removes the whole tree. One that is already gone is no error.
    pub fn remove(&self) -> io::Result<()> {
        let Some(mut walk) = if_exists(Walk::new(self))? else {
            return Ok(());
        };
        while let Some(step) = walk.next_entering()? {
            match step {
                Step::At(_, FileType::Directory) | Step::TooLong(_) => {}
                Step::At(path, _) => walk
                    .locate(&path)
                    .and_then(|(dir, name)| dir.remove(name))?,
                Step::Leave(path) => {
                    let (dir, name) = walk.locate(&path)?;
                    if !dir.remove_dir_if_empty(name)? {
                        return Err(rustix::io::Errno::NOTEMPTY.into());
                    }
                }
            }
        }
        Ok(())
    }

    /// Flushes every directory of the tree, for file systems where `syncfs` does not.
    pub fn sync_dirs(&self) -> io::Result<()> {
        let mut walk = Walk::new(self)?;
        while let Some(step) = walk.next() {
            if let Step::At(path, FileType::Directory) = step {
                walk.enter(&path)?.sync()?;
            }
        }
        Ok(())
    }
}
