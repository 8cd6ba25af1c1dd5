//! Finds the path on disk of each entry in a tree that is being built. That is the entry's own
//! path, with a stand-in for each name that the store's file system refuses.

use std::collections::HashSet;
use std::io;
use std::panic::AssertUnwindSafe;

use hbackup_os_core::filesystem::FileSystem;
use hbackup_os_core::{Cursor, Dir};
use hbackup_proto_core::RelPath;
use parking_lot::RwLock;

use super::refusals::{Refusable, refuses_name, refuses_target, stand_in};
use crate::disk::layout::{INNER_DIR, Layout};

/// The longest name that every file system takes. eCryptfs has the lowest limit.
const LONGEST_PORTABLE_NAME: usize = 143;

/// The names that have been refused so far in one tree. All the threads that build it use one.
pub(crate) struct StandIns {
    layout: Layout,
    /// Whether the file system is one that is known to take every name.
    takes_any_name: bool,
    /// The paths whose last name has been refused. The first release promised that the types which
    /// hold this may cross a `catch_unwind`, and a panic cannot leave the set half changed.
    refused: AssertUnwindSafe<RwLock<HashSet<RelPath>>>,
}

impl StandIns {
    pub(crate) fn new(layout: &Layout) -> StandIns {
        let takes_any_name = matches!(
            FileSystem::of(&*layout.root),
            Ok(FileSystem::Ext | FileSystem::Xfs | FileSystem::Btrfs | FileSystem::Memory)
        );
        StandIns {
            layout: layout.clone(),
            takes_any_name,
            refused: AssertUnwindSafe::default(),
        }
    }

    /// Returns the path on disk for `path`, whose parent is in the cursor's tree already.
    ///
    /// A doubtful name is tried out with a directory, which is removed again. So nothing may have
    /// the name yet.
    pub(crate) fn path_on_disk(&self, cursor: &mut Cursor, path: &RelPath) -> io::Result<RelPath> {
        let on_disk = self.with_stand_ins(path);
        if self.takes_any_name || is_portable(on_disk.file_name()) {
            return Ok(on_disk);
        }
        let (dir, name) = cursor.locate(&on_disk)?;
        match dir.make_dir(name, INNER_DIR) {
            Ok(()) => {
                dir.remove_dir_if_empty(name)?;
            }
            Err(error) if refuses_name(&error) => {
                Refusable::Name(name).note_refusal(&self.layout)?;
                self.refused.write().insert(path.clone());
            }
            Err(error) => return Err(error),
        }
        Ok(self.with_stand_ins(path))
    }

    /// Says whether `path` is sure to be its own path on disk, without any name being tried out.
    pub(crate) fn is_surely_taken(&self, path: &RelPath) -> bool {
        self.takes_any_name || path.components().all(is_portable)
    }

    /// Replaces each name in `path` that is known to be refused.
    fn with_stand_ins(&self, path: &RelPath) -> RelPath {
        let refused = self.refused.read();
        if refused.is_empty() {
            return path.clone();
        }
        let mut on_disk = RelPath::root();
        for prefix in path.prefixes() {
            let name = prefix.file_name();
            let child = if refused.contains(&prefix) {
                on_disk.child(&stand_in(name))
            } else {
                on_disk.child(name)
            };
            // A path that stand-ins would make too long keeps its names, and fails by them.
            let Ok(child) = child else {
                return path.clone();
            };
            on_disk = child;
        }
        on_disk
    }

    /// Makes a symlink, and says whether the file system took it. A refusal is noted.
    pub(crate) fn make_symlink(&self, dir: &Dir, name: &[u8], target: &[u8]) -> io::Result<bool> {
        match dir.symlink(name, target) {
            Ok(()) => Ok(true),
            Err(error) if refuses_target(&error) => {
                Refusable::Target(target).note_refusal(&self.layout)?;
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }
}

/// Says whether even a file system with the rules of Windows takes this name.
fn is_portable(name: &[u8]) -> bool {
    let ends_badly = matches!(name.last(), Some(b'.' | b' '));
    name.len() <= LONGEST_PORTABLE_NAME
        && name.iter().all(is_portable_byte)
        && !is_windows_device(name)
        && !ends_badly
}

fn is_portable_byte(byte: &u8) -> bool {
    let is_printable = (b' '..=b'~').contains(byte);
    is_printable && !br#"<>:"\|?*"#.contains(byte)
}

/// Windows keeps these names for devices, in any letter case and with any extension.
fn is_windows_device(name: &[u8]) -> bool {
    let stem = name.split(|&byte| byte == b'.').next().unwrap_or(name);
    matches!(
        stem.to_ascii_uppercase().as_slice(),
        b"CON" | b"PRN" | b"AUX" | b"NUL" | [b'C', b'O', b'M', _] | [b'L', b'P', b'T', _]
    )
}
