//! Adds entries to the tree in `staging/`. A file's link there keeps prune from its object.

use std::io;

use hbackup_os_core::Cursor;
use hbackup_proto_core::{Content, RelPath};
use hbackup_repo::{EntryWriter, Missing, Pin, Presence};

use super::{PlainTransaction, STREAMED};
use crate::Result;
use crate::disk::layout::INNER_DIR;
use crate::write::publish::{Linker, ObjectLookup, PinnedObject};

/// Adds a few entries to the tree, on one thread.
pub(super) struct TreeBuilder<'a> {
    transaction: &'a PlainTransaction,
    linker: Linker<'a>,
    cursor: Cursor,
}

/// Content that a tree can link to. The builder's linker holds the lock that keeps prune away.
struct PinnedContent<'a, 'b> {
    builder: &'b mut TreeBuilder<'a>,
    content: Content,
    /// It is `None` for the last stream, which has a link of its own in `staging/`.
    object: Option<PinnedObject>,
}

impl<'a> TreeBuilder<'a> {
    pub(super) fn new(transaction: &'a PlainTransaction) -> Result<TreeBuilder<'a>> {
        Ok(TreeBuilder {
            transaction,
            linker: transaction.publisher.linker()?,
            cursor: transaction.staging.tree().cursor(),
        })
    }

    /// Returns where `path` goes in the tree, which is elsewhere if the file system refuses its
    /// name.
    fn path_on_disk(&mut self, path: &RelPath) -> io::Result<RelPath> {
        let stand_ins = &self.transaction.publisher.stand_ins;
        stand_ins.path_on_disk(&mut self.cursor, path)
    }
}

impl EntryWriter for TreeBuilder<'_> {
    fn add_directory(&mut self, path: &RelPath) -> io::Result<()> {
        let on_disk = self.path_on_disk(path)?;
        let (dir, name) = self.cursor.locate(&on_disk)?;
        // An eager upload may have made it.
        dir.make_dir_if_missing(name, INNER_DIR)?;
        Ok(())
    }

    fn add_symlink(&mut self, path: &RelPath, target: &[u8]) -> io::Result<()> {
        let on_disk = self.path_on_disk(path)?;
        let (dir, name) = self.cursor.locate(&on_disk)?;
        let stand_ins = &self.transaction.publisher.stand_ins;
        let is_made = stand_ins.make_symlink(dir, name, target)?;
        // A backup of one symlink needs a tree, even if the file system refuses that symlink.
        if !is_made && on_disk.is_root() {
            dir.make_dir(name, INNER_DIR)?;
        }
        Ok(())
    }

    fn find(&mut self, content: &Content) -> io::Result<Presence<'_>> {
        let mut object = None;
        let is_streamed = *self.transaction.streamed.lock() == Some(*content);
        if !is_streamed {
            match self.linker.look_up(content)? {
                ObjectLookup::Found(found) => object = Some(found),
                ObjectLookup::Absent => return Ok(Presence::Missing(Missing::Absent)),
                ObjectLookup::Unusable => return Ok(Presence::Missing(Missing::Unusable)),
            }
        }
        Ok(Presence::Here(Box::new(PinnedContent {
            builder: self,
            content: *content,
            object,
        })))
    }
}

impl Pin for PinnedContent<'_, '_> {
    fn add_file(self: Box<Self>, path: &RelPath) -> io::Result<bool> {
        let builder = self.builder;
        let on_disk = builder.path_on_disk(path)?;
        let (dir, name) = builder.cursor.locate(&on_disk)?;
        if let Some(object) = &self.object {
            return builder.linker.link_pinned(object, &self.content, dir, name);
        }
        // The stream can be at the file system's limit of links, which only the linker gets past.
        match builder.transaction.staging.dir.link(STREAMED, dir, name) {
            Ok(()) => Ok(true),
            Err(_) => builder.linker.link_if_stored(&self.content, dir, name),
        }
    }
}
