//! Finds the place of each entry in a tree that is being built: its path, with a stand-in for each
//! name that the store's file system refuses.

use std::collections::HashSet;
use std::io;
use std::panic::AssertUnwindSafe;

use hbackup_os_core::filesystem::FileSystem;
use hbackup_os_core::{Cursor, Dir};
use hbackup_proto_core::RelPath;
use parking_lot::RwLock;

use super::refusals::{Spelling, stand_in};
use crate::PlainStore;
use crate::layout::INNER_DIR;

/// The longest name that every file system takes. eCryptfs has the lowest limit.
const SHORT: usize = 143;

pub(crate) struct Places {
    store: PlainStore,
    /// Whether the file system is one that is known to take every name.
    takes_any_name: bool,
    /// The paths whose last name has been refused. The first release promised that the types which
    /// hold this may cross a `catch_unwind`, and a panic cannot leave the set half changed.
    refused: AssertUnwindSafe<RwLock<HashSet<RelPath>>>,
}

/// Whether even a file system with the rules of Windows takes this name.
fn is_portable(name: &[u8]) -> bool {
    let is_plain = |byte: &u8| (b' '..=b'~').contains(byte) && !br#"<>:"\|?*"#.contains(byte);
    let stem = name
        .split(|&byte| byte == b'.')
        .next()
        .unwrap_or(name)
        .to_ascii_uppercase();
    let is_device = matches!(
        &stem[..],
        b"CON" | b"PRN" | b"AUX" | b"NUL" | [b'C', b'O', b'M', _] | [b'L', b'P', b'T', _]
    );
    let ends_badly = matches!(name.last(), Some(b'.' | b' '));
    name.len() <= SHORT && name.iter().all(is_plain) && !is_device && !ends_badly
}

impl Places {
    pub(crate) fn new(store: &PlainStore) -> Places {
        use FileSystem::{Btrfs, Ext, Memory, Xfs};
        let takes_any_name = matches!(FileSystem::of(&*store.root), Ok(Ext | Xfs | Btrfs | Memory));
        Places {
            store: store.clone(),
            takes_any_name,
            refused: AssertUnwindSafe::default(),
        }
    }

    /// The place of a path that `find` has seen.
    pub(crate) fn of(&self, path: &RelPath) -> RelPath {
        let refused = self.refused.read();
        if refused.is_empty() {
            return path.clone();
        }
        let mut place = RelPath::root();
        for prefix in path.prefixes() {
            let name = prefix.file_name();
            let child = if refused.contains(&prefix) {
                place.child(&stand_in(name))
            } else {
                place.child(name)
            };
            // A path that stand-ins would make too long keeps its names, and fails by them.
            let Ok(child) = child else {
                return path.clone();
            };
            place = child;
        }
        place
    }

    /// The place of a path whose parent is in the tree. A doubtful name is tried out, since a file is
    /// made only when its content arrives.
    pub(crate) fn find(&self, cursor: &mut Cursor, path: &RelPath) -> io::Result<RelPath> {
        let place = self.of(path);
        if self.takes_any_name || is_portable(place.file_name()) {
            return Ok(place);
        }
        let (dir, name) = cursor.locate(&place)?;
        let spelling = Spelling::Name(name);
        match dir.make_dir(name, INNER_DIR) {
            Ok(()) => {
                dir.remove_dir_if_empty(name)?;
            }
            Err(error) if spelling.is_refused_by(&error) => {
                self.store.note_refusal(spelling)?;
                self.refused.write().insert(path.clone());
            }
            Err(error) => return Err(error),
        }
        Ok(self.of(path))
    }

    /// Makes a symlink, and says whether the file system took it.
    pub(crate) fn make_symlink(&self, dir: &Dir, name: &[u8], target: &[u8]) -> io::Result<bool> {
        let spelling = Spelling::Target(target);
        match dir.symlink(name, target) {
            Ok(()) => Ok(true),
            Err(error) if spelling.is_refused_by(&error) => {
                self.store.note_refusal(spelling)?;
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }
}
