//! Brings over the state that version 0.1, run as root, kept in another user's home.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::home::{open_private, passed_over_state_dir, state_dir};
use crate::Dir;

/// The largest file that is copied if root did not write it.
const LARGEST_FOREIGN_FILE: u64 = 64 << 10;
/// The bits of a mode that let the group and others write.
const WRITABLE_BY_OTHERS: u32 = 0o022;

/// Which files of the other user's state directory can be believed.
#[doc(hidden)]
#[derive(Clone, Copy, PartialEq)]
pub enum Inherit {
    /// For state that can only make a command more careful.
    FromAnyone,
    /// For state that a command acts on, which the owner of that home must not be able to forge.
    FromRootOnly,
}

impl Inherit {
    /// Whether a file with this metadata may be copied.
    fn admits(self, file: &Metadata) -> bool {
        let only_root_can_write = file.uid() == 0 && file.mode() & WRITABLE_BY_OTHERS == 0;
        let is_harmless = self == Inherit::FromAnyone && file.len() <= LARGEST_FOREIGN_FILE;
        file.is_file() && (only_root_can_write || is_harmless)
    }
}

/// Opens the directory `below` the state directory, making it if it is missing. Files that it lacks
/// are first copied from the state directory that was passed over, if there is one.
#[doc(hidden)]
pub fn open_state(below: &Path, inherit: Inherit) -> io::Result<Dir> {
    let own = open_private(&state_dir()?.join(below))?;
    let Some(former) = open_passed_over(below) else {
        return Ok(own);
    };
    for listed in former.list().unwrap_or_default() {
        if own.has(&listed.name)? {
            continue;
        }
        let Ok(file) = former.file(&listed.name) else {
            continue;
        };
        let metadata = file.metadata()?;
        if inherit.admits(&metadata) {
            copy(file, &metadata, &own, &listed.name)?;
        }
    }
    Ok(own)
}

/// Opens the directory `below` the state directory that was passed over. It follows no symlink on
/// the way, since the owner of that directory could point one anywhere.
fn open_passed_over(below: &Path) -> Option<Dir> {
    let mut dir = Dir::open(&passed_over_state_dir()?).ok()?;
    for name in below {
        dir = dir.dir(name.as_bytes()).ok()?;
    }
    Some(dir)
}

/// Copies a file durably. The copy keeps the modification time, because sync chooses by that among
/// several states of one folder.
fn copy(file: File, metadata: &Metadata, into: &Dir, name: &[u8]) -> io::Result<()> {
    into.replace(name, |temporary| {
        let mut copy = into.create(temporary, 0o600)?;
        io::copy(&mut (&file).take(metadata.len()), &mut copy)?;
        copy.set_modified(metadata.modified()?)?;
        Dir::sync_file(&copy)
    })?;
    into.sync()
}
