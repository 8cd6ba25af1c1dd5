//! The directories of a restore. Each is readied before anything is made in it, so that it can be
//! filled and is no more open than before or after, and gets its own metadata last.

use std::io;
use std::os::fd::AsFd;

use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Cursor, Dir, SpoolReader, inode};
use hbackup_proto_core::{Entry, Kind, Meta, RelPath};
use rustix::fs::AtFlags;
use serde::{Deserialize, Serialize};

use super::access::{ACCESS_ACL, Access};
use super::metadata::chmod;
use super::tree::Engine;
use crate::Result;
use crate::error::spooled;

/// What a directory needs once all that is in it has been written.
#[derive(Serialize, Deserialize)]
pub(super) struct DirectoryEnding {
    /// The metadata that it gets; none if it is left as it was.
    pub(super) meta: Option<Meta>,
    /// The bits that its owner has been given for as long as it is filled.
    pub(super) lent: u32,
}

/// Lets this user fill a read-only directory of its own, and returns the bits that this took. If it
/// is somebody else's, what cannot be done in it is named when that is tried.
pub(super) fn lend_rights(parent: &Dir, name: &[u8]) -> io::Result<u32> {
    let mode = parent.stat(name)?.st_mode & 0o7777;
    let lacking = !mode & 0o700;
    let all =
        rustix::fs::Access::READ_OK | rustix::fs::Access::WRITE_OK | rustix::fs::Access::EXEC_OK;
    if lacking == 0 || rustix::fs::accessat(parent, name, all, AtFlags::EACCESS).is_ok() {
        return Ok(0);
    }
    match chmod(Holder::Named(parent, name), mode | lacking) {
        Ok(()) => Ok(lacking),
        Err(_) => Ok(0),
    }
}

fn take_back(dir: &Dir, lent: u32) -> io::Result<()> {
    if lent == 0 {
        return Ok(());
    }
    chmod(
        Holder::Open(dir.as_fd()),
        inode::stat(dir)?.st_mode & 0o7777 & !lent,
    )
}

/// Closes a directory that was already there to whoever `meta` will keep out, since the files that
/// are about to be in it may rely on that.
pub(super) fn narrow(dir: &Dir, meta: &Meta) -> io::Result<()> {
    let holder = Holder::Open(dir.as_fd());
    let stat = inode::stat(dir)?;
    let acl = holder.get(ACCESS_ACL).unwrap_or_default();
    let before = Access {
        mode: stat.st_mode & 0o7777,
        gid: stat.st_gid,
        acl: acl.as_deref(),
    };
    let mode = before.mode_on_the_way_to(Access::of(meta));
    if mode != before.mode {
        // Whoever may not do this is refused the final mode too, which is named then.
        chmod(holder, mode).ok();
    }
    Ok(())
}

/// Calls `end` for each of `dirs`, which are in the order of a listing, after all that are in it.
fn deepest_first(
    dirs: SpoolReader<(RelPath, DirectoryEnding)>,
    mut end: impl FnMut(RelPath, DirectoryEnding) -> Result<()>,
) -> Result<()> {
    // The endings of `path` and of each directory above it.
    let mut open = Vec::new();
    let mut path = RelPath::root();
    let mut end_innermost = |path: &mut RelPath, ending| {
        let parent = path.parent().unwrap_or_default();
        end(std::mem::replace(path, parent), ending)
    };
    for dir in spooled(dirs) {
        let (next, ending) = dir?;
        while !next.is_within(&path)
            && let Some(ending) = open.pop()
        {
            end_innermost(&mut path, ending)?;
        }
        path = next;
        open.push(ending);
    }
    while let Some(ending) = open.pop() {
        end_innermost(&mut path, ending)?;
    }
    Ok(())
}

impl Engine<'_> {
    /// Gives each directory its metadata, and reports it for flushing.
    pub(super) fn finish_dirs(&self, dirs: SpoolReader<(RelPath, DirectoryEnding)>) -> Result<()> {
        let mut cursor = self.anchor.cursor();
        deepest_first(dirs, |path, ending| {
            self.finish_dir(&mut cursor, path, ending)
        })
    }

    fn finish_dir(
        &self,
        cursor: &mut Cursor,
        path: RelPath,
        ending: DirectoryEnding,
    ) -> Result<()> {
        let opened = cursor
            .dir(&path)
            .and_then(|dir| Ok((dir, self.volumes.of(dir)?)));
        let Some((dir, volume)) = self.outcome.check("open", &path, opened)? else {
            return Ok(());
        };
        if let Some(meta) = ending.meta {
            let entry = Entry::new(path.clone(), Kind::Dir, meta);
            self.metadata
                .apply(Holder::Open(dir.as_fd()), &entry, &volume);
        } else if let Err(error) = take_back(dir, ending.lent) {
            self.outcome.refused("set the mode of", &path, error);
        }
        self.outcome
            .check("flush", &path, volume.flusher.dir(dir))?;
        Ok(())
    }

    /// After a failure, makes read-only again what was, as far as that is possible.
    pub(super) fn abandon_dirs(&self, dirs: SpoolReader<(RelPath, DirectoryEnding)>) {
        let mut cursor = self.anchor.cursor();
        let abandon = |path, ending: DirectoryEnding| {
            if ending.lent != 0 {
                cursor
                    .dir(&path)
                    .and_then(|dir| take_back(dir, ending.lent))
                    .ok();
            }
            Ok(())
        };
        deepest_first(dirs, abandon).ok();
    }
}
