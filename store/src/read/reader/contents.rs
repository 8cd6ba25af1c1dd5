//! Finds the file that holds an entry's content: in the backup's tree, or among the objects.

mod confirm;

use std::fs::File;
use std::io;

use hbackup_os_core::{Anchor, Cursor, descriptors, digest, if_exists, inode};
use hbackup_proto_core::{Content, RelPath};
use hbackup_repo::Contents;
use hbackup_transfer::ContentSource;

use super::PlainBackup;
use crate::{Marks, Object, ObjectId, Objects, Result};

pub struct PlainContents {
    objects: Objects,
    marks: Marks,
    contested: bool,
    cursor: Option<Cursor>,
}

impl PlainBackup {
    /// A way to the backup's content, for one thread.
    pub fn contents(&self) -> Result<PlainContents> {
        let (objects, marks) = (self.store.objects()?, self.store.marks()?);
        let contested = objects.has_collisions()?;
        Ok(PlainContents {
            objects,
            marks,
            contested,
            cursor: self.anchor.as_ref().map(Anchor::cursor),
        })
    }
}

impl PlainContents {
    /// The file at `path` in the tree, whatever it holds.
    pub fn open_path(&mut self, path: &RelPath) -> io::Result<Option<Object>> {
        let Some(cursor) = &mut self.cursor else {
            return Ok(None);
        };
        let found = if_exists(
            cursor
                .locate(path)
                .and_then(|(dir, name)| Object::open(dir, name)),
        );
        Ok(found?.flatten())
    }

    /// The likeliest file to hold `content`: the tree's or the object. They are usually one inode;
    /// where they are two, each is hashed until one is sound. The caller must still verify it.
    pub fn open(&mut self, path: &RelPath, content: &Content) -> io::Result<File> {
        let (in_tree, obstacle) = match self.open_path(path) {
            Ok(found) => (found.filter(|file| file.size() == content.size), None),
            Err(error) => (None, Some(error).filter(descriptors::is_no_damage)),
        };
        let usual = self
            .objects
            .stat(&ObjectId::at(content.address()))
            .unwrap_or(None);
        let is_the_object = |file: &Object| {
            usual.is_some_and(|it| inode::identity(&it) == inode::identity(&file.stat))
        };
        let in_tree = match in_tree {
            Some(file) if is_the_object(&file) && !self.contested && !self.marks.any() => {
                return Ok(file.file);
            }
            other => other,
        };
        let object = self.objects.find(content)?.map(|(_, object)| object);
        match (in_tree, object) {
            (Some(file), Some(object))
                if inode::identity(&file.stat) != inode::identity(&object.stat) =>
            {
                let sound =
                    digest::of_file(&file.file, content.size).is_ok_and(|found| found == *content);
                Ok(if sound { file.file } else { object.file })
            }
            (Some(only), _) | (None, Some(only)) => Ok(only.file),
            (None, None) => match obstacle {
                Some(error) => Err(error),
                None => Err(io::Error::other("it is missing from the store")),
            },
        }
    }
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
