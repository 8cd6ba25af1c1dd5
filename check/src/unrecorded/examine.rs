//! Hashes one file that no manifest describes, and compares it with the object of that content.

use std::io::ErrorKind;

use hbackup_os_core::{digest, inode};
use hbackup_proto_core::{Content, Entry, RelPath};
use hbackup_repo::{Backup, Digests};
use hbackup_store::{Error, Object, ObjectId};

use crate::Result;
use crate::context::{NEAR_LINK_LIMIT, PassContext};

pub(super) enum FileCondition {
    /// It has been removed, or is as it should be after all.
    NothingToReport,
    /// It is a copy of a sound object, and not a link to it.
    UnlinkedCopy,
    /// The object of its content is damaged or missing, or was never stored.
    WithoutObject,
    /// The object of its content was damaged, and has been repaired from it.
    RestoredItsObject,
    /// It is the same inode as this damaged object.
    LinkToDamaged(ObjectId),
    /// Reading it has shown this damage.
    Damaged(Error),
}

/// Examines the file at `path` below `data/`, and repairs what it can if this pass repairs.
pub(super) fn examine(context: &PassContext<'_>, path: &RelPath) -> Result<FileCondition> {
    // The file is opened as a tree of its own, whose root it is.
    let root = RelPath::root();
    let Some(tree) = context.store.reader().open_tree(path)? else {
        return Ok(FileCondition::NothingToReport);
    };
    let entry = match tree.find_entry(&root, Digests::Required) {
        Ok(entry) => entry,
        Err(error @ Error::Damaged(_)) => return Ok(FileCondition::Damaged(error)),
        Err(Error::Io(error)) if error.source.kind() == ErrorKind::NotFound => None,
        Err(error) => return Err(error),
    };
    let Some(content) = entry.as_ref().and_then(Entry::content) else {
        return Ok(FileCondition::NothingToReport);
    };

    let file = tree.contents()?.open_path(&root);
    let object = context.objects.find(content);
    let Ok(Some(file)) = file else {
        return Ok(FileCondition::NothingToReport);
    };
    let Ok(Some((id, object))) = object else {
        return Ok(FileCondition::WithoutObject);
    };
    // It can be a link to an object that was stored, or repaired, after the objects were listed.
    if inode::identity(&object.stat) == inode::identity(&file.stat) {
        return Ok(FileCondition::NothingToReport);
    }

    let was_damaged = context.survey.faults.contains_key(&id);
    let is_sound = !was_damaged || (context.is_repairing() && holds(&object, content));
    if !is_sound {
        if context.repair(|repairer| repairer.restore_object(content, &file))? {
            return Ok(FileCondition::RestoredItsObject);
        }
        return Ok(FileCondition::WithoutObject);
    }
    if inode::links(&file.stat) >= NEAR_LINK_LIMIT {
        return Ok(FileCondition::NothingToReport);
    }
    // The link replaces a sound copy, so the object is hashed first, whatever the scope.
    if let Some(repairer) = &context.repairer
        && holds(&object, content)
    {
        repairer.link_up(path, content)?;
    }
    Ok(FileCondition::UnlinkedCopy)
}

/// Whether `object` can be read, and its bytes are `content`.
fn holds(object: &Object, content: &Content) -> bool {
    digest::of_file(&object.file, object.size()).is_ok_and(|found| found == *content)
}
