//! Gives objects their names and their links. A [`Publisher`] flushes uploads and puts them into
//! `hashed_file/`, and its [`Linker`]s link objects into trees. Neither overwrites sound data.
//!
//! This is where "a name in `hashed_file/` never lies" is kept: a file gets such a name only after
//! the server has hashed it, and after it is durable.

mod linker;

use std::fs::File;
use std::io;
use std::sync::Arc;

use hbackup_os_core::{
    Anchor, Context, Cursor, Dir, Errno, FileWriter, digest, if_exists, is_errno, pipeline,
};
use hbackup_proto_core::{Content, RelPath};

pub(crate) use self::linker::{Linker, ObjectLookup, PinnedObject};
use crate::Result;
use crate::disk::flush::StoreFlusher;
use crate::disk::layout::{INNER_DIR, Layout};
use crate::disk::locks::{MOST_OBJECTS_UNDER_LOCK, StoreLocks};
use crate::disk::objects::{self, ObjectId, Objects, WRITABLE};
use crate::disk::stale::is_gone;
use crate::disk::trees::stand_ins::StandIns;

/// A file in staging whose content the server has hashed itself, and which has been sealed.
pub(crate) struct StagedFile {
    /// Its path in the tree that it is published from.
    pub(crate) path: RelPath,
    pub(crate) content: Content,
}

/// What one run needs in order to add objects to a store. All its threads use the same one.
pub(crate) struct Publisher {
    pub(crate) layout: Layout,
    pub(crate) objects: Objects,
    pub(crate) flusher: StoreFlusher,
    pub(crate) locks: StoreLocks,
    /// The run's directory in `staging/`, where copies and temporary links are made.
    pub(crate) staging: Arc<Dir>,
    pub(crate) stand_ins: StandIns,
}

impl Publisher {
    /// It must be made before the files that it is to publish are written, or its flushes would not
    /// report their failures.
    pub(crate) fn new(layout: &Layout, staging: Arc<Dir>) -> Result<Publisher> {
        Ok(Publisher {
            layout: layout.clone(),
            objects: Objects::of(layout)?,
            flusher: StoreFlusher::new(layout)?,
            locks: StoreLocks::open(layout)?,
            staging,
            stand_ins: StandIns::new(layout),
        })
    }

    /// Returns a linker, for a few objects on one thread.
    pub(crate) fn linker(&self) -> Result<Linker<'_>> {
        Linker::new(self)
    }

    /// Makes a verified upload an object in all but its name, and reports it to the flusher.
    pub(crate) fn seal(&self, file: &File, content: &Content) -> io::Result<()> {
        objects::seal(file, &content.sha256)?;
        self.flusher.file(file)
    }

    /// Flushes `batch`, whose paths are in `tree`, and only then gives its files their names.
    /// Afterwards each path is a link to its object. Returns how many bytes were new to the store.
    pub(crate) fn publish(&self, tree: &Anchor, batch: &[StagedFile]) -> Result<u64> {
        if batch.is_empty() {
            return Ok(0);
        }
        self.flusher.barrier()?;
        let threads = self.flusher.threads();
        if batch.len() == 1 {
            return self.publish_flushed(&mut tree.cursor(), batch);
        }
        let files_in_part = batch.len().div_ceil(threads).min(MOST_OBJECTS_UNDER_LOCK);
        let parts = batch.chunks(files_in_part).map(Ok);
        let worker = || {
            let mut cursor = tree.cursor();
            move |part| self.publish_flushed(&mut cursor, part)
        };
        let mut added = 0;
        pipeline::in_order(parts, threads, worker, |bytes| {
            added += bytes;
            Ok(())
        })?;
        Ok(added)
    }

    /// Publishes files that are durable already, and returns how many bytes were new.
    fn publish_flushed(&self, tree: &mut Cursor, files: &[StagedFile]) -> Result<u64> {
        let linker = self.linker()?;
        let mut added = 0;
        for file in files {
            let (dir, name) = tree.locate(&file.path).doing("open", &file.path)?;
            let is_new = linker.publish(dir, name, &file.content)?;
            if is_new {
                added += file.content.size;
            }
        }
        Ok(added)
    }

    /// Links the durable file `name` as the object `id`. It returns false if that name is taken.
    /// The caller must hold the objects' lock, which keeps prune from the directories on the way.
    fn name_as_object(&self, dir: &Dir, name: &[u8], id: &ObjectId) -> io::Result<bool> {
        let area = self.objects.area_of(id)?;
        let path = id.path();
        let mut linked = dir.link(name, area, path.as_bytes());
        if linked.as_ref().is_err_and(is_gone) {
            make_parents(area, &path)?;
            linked = dir.link(name, area, path.as_bytes());
        }
        match linked {
            Err(error) if is_errno(&error, Errno::EXIST) => return Ok(false),
            linked => linked?,
        }
        if !self.flusher.is_batched() {
            for parent in parents_of(&path) {
                area.dir(parent)?.sync()?;
            }
            area.sync()?;
        }
        Ok(true)
    }

    /// Makes a sealed, durable copy of `source` in staging, and returns its name. If it turns out
    /// not to hold `content`, it is removed again and the result is `None`.
    pub(crate) fn copy(&self, source: &File, content: &Content) -> io::Result<Option<Vec<u8>>> {
        let name = Dir::temporary_name();
        let mut writer = FileWriter::sparse(self.staging.create(&name, WRITABLE)?);
        writer.copy(source, 0..content.size)?;
        let copy = writer.finish()?;
        if digest::of_file(&copy, content.size)? != *content {
            self.staging.remove(&name)?;
            return Ok(None);
        }
        objects::seal(&copy, &content.sha256)?;
        Dir::sync_file(&copy)?;
        Ok(Some(name))
    }
}

/// Yields the directories on the way to an object's `path`, the outermost first.
fn parents_of(path: &str) -> impl Iterator<Item = &[u8]> {
    path.match_indices('/')
        .map(|(end, _)| &path.as_bytes()[..end])
}

/// Returns the directory that holds the object at `path`.
fn parent_of(path: &str) -> &[u8] {
    parents_of(path).last().unwrap_or(b".")
}

/// Makes the directories on the way to an object's `path`. Mostly only the innermost is missing.
fn make_parents(area: &Dir, path: &str) -> io::Result<()> {
    if if_exists(area.make_dir_if_missing(parent_of(path), INNER_DIR))?.is_none() {
        for parent in parents_of(path) {
            area.make_dir_if_missing(parent, INNER_DIR)?;
        }
    }
    Ok(())
}
