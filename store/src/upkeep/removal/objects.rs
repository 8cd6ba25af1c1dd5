//! Removes the unused objects, in short batches under the lock that keeps new links away.

use std::io;

use hbackup_os_core::{Context, inode, pipeline};

use super::unused::unused;
use super::{Doomed, Remover};
use crate::locks::Lock;
use crate::publish::LOCKED_BATCH;
use crate::{Marks, Object, ObjectId, Objects, Result};

/// Returns how many objects went, and their bytes.
pub(super) fn remove_unused(Remover { store, locks, .. }: &Remover) -> Result<(u64, u64)> {
    let (objects, marks, local) = (store.objects()?, store.marks()?, store.flushes_in_batches());
    let (mut count, mut bytes) = (0, 0);
    for batch in pipeline::batches(unused(store, &Doomed::default())?, |_| {
        1.0 / LOCKED_BATCH as f32
    }) {
        let (batch, mut removed) = (batch?, Vec::new());
        let lock = locks.exclusive(Lock::Objects)?;
        for id in batch {
            removed.extend(remove_unless_linked(&objects, &marks, &id, local).doing("remove", id)?);
        }
        // Freeing a large file takes long, and happens at its last close: after the lock.
        drop(lock);
        count += removed.len() as u64;
        bytes += removed.iter().map(Object::size).sum::<u64>();
    }
    Ok((count, bytes))
}

/// Counts the object's links once more, since a backup may have pinned it. Returns it if it went.
fn remove_unless_linked(
    objects: &Objects,
    marks: &Marks,
    id: &ObjectId,
    local: bool,
) -> io::Result<Option<Object>> {
    let Some(object) = objects.open(id)? else {
        return Ok(None);
    };
    if inode::links(&object.stat) != 1 || (!local && object.links_uncached()? != 1) {
        return Ok(None);
    }
    let (area, path) = (objects.dir(id)?, id.path());
    area.remove(path.as_bytes())?;
    for (end, _) in path.rmatch_indices('/') {
        if !area.remove_dir_if_empty(&path.as_bytes()[..end])? {
            break;
        }
    }
    // A mark is by address, so it may also speak of another content.
    if id.collision.is_none() && !objects.is_contested(id.address)? {
        marks.clear(id.address)?;
    }
    Ok(Some(object))
}
