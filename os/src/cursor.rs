//! The one way to reach a path inside a tree: component by component from a handle, never through a
//! symlink, at any depth.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use hbackup_proto_core::RelPath;

use crate::{Dir, descriptors};

/// Handles that a cursor keeps. Above these it opens its way down again. A command may have
/// a cursor on each of some 16 threads, at both ends of a connection.
static HELD: LazyLock<usize> = LazyLock::new(|| descriptors::allowance(60, 16));

/// The root of a tree, as a name in a directory: it may be a file or a symlink, or not exist yet.
#[derive(Clone, Debug)]
pub struct Anchor {
    pub parent: Arc<Dir>,
    pub name: Arc<[u8]>,
}

impl Anchor {
    pub fn new(parent: Arc<Dir>, name: &[u8]) -> Anchor {
        Anchor {
            parent,
            name: name.into(),
        }
    }

    /// The tree that is `dir` itself.
    pub fn of(dir: Arc<Dir>) -> Anchor {
        Anchor::new(dir, b".")
    }

    /// What a user's path names. A symlink at its end is followed only if a slash follows it.
    pub fn at(path: &Path) -> io::Result<Anchor> {
        let bytes = path.as_os_str().as_bytes();
        match (path.parent(), path.file_name()) {
            (Some(parent), Some(name)) if bytes.ends_with(name.as_bytes()) => {
                let parent = if parent.as_os_str().is_empty() {
                    Path::new(".")
                } else {
                    parent
                };
                Ok(Anchor::new(
                    Dir::open_to_pass(parent)?.into(),
                    name.as_bytes(),
                ))
            }
            _ => Ok(Anchor::of(Dir::open_to_pass(path)?.into())),
        }
    }

    /// The tree at `path` inside this one.
    pub fn below(&self, path: &RelPath) -> io::Result<Anchor> {
        let mut cursor = self.cursor();
        match path.parent() {
            Some(parent) => Ok(Anchor::new(
                cursor.dir(&parent)?.dir(b".")?.into(),
                path.file_name(),
            )),
            None => Ok(self.clone()),
        }
    }

    pub fn cursor(&self) -> Cursor {
        Cursor {
            anchor: self.clone(),
            levels: Vec::new(),
        }
    }
}

/// Keeps the directories of the last path open, so that paths in sorted order cost little.
pub struct Cursor {
    anchor: Anchor,
    /// From the root down.
    levels: Vec<(Box<[u8]>, Option<Dir>)>,
}

impl Cursor {
    pub fn dir(&mut self, path: &RelPath) -> io::Result<&Dir> {
        self.descend(path.components(), None)
    }

    /// As `dir`, making the directories that are missing.
    pub fn ensure_dir(&mut self, path: &RelPath, mode: u32) -> io::Result<&Dir> {
        self.descend(path.components(), Some(mode))
    }

    /// The directory that holds `path`, and its name there.
    pub fn locate<'a>(&'a mut self, path: &'a RelPath) -> io::Result<(&'a Dir, &'a [u8])> {
        let mut components = path.components();
        match components.next_back() {
            Some(name) => Ok((self.descend(components, None)?, name)),
            None => Ok((&self.anchor.parent, &self.anchor.name)),
        }
    }

    /// Takes over a handle of the directory `name` in the one that was last reached.
    pub(crate) fn push(&mut self, name: &[u8], dir: Dir) {
        self.levels.push((name.into(), Some(dir)));
        if let Some(old) = self.levels.len().checked_sub(*HELD + 1) {
            self.levels[old].1 = None;
        }
    }

    fn descend<'a>(
        &mut self,
        components: impl Iterator<Item = &'a [u8]> + Clone,
        create: Option<u32>,
    ) -> io::Result<&Dir> {
        let root = self.anchor.name.clone();
        // The closure lets the components live as briefly as `root`.
        let wanted = std::iter::once(&*root).chain(components.map(|name| name as &[u8]));
        let shared = self.levels.iter().zip(wanted.clone());
        self.levels.truncate(
            shared
                .take_while(|(level, name)| *level.0 == **name)
                .count(),
        );
        if self.levels.last().is_some_and(|level| level.1.is_none()) {
            self.levels.clear();
        }
        for name in wanted.skip(self.levels.len()) {
            let dir = match create {
                Some(mode) => self.deepest().ensure_dir(name, mode)?,
                None => self.deepest().dir(name)?,
            };
            self.push(name, dir);
        }
        Ok(self.deepest())
    }

    fn deepest(&self) -> &Dir {
        self.levels
            .last()
            .and_then(|level| level.1.as_ref())
            .unwrap_or(&self.anchor.parent)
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
        let (mut cursor, deep) = (anchor.cursor(), path(&["directory"; 600].join("/")));
        cursor.ensure_dir(&deep, 0o700).unwrap();
        assert!(
            cursor
                .levels
                .iter()
                .filter(|level| level.1.is_some())
                .count()
                <= *HELD
        );
        assert!(
            cursor
                .dir(&path("directory"))
                .unwrap()
                .has(b"directory")
                .unwrap()
        );
        anchor.remove().unwrap();
        assert!(!top.path().join("tree").exists());
    }
}
