//! The one way to reach a path inside a tree: from a directory handle, one component at a time. So
//! no symlink is followed, and a path can be of any depth.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use hbackup_proto_core::RelPath;

use crate::{Dir, descriptors};

/// How many directories a cursor keeps open. To reach one above those, it starts again at the root.
/// A command may have a cursor on each of some 16 threads, at both ends of a connection, so each
/// gets only a small part of the descriptors.
static MOST_OPEN_DIRECTORIES: LazyLock<usize> = LazyLock::new(|| descriptors::allowance(60, 16));

/// The root of a tree, as a name in an open directory. It is held in this way because the root may
/// be a file or a symlink, or not exist yet.
#[derive(Clone, Debug)]
pub struct Anchor {
    /// The directory that holds the root. Its handle may be good only for passing through.
    pub parent: Arc<Dir>,
    /// The root's name in `parent`. It is `.` if the root is that directory itself.
    pub name: Arc<[u8]>,
}

impl Anchor {
    /// The tree whose root is `name` in `parent`.
    pub fn new(parent: Arc<Dir>, name: &[u8]) -> Anchor {
        Anchor {
            parent,
            name: name.into(),
        }
    }

    /// The tree whose root is `dir` itself.
    pub fn of(dir: Arc<Dir>) -> Anchor {
        Anchor::new(dir, b".")
    }

    /// The tree at a path that the user gave. Symlinks on the way there are followed. One at the
    /// end is followed only if a slash comes after it.
    pub fn at(path: &Path) -> io::Result<Anchor> {
        // `Path` ignores a final `/` or `/.`, so only the bytes show whether the name is the end.
        if let Some(parent) = path.parent()
            && let Some(name) = path.file_name()
            && path.as_os_str().as_bytes().ends_with(name.as_bytes())
        {
            let parent = if parent.as_os_str().is_empty() {
                Dir::open_to_pass(Path::new("."))?
            } else {
                Dir::open_to_pass(parent)?
            };
            return Ok(Anchor::new(Arc::new(parent), name.as_bytes()));
        }
        let root = Dir::open_to_pass(path)?;
        Ok(Anchor::of(Arc::new(root)))
    }

    /// The tree at `path` inside this one. The directory that holds it must exist.
    pub fn below(&self, path: &RelPath) -> io::Result<Anchor> {
        let Some(parent_path) = path.parent() else {
            return Ok(self.clone());
        };
        let mut cursor = self.cursor();
        // The cursor only lends its handle, so the new anchor needs one of its own.
        let parent = cursor.dir(&parent_path)?.dir(b".")?;
        Ok(Anchor::new(Arc::new(parent), path.file_name()))
    }

    /// A cursor for this tree. It opens nothing until it is used.
    pub fn cursor(&self) -> Cursor {
        Cursor {
            anchor: self.clone(),
            levels: Vec::new(),
            reached: Vec::new(),
            is_at_reached: false,
        }
    }
}

/// Reaches paths below an anchor. It keeps the directories of the last path open, so that paths in
/// sorted order cost little.
pub struct Cursor {
    anchor: Anchor,
    /// The directories of the last path, from the root down.
    levels: Vec<CursorLevel>,
    /// The path of the directory that was last asked for, and whether the cursor is still there.
    /// Most paths are in the same directory as the one before.
    reached: Vec<u8>,
    is_at_reached: bool,
}

/// One directory on a cursor's path.
struct CursorLevel {
    name: Box<[u8]>,
    /// It is `None` once the cursor has gone too far below this directory to keep it open.
    dir: Option<Dir>,
}

impl Cursor {
    /// The directory at `path`. A symlink at any point of the path fails with `ENOTDIR`.
    pub fn dir(&mut self, path: &RelPath) -> io::Result<&Dir> {
        self.descend(path.as_bytes(), Dir::dir)
    }

    /// As `dir`, but the directories that are missing are made, with `mode`.
    pub fn ensure_dir(&mut self, path: &RelPath, mode: u32) -> io::Result<&Dir> {
        self.descend(path.as_bytes(), |parent, name| {
            parent.ensure_dir(name, mode)
        })
    }

