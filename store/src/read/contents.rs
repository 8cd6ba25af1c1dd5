//! Finds the file that holds an entry's content: in the backup's tree, or among the objects.

use std::fs::File;
use std::io;

use hbackup_os_core::is_no_damage;
use hbackup_os_core::{Anchor, Cursor, digest, if_exists};
use hbackup_proto_core::{Content, RelPath};
use hbackup_repo::Contents;
use hbackup_transfer::ContentSource;

use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::marks::Marks;
use crate::disk::objects::{Object, ObjectId, Objects};

#[derive(Debug, thiserror::Error)]
#[error("it is missing from the store")]
struct ContentIsMissing;

/// Opens the files of one backup, on one thread. It is fastest in the order of their paths.
pub struct PlainContents {
    objects: Objects,
    /// Whether the store has any mark or collision. If it has not, a file that is a link to the
    /// object at its address needs no closer look.
    has_doubts: bool,
    /// It is `None` if the backup's tree is missing.
    tree: Option<Cursor>,
}

impl PlainContents {
    pub(super) fn new(layout: &Layout, tree: Option<&Anchor>) -> Result<PlainContents> {
        let objects = Objects::of(layout)?;
        let marks = Marks::open(layout)?;
        Ok(PlainContents {
            has_doubts: objects.has_collisions()? || !marks.is_empty(),
            objects,
            tree: tree.map(Anchor::cursor),
        })
    }

    /// Opens the file at `path` in the tree, whatever it holds. It returns `None` if there is no
    /// regular file.
    pub fn open_path(&mut self, path: &RelPath) -> io::Result<Option<Object>> {
        let Some(tree) = &mut self.tree else {
            return Ok(None);
        };
        let Some((dir, name)) = if_exists(tree.locate(path))? else {
            return Ok(None);
        };
        Ok(if_exists(Object::open(dir, name))?.flatten())
    }

    /// Opens the object that should hold `content`, whatever it holds.
    pub(super) fn open_object(&self, content: &Content) -> io::Result<Option<Object>> {
        self.objects.open_content(content)
    }

    /// Opens the likeliest file to hold `content`: the one at `path` in the tree, or the object.
    /// The caller must still verify it.
    ///
    /// They are usually one inode. Where they are two, the tree's is hashed, and is taken if it is
    /// sound.
    pub fn open(&mut self, path: &RelPath, content: &Content) -> io::Result<File> {
        // An error that says nothing of the store is reported only if the object is missing too.
        let mut obstacle = None;
        let in_tree = match self.open_path(path) {
            Ok(found) => found.filter(|file| file.size() == content.size),
            Err(error) if is_no_damage(&error) => {
                obstacle = Some(error);
                None
            }
            Err(_) => None,
        };
        let at_address = self.objects.stat(&ObjectId::usual(content.address()));
        let Some(in_tree) = in_tree else {
            return match self.open_object(content)? {
                Some(object) => Ok(object.file),
                None => Err(obstacle.unwrap_or_else(|| io::Error::other(ContentIsMissing))),
            };
        };
        let is_the_object = matches!(at_address, Ok(Some(stat)) if in_tree.is_same_inode(&stat));
        if is_the_object && !self.has_doubts {
            return Ok(in_tree.file);
        }
        if let Some(object) = self.open_object(content)?
            && !in_tree.is_same_inode(&object.stat)
            && !is_sound(&in_tree, content)
        {
            return Ok(object.file);
        }
        Ok(in_tree.file)
    }
}

fn is_sound(file: &Object, content: &Content) -> bool {
    digest::of_file(&file.file, content.size).is_ok_and(|found| found == *content)
}

impl Contents for PlainContents {
    /// The files are on a disk of this machine, and are read ahead one by one as they are sent.
    fn prefetch(&mut self, _upcoming: &mut dyn Iterator<Item = Content>) {}

    fn open_content(
        &mut self,
        path: &RelPath,
        content: &Content,
    ) -> io::Result<Box<dyn ContentSource>> {
        Ok(Box::new(self.open(path, content)?))
    }
}
