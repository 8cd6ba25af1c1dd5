//! Removes the unused objects, in short batches under the lock that keeps new links away.

use std::io;

use hbackup_os_core::{Context, Dir, inode, pipeline};

use super::planned::PlannedRemovals;
use super::swept::FreedObjects;
use super::unused::UnusedObjects;
use crate::Result;
use crate::disk::flush::flushes_in_batches;
use crate::disk::layout::Layout;
use crate::disk::locks::{MOST_OBJECTS_UNDER_LOCK, StoreLock, StoreLocks};
use crate::disk::marks::Marks;
use crate::disk::objects::{Object, ObjectId, Objects};

/// Removes each object that no manifest names and that has no other link. It does not flush.
pub(super) fn remove_unused(layout: &Layout, locks: &StoreLocks) -> Result<FreedObjects> {
    let remover = ObjectRemover {
        objects: Objects::of(layout)?,
        marks: Marks::open(layout)?,
        may_be_cluster: !flushes_in_batches(layout),
    };
    let unused = UnusedObjects::find(layout, &PlannedRemovals::default())?;
    let part_of_batch = 1.0 / MOST_OBJECTS_UNDER_LOCK as f32;
    let mut freed = FreedObjects::default();
    for batch in pipeline::batches(unused, |_| part_of_batch) {
        let batch = batch?;
        // Freeing a large file takes long, and happens at its last close. So the removed files are
        // kept open until the lock has been released.
        let mut removed = Vec::new();
        let objects_lock = locks.exclusive(StoreLock::Objects)?;
        for id in batch {
            if let Some(object) = remover.remove_unless_linked(&id).doing("remove", id)? {
                removed.push(object);
            }
        }
        drop(objects_lock);
        for object in removed {
            freed.add(object.size());
        }
    }
    Ok(freed)
}

struct ObjectRemover {
    objects: Objects,
    marks: Marks,
    /// Whether another machine may have made a link that this one's `stat` does not show yet.
    may_be_cluster: bool,
}

impl ObjectRemover {
    /// Counts the object's links once more, since a backup may have linked it meanwhile, and
    /// removes it if it has no other. Returns its open file if it went. The caller must hold the
    /// objects' lock.
    fn remove_unless_linked(&self, id: &ObjectId) -> io::Result<Option<Object>> {
        let Some(object) = self.objects.open(id)? else {
            return Ok(None);
        };
        if inode::links(&object.stat) != 1 {
            return Ok(None);
        }
        if self.may_be_cluster && object.links_uncached()? != 1 {
            return Ok(None);
        }
        remove_with_empty_parents(self.objects.area_of(id)?, &id.path())?;
        // A mark is named by the address, so it may also speak of another content.
        if id.collision.is_none() && !self.objects.is_contested(id.address)? {
            self.marks.clear(id.address)?;
        }
        Ok(Some(object))
    }
}

fn remove_with_empty_parents(area: &Dir, path: &str) -> io::Result<()> {
    area.remove(path.as_bytes())?;
    for (end, _) in path.rmatch_indices('/') {
        let parent = &path.as_bytes()[..end];
        if !area.remove_dir_if_empty(parent)? {
            break;
        }
    }
    Ok(())
}