    /// The directory that holds `path`, and its name there. `path` itself need not exist.
    pub fn locate<'a>(&'a mut self, path: &'a RelPath) -> io::Result<(&'a Dir, &'a [u8])> {
        if path.is_root() {
            return Ok((&self.anchor.parent, &self.anchor.name));
        }
        let parent = self.descend(path.parent_bytes(), Dir::dir)?;
        Ok((parent, path.file_name()))
    }

    /// Goes one level down. `dir` is a handle of `name` in the directory that was last reached.
    pub(crate) fn push(&mut self, name: &[u8], dir: Dir) {
        self.is_at_reached = false;
        self.levels.push(CursorLevel {
            name: name.into(),
            dir: Some(dir),
        });
        if let Some(too_high) = self.levels.len().checked_sub(*MOST_OPEN_DIRECTORIES + 1) {
            self.levels[too_high].dir = None;
        }
    }

    /// Moves to the directory whose `RelPath` has the bytes `path`. Each directory on the way that
    /// is not open yet is opened by `open`, which is given its parent and its name.
    fn descend(
        &mut self,
        path: &[u8],
        open: impl Fn(&Dir, &[u8]) -> io::Result<Dir>,
    ) -> io::Result<&Dir> {
        if self.is_at_reached && self.reached == path {
            return Ok(self.deepest());
        }
        self.is_at_reached = false;
        let root = self.anchor.name.clone();
        let components = path.split(|&byte| byte == b'/');
        let names = std::iter::once(&*root).chain(components.filter(|name| !name.is_empty()));
        self.climb_towards(names.clone());
        for name in names.skip(self.levels.len()) {
            let dir = open(self.deepest(), name)?;
            self.push(name, dir);
        }
        path.clone_into(&mut self.reached);
        self.is_at_reached = true;
        Ok(self.deepest())
    }

    /// Goes up to the deepest directory that is also on the path `names`. If that one has been
    /// closed, it goes up all the way.
    fn climb_towards<'a>(&mut self, names: impl Iterator<Item = &'a [u8]>) {
        let mut in_common = 0;
        for (level, name) in self.levels.iter().zip(names) {
            if *level.name != *name {
                break;
            }
            in_common += 1;
        }
        self.levels.truncate(in_common);
        if self.levels.last().is_some_and(|level| level.dir.is_none()) {
            self.levels.clear();
        }
    }

    /// The directory that was last reached. Before the first, it is the one that holds the root.
    fn deepest(&self) -> &Dir {
        match self.levels.last() {
            Some(CursorLevel { dir: Some(dir), .. }) => dir,
            _ => &self.anchor.parent,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(text: &str) -> RelPath {
        RelPath::new(text).unwrap()
    }

    #[test]
    fn no_symlink_is_followed() {
        let top = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(top.path().join("real/sub")).unwrap();
        std::os::unix::fs::symlink("real", top.path().join("link")).unwrap();
        let mut cursor = Anchor::at(top.path()).unwrap().cursor();
        assert!(cursor.dir(&path("real/sub")).is_ok());
        assert!(cursor.dir(&path("link/sub")).is_err());
        assert!(cursor.ensure_dir(&path("link/new"), 0o700).is_err());
        assert!(!top.path().join("real/new").exists());
    }

    #[test]
    fn a_path_deeper_than_path_max_is_reached_and_left() {
        let top = tempfile::tempdir().unwrap();
        let anchor = Anchor::at(&top.path().join("tree")).unwrap();
        let mut cursor = anchor.cursor();
        let deep = path(&["directory"; 600].join("/"));
        cursor.ensure_dir(&deep, 0o700).unwrap();
        let open = cursor.levels.iter().filter(|level| level.dir.is_some());
        assert!(open.count() <= *MOST_OPEN_DIRECTORIES);

        let highest = cursor.dir(&path("directory")).unwrap();
        assert!(highest.has(b"directory").unwrap());
        anchor.remove().unwrap();
        assert!(!top.path().join("tree").exists());
    }
}
