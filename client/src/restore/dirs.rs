//! The directories of a restore, before and after they are filled.
//!
//! A directory gets its own metadata last, since its mode may forbid filling it, and each new name
//! changes its time. Until then it must let this user write, and must admit nobody whom it kept out
//! before or will keep out afterwards.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;

use hbackup_os_core::volumes::Volume;
use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Cursor, Dir, SpoolReader, inode};
use hbackup_proto_core::{Entry, Kind, Meta, RelPath};
use rustix::fs::{Access, AtFlags, accessat};
use serde::{Deserialize, Serialize};

use super::access::{ACCESS_ACL, AccessRules, OWNER_RIGHTS, mode_of};
use super::syscalls::chmod;
use super::target::RestoreTarget;
use crate::Result;

/// A directory that waits until all that is in it has been written.
#[derive(Serialize, Deserialize)]
pub(super) struct DeferredDirectory {
    pub(super) path: RelPath,
    pub(super) ending: DirectoryEnding,
}

/// What is done to a directory once it is filled.
#[derive(Serialize, Deserialize)]
pub(super) struct DirectoryEnding {
    /// The metadata that it gets. With `None` it is left as it was before the restore.
    pub(super) meta: Option<Meta>,
    /// The bits that [`lend_rights`] has added to its mode.
    pub(super) lent_rights: u32,
}

/// Lets this user fill a read-only directory of their own, and returns the bits that this has added
/// to its mode. If it is somebody else's, what cannot be done in it is named when that is tried.
pub(super) fn lend_rights(parent: &Dir, name: &[u8]) -> io::Result<u32> {
    let mode = mode_of(&parent.stat(name)?);
    let lacking = OWNER_RIGHTS & !mode;
    let needed = Access::READ_OK | Access::WRITE_OK | Access::EXEC_OK;
    if lacking == 0 || accessat(parent, name, needed, AtFlags::EACCESS).is_ok() {
        return Ok(0);
    }
    match chmod(Holder::Named(parent, name), mode | lacking) {
        Ok(()) => Ok(lacking),
        Err(_) => Ok(0),
    }
}

/// Undoes [`lend_rights`].
fn take_back_rights(dir: &Dir, lent_rights: u32) -> io::Result<()> {
    if lent_rights == 0 {
        return Ok(());
    }
    let mode = mode_of(&inode::stat(dir)?);
    chmod(Holder::Open(dir.as_fd()), mode & !lent_rights)
}

/// Closes a directory that was already there to whoever `meta` will keep out, since the files that
/// are about to be in it may rely on that.
pub(super) fn narrow_access(dir: &Dir, meta: &Meta) -> io::Result<()> {
    let holder = Holder::Open(dir.as_fd());
    let stat = inode::stat(dir)?;
    let acl = holder.get(ACCESS_ACL).unwrap_or_default();
    let before = AccessRules {
        mode: mode_of(&stat),
        gid: stat.st_gid,
        acl: acl.as_deref(),
    };
    let mode = before.mode_on_the_way_to(AccessRules::of(meta));
    if mode != before.mode {
        // Whoever may not do this is refused the final mode too, which is named then.
        chmod(holder, mode).ok();
    }
    Ok(())
}

/// Gives each directory its final metadata, and hands it to the flusher of its file system.
pub(super) fn finish_all(
    target: &RestoreTarget<'_>,
    directories: SpoolReader<DeferredDirectory>,
) -> Result<()> {
    let mut cursor = target.anchor.cursor();
    visit_deepest_first(directories, |directory| {
        finish(target, &mut cursor, directory)
    })
}

fn finish(
    target: &RestoreTarget<'_>,
    cursor: &mut Cursor,
    directory: DeferredDirectory,
) -> Result<()> {
    let DeferredDirectory { path, ending } = directory;
    let outcome = target.outcome;
    let opened = open_with_volume(target, cursor, &path);
    let Some((dir, volume)) = outcome.check("open", &path, opened)? else {
        return Ok(());
    };
    if let Some(meta) = ending.meta {
        let entry = Entry::new(path.clone(), Kind::Dir, meta);
        let holder = Holder::Open(dir.as_fd());
        target.metadata.apply(holder, &entry, &volume);
    } else if let Err(error) = take_back_rights(dir, ending.lent_rights) {
        outcome.note_refusal("set the mode of", &path, error);
    }
    outcome.check("flush", &path, volume.flusher.dir(dir))?;
    Ok(())
}

fn open_with_volume<'c>(
    target: &RestoreTarget<'_>,
    cursor: &'c mut Cursor,
    path: &RelPath,
) -> io::Result<(&'c Dir, Arc<Volume>)> {
    let dir = cursor.dir(path)?;
    let volume = target.volumes.of(dir)?;
    Ok((dir, volume))
}

/// After a failure, makes those directories read-only again that were so before. Errors are
/// ignored, since the one that has ended the restore matters more.
pub(super) fn abandon_all(target: &RestoreTarget<'_>, directories: SpoolReader<DeferredDirectory>) {
    let mut cursor = target.anchor.cursor();
    let abandon = |directory: DeferredDirectory| {
        let lent_rights = directory.ending.lent_rights;
        if lent_rights != 0
            && let Ok(dir) = cursor.dir(&directory.path)
        {
            take_back_rights(dir, lent_rights).ok();
        }
        Ok(())
    };
    visit_deepest_first(directories, abandon).ok();
}

/// Takes `directories` in the order of a listing, and visits each after all that are below it. Once
/// a directory has its final mode, those may be out of reach.
fn visit_deepest_first(
    directories: SpoolReader<DeferredDirectory>,
    mut visit: impl FnMut(DeferredDirectory) -> Result<()>,
) -> Result<()> {
    let mut waiting = NestedDirectories::default();
    for directory in directories {
        let directory = directory?;
        while !directory.path.is_within(&waiting.innermost)
            && let Some(left_behind) = waiting.pop()
        {
            visit(left_behind)?;
        }
        waiting.push(directory);
    }
    while let Some(directory) = waiting.pop() {
        visit(directory)?;
    }
    Ok(())
}

/// A directory and all those above it. Only one path is kept, since in a very deep tree one for
/// each would take much memory.
#[derive(Default)]
struct NestedDirectories {
    innermost: RelPath,
    /// From the top down.
    endings: Vec<DirectoryEnding>,
}

impl NestedDirectories {
    /// `directory` must be directly in the innermost one, or be the top.
    fn push(&mut self, directory: DeferredDirectory) {
        self.innermost = directory.path;
        self.endings.push(directory.ending);
    }

    fn pop(&mut self) -> Option<DeferredDirectory> {
        let ending = self.endings.pop()?;
        let parent = self.innermost.parent().unwrap_or_default();
        let path = std::mem::replace(&mut self.innermost, parent);
        Some(DeferredDirectory { path, ending })
    }
}
