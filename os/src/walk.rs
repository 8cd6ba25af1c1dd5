//! Walks a tree in the order of a listing. It holds only the names of the directories that it is
//! in, so its memory does not grow with the tree.

use std::io;

use hbackup_proto_core::RelPath;
use rustix::fs::FileType;
use rustix::io::Errno;

use crate::dir::MOST_NAMES_IN_MEMORY;
use crate::{Anchor, Cursor, Dir, Listed, SortedNames, if_exists, inode};

/// What a walk has come to.
pub enum Step {
    /// It is at a name of this type. If that is a directory, the walk goes into it only if `enter`
    /// is called before the next step.
    At(RelPath, FileType),
    /// All that is in this directory, which was entered, has been visited.
    Leave(RelPath),
    /// This directory holds a name whose path would be longer than a `RelPath` may be.
    TooLong(RelPath),
}

/// Yields a step for the root of a tree, and then for the names in each directory that is entered.
/// A directory is listed once, when it is entered, so a name may be gone by the time of its step.
pub struct Walk {
    cursor: Cursor,
    /// The type of the root, until its step has been taken.
    root: Option<FileType>,
    /// The directory that the walk is in.
    dir: RelPath,
    /// The names that are left in each directory that the walk is in, from the root down.
    unvisited: Vec<SortedNames>,
    /// The names of a directory that has more than this are sorted in temporary files.
    most_names_in_memory: usize,
    /// The inode number of the name that the last step was at.
    last_inode: u64,
    /// The name that the last `TooLong` was about.
    last_refused: Option<Listed>,
}

impl Walk {
    /// Starts at the root of `anchor`. It fails if that does not exist.
    pub fn new(anchor: &Anchor) -> io::Result<Walk> {
        let root = anchor.parent.stat(&anchor.name)?;
        Ok(Walk {
            cursor: anchor.cursor(),
            root: Some(inode::kind(&root)),
            dir: RelPath::root(),
            unvisited: Vec::new(),
            most_names_in_memory: usize::MAX,
            last_inode: 0,
            last_refused: None,
        })
    }

    /// Keeps the memory from growing with a directory too. A step can then fail, so the steps must
    /// be taken with `try_next` or `next_entering`.
    #[doc(hidden)]
    pub fn spooling(mut self) -> Walk {
        self.most_names_in_memory = MOST_NAMES_IN_MEMORY;
        self
    }

    /// Takes the next step. It fails only if a temporary file cannot be read, and the walk must
    /// then be given up.
    #[doc(hidden)]
    pub fn try_next(&mut self) -> io::Result<Option<Step>> {
        if let Some(kind) = self.root.take() {
            return Ok(Some(Step::At(RelPath::root(), kind)));
        }
        let Some(names) = self.unvisited.last_mut() else {
            return Ok(None);
        };
        let step = match names.try_next()? {
            Some(listed) => self.visit(listed),
            None => self.leave(),
        };
        Ok(Some(step))
    }

    /// Goes into the directory that the last step was at, and returns its handle. If it cannot be
    /// opened or listed, the walk can go on as if this had not been called.
    pub fn enter(&mut self, path: &RelPath) -> io::Result<&Dir> {
        let (parent, name) = self.cursor.locate(path)?;
        let dir = parent.dir_without_atime(name)?;
        // The name borrows from the cursor, which is about to change.
        let name = name.to_vec();
        let names = SortedNames::read(&dir, self.most_names_in_memory)?;
        self.unvisited.push(names);
        self.cursor.push(&name, dir);
        self.dir = path.clone();
        self.cursor.dir(path)
    }

    /// The inode number that its directory gives for the name that the last step was at. Some file
    /// systems give none, or not the one that `stat` does.
    pub fn inode(&self) -> u64 {
        self.last_inode
    }

    /// The name and the type of what the last `TooLong` was about.
    #[doc(hidden)]
    pub fn refused(&self) -> Option<(&[u8], FileType)> {
        let listed = self.last_refused.as_ref()?;
        Some((&listed.name, listed.kind))
    }

    /// Passes over what is left of the directory that the walk is in. The next step leaves it.
    pub fn skip_rest(&mut self) {
        if let Some(rest) = self.unvisited.last_mut() {
            *rest = SortedNames::default();
        }
    }

    /// As `Cursor::locate`. For the path of the last step it mostly needs no system call.
    pub fn locate<'a>(&'a mut self, path: &'a RelPath) -> io::Result<(&'a Dir, &'a [u8])> {
        self.cursor.locate(path)
    }

    /// Takes the next step, and enters the directory that it is at unless that has vanished. It
    /// fails with `ENAMETOOLONG` in place of a `TooLong`.
    pub fn next_entering(&mut self) -> io::Result<Option<Step>> {
        let step = self.try_next()?;
        match &step {
            Some(Step::At(path, FileType::Directory)) => {
                if_exists(self.enter(path))?;
            }
            Some(Step::TooLong(_)) => return Err(Errno::NAMETOOLONG.into()),
            _ => {}
        }
        Ok(step)
    }

    fn visit(&mut self, listed: Listed) -> Step {
        self.last_inode = listed.inode;
        match self.dir.child(&listed.name) {
            Ok(path) => Step::At(path, listed.kind),
            Err(_) => {
                self.last_refused = Some(listed);
                Step::TooLong(self.dir.clone())
            }
        }
    }

    fn leave(&mut self) -> Step {
        self.unvisited.pop();
        let parent = self.dir.parent().unwrap_or_default();
        let left = std::mem::replace(&mut self.dir, parent);
        Step::Leave(left)
    }
}

impl Iterator for Walk {
    type Item = Step;

    fn next(&mut self) -> Option<Step> {
        self.try_next()
            .expect("a walk that is spooling is not used as an iterator")
    }
}

impl Anchor {
    /// Removes the whole tree. One that is already gone is no error. It fails with `ENOTEMPTY` if a
    /// name is added to a directory that it is emptying.
    pub fn remove(&self) -> io::Result<()> {
        let Some(walk) = if_exists(Walk::new(self))? else {
            return Ok(());
        };
        let mut walk = walk.spooling();
        while let Some(step) = walk.next_entering()? {
            match step {
                // A directory is removed when the walk leaves it.
                Step::At(_, FileType::Directory) | Step::TooLong(_) => {}
                Step::At(path, _) => {
                    let (dir, name) = walk.locate(&path)?;
                    dir.remove(name)?;
                }
                Step::Leave(path) => {
                    let (dir, name) = walk.locate(&path)?;
                    if !dir.remove_dir_if_empty(name)? {
                        return Err(Errno::NOTEMPTY.into());
                    }
                }
            }
        }
        Ok(())
    }

    /// Flushes every directory of the tree, for file systems where `syncfs` does not.
    pub fn sync_dirs(&self) -> io::Result<()> {
        let mut walk = Walk::new(self)?.spooling();
        while let Some(step) = walk.try_next()? {
            if let Step::At(path, FileType::Directory) = step {
                walk.enter(&path)?.sync()?;
            }
        }
        Ok(())
    }
}
