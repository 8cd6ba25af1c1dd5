//! Gives objects their names and their links: `publish` puts a durable upload into `hashed_file/`,
//! and a `Linker` links an object into a tree. Neither ever overwrites sound data.

mod linker;

use std::fs::File;
use std::io;
use std::sync::Arc;

use hbackup_os_core::{
    Anchor, Context, Dir, Errno, FileWriter, digest, if_exists, is_errno, pipeline,
};
use hbackup_proto_core::{Content, RelPath};

pub(crate) use self::linker::{Linker, Lookup, PinnedObject};

use crate::flush::Flusher;
use crate::layout::INNER_DIR;
use crate::locks::Locks;
use crate::objects::{self, WRITABLE};
use crate::stale::gone;
use crate::tree::Places;
use crate::{ObjectId, Objects, PlainStore, Result};

/// Objects that are linked under one hold of the lock.
pub(crate) const LOCKED_BATCH: usize = 256;
/// Bytes from which freeing a file is too slow to be done under the lock.
const LARGE: u64 = 16 << 20;

/// A file in staging whose content the server has hashed itself.
pub(crate) struct Staged {
    pub(crate) path: RelPath,
    pub(crate) content: Content,
}

pub(crate) struct Publisher {
    pub(crate) store: PlainStore,
    pub(crate) objects: Objects,
    pub(crate) flusher: Flusher,
    pub(crate) locks: Locks,
    /// Where fresh copies are made.
    pub(crate) staging: Arc<Dir>,
    pub(crate) places: Places,
}

impl Publisher {
    pub(crate) fn new(store: &PlainStore, staging: Arc<Dir>) -> Result<Publisher> {
        let (objects, flusher, locks) = (store.objects()?, Flusher::new(store)?, Locks::of(store)?);
        let places = Places::new(store);
        Ok(Publisher {
            store: store.clone(),
            objects,
            flusher,
            locks,
            staging,
            places,
        })
    }

    /// Flushes `batch`, whose paths are in `tree`, and only then names it. Afterwards each staged
    /// path is a link to its object. Returns the bytes that were new.
    pub(crate) fn publish(&self, tree: &Anchor, batch: &[Staged]) -> Result<u64> {
        if batch.is_empty() {
            return Ok(0);
        }
        self.flusher.barrier()?;
        let threads = self.flusher.threads();
        let worker = || {
            let mut cursor = tree.cursor();
            move |part: &[Staged]| {
                let (linker, mut added) = (self.linker()?, 0);
                for Staged { path, content } in part {
                    let (dir, name) = cursor.locate(path).doing("open", path)?;
                    added += if linker.publish(dir, name, content)? {
                        content.size
                    } else {
                        0
                    };
                }
                Ok(added)
            }
        };
        if let [_] = batch {
            return worker()(batch);
        }
        let (parts, mut added) = (
            batch.chunks(batch.len().div_ceil(threads).min(LOCKED_BATCH)),
            0,
        );
        pipeline::in_order(parts.map(Result::Ok), threads, worker, |bytes| {
            added += bytes;
            Ok(())
        })?;
        Ok(added)
    }

    /// Gives `name` the name of the object `id`, unless that is taken.
    fn link_in(&self, dir: &Dir, name: &[u8], id: &ObjectId) -> io::Result<bool> {
        let (area, path) = (self.objects.dir(id)?, id.path());
        let parents: Vec<&[u8]> = path
            .match_indices('/')
            .map(|(end, _)| &path.as_bytes()[..end])
            .collect();
        let mut linked = dir.link(name, area, path.as_bytes());
        if linked.as_ref().is_err_and(gone) {
            let innermost = parents[parents.len() - 1];
            if if_exists(area.make_dir_if_missing(innermost, INNER_DIR))?.is_none() {
                parents
                    .iter()
                    .try_for_each(|parent| area.make_dir_if_missing(parent, INNER_DIR).map(drop))?;
            }
            linked = dir.link(name, area, path.as_bytes());
        }
        match linked {
            Err(error) if is_errno(&error, Errno::EXIST) => return Ok(false),
            linked => linked?,
        }
        if !self.flusher.is_batched() {
            parents
                .iter()
                .try_for_each(|parent| area.dir(parent)?.sync())?;
            area.sync()?;
        }
        Ok(true)
    }

    /// Makes a durable copy of `source` in staging, and returns its name if it holds `content`.
    pub(crate) fn copy(&self, source: &File, content: &Content) -> io::Result<Option<Vec<u8>>> {
        let name = Dir::temporary_name();
        let mut output = FileWriter::new(self.staging.create(&name, WRITABLE)?, 0, true);
        output.copy(source, 0..content.size)?;
        let copy = output.finish()?;
        if digest::of_file(&copy, content.size)? != *content {
            return self.staging.remove(&name).map(|()| None);
        }
        objects::seal(&copy, &content.sha256)?;
        Dir::sync_file(&copy).map(|()| Some(name))
    }
}
