//! Lists a tree that has no manifest, from what is on disk.

use std::collections::HashMap;
use std::io;

use hbackup_os_core::is_no_damage;
use hbackup_os_core::{Context, digest, inode};
use hbackup_proto_core::{Content, Entry, Kind, RelPath, show};
use hbackup_repo::{Digests, Error, Selection, series_key};

use super::PlainBackup;
use crate::Result;
use crate::disk::catalog::RecordedTrees;
use crate::disk::markers::{self, Markers, TreeState};
use crate::disk::objects::{OWNER_MAY_WRITE, Object, ObjectId, Objects};
use crate::disk::trees::walk::{Found, Node, TreeWalk};

/// The bits of a mode that are about the owner.
const OWNERS_BITS: u32 = 0o700;

/// What is wrong with a name in a tree. Each variant holds its path in the store.
#[derive(Debug, thiserror::Error)]
enum TreeDamage {
    #[error("{path} is damaged: {}", show::cause(cause))]
    Unreadable { path: String, cause: io::Error },
    #[error("{path} is damaged: it is not what was stored")]
    Changed { path: String },
}

impl From<TreeDamage> for Error {
    fn from(damage: TreeDamage) -> Error {
        Error::Damaged(damage.to_string())
    }
}

/// Yields the selected entries of a tree. An error stands for one entry, and the listing goes on
/// after it.
pub(super) struct TreeListing<'a> {
    backup: &'a PlainBackup,
    selection: Selection<'a>,
    digests: Digests,
    walk: TreeWalk,
    objects: Objects,
    markers: Markers,
    /// The trees of each series that has been read, by its key. A prune marks many trees for
    /// removal at once, and their series is read only for the first.
    recorded: HashMap<String, RecordedTrees>,
}

impl<'a> TreeListing<'a> {
    pub(super) fn new(
        backup: &'a PlainBackup,
        selection: Selection<'a>,
        digests: Digests,
    ) -> Result<TreeListing<'a>> {
        Ok(TreeListing {
            backup,
            selection,
            digests,
            walk: TreeWalk::spooling(backup.anchor.as_ref())?,
            objects: Objects::of(&backup.layout)?,
            markers: Markers::open(&backup.layout)?,
            recorded: HashMap::new(),
        })
    }

    /// Says whether `path` is a tree of its own that is half published or half removed. A listing
    /// of a directory above recorded trees can meet such a one, and must leave it out.
    fn is_unfinished_tree(&mut self, path: &RelPath) -> bool {
        let backup = self.backup;
        if backup.locked.is_some() || path.is_root() {
            return false;
        }
        let Ok(tree) = backup.tree.join(path) else {
            return false;
        };
        if !self.markers.has(&tree).unwrap_or(false) {
            return false;
        }
        let Ok(Some(marker)) = markers::read(&backup.layout, &tree) else {
            return false;
        };
        if marker.state == TreeState::Published {
            return false;
        }
        let recorded = self
            .recorded
            .entry(series_key(&marker.first.series()))
            .or_insert_with_key(|key| RecordedTrees::read(&backup.layout, key).unwrap_or_default());
        !recorded.contains(&tree)
    }

    /// Makes an entry of a directory, a symlink or a file.
    fn describe(&mut self, node: Node) -> Result<Entry> {
        let path = node.path;
        let shown = match self.backup.tree.join(&path) {
            Ok(in_data) => format!("data/{in_data}"),
            Err(_) => format!("data/{path}"),
        };
        let stat = self.walk.stat(&path).doing("examine", &shown)?;
        let kind = match node.found {
            Found::Unreadable(cause) => return Err(read_error(&shown, cause)),
            Found::Dir => Kind::Dir,
            Found::Symlink(target) => Kind::Symlink { target },
            _ if self.digests == Digests::Required => self.hash_file(&path, &shown)?,
            _ => Kind::Unhashed {
                size: inode::size(&stat),
            },
        };
        let mut meta = inode::meta(&stat);
        // Objects are read-only, which says nothing about the source.
        meta.mode |= OWNER_MAY_WRITE;
        // The true modes of a recorded tree are in its manifest, so its files may have been
        // private.
        if self.backup.locked.is_some() || self.backup.damage.is_some() {
            meta.mode &= OWNERS_BITS;
        }
        Ok(Entry::new(path, kind, meta))
    }

    /// Reads a file for its digests. It fails if that has changed since it was stored.
    fn hash_file(&mut self, path: &RelPath, shown: &str) -> Result<Kind> {
        let file = match self.walk.open(path) {
            Ok(Some(file)) => file,
            Ok(None) => return Err(read_error(shown, io::ErrorKind::NotFound.into())),
            Err(cause) => return Err(read_error(shown, cause)),
        };
        let content =
            digest::of_file(&file.file, file.size()).map_err(|cause| read_error(shown, cause))?;
        if !self.is_sound(&file, &content) {
            let path = shown.to_owned();
            return Err(TreeDamage::Changed { path }.into());
        }
        let sparse = inode::is_sparse(&file.file, &file.stat);
        Ok(Kind::File { content, sparse })
    }

    /// Says whether `file`, which has been found to hold `content`, is as it was stored.
    ///
    /// With no manifest to say what it should hold, its own attribute and the objects do. A file
    /// that has other links, and whose MD5 names no object, has changed.
    fn is_sound(&self, file: &Object, content: &Content) -> bool {
        let has_object = match self.objects.stat(&ObjectId::usual(content.address())) {
            // A power cut under the original leaves empty files, and those have the MD5 of a sound
            // object. So an empty file must be that very object.
            Ok(Some(object)) => content.size > 0 || file.is_same_inode(&object),
            _ => false,
        };
        match file.recorded_sha256() {
            Some(recorded) => has_object || recorded == content.sha256,
            None => has_object || inode::links(&file.stat) == 1,
        }
    }
}

impl Iterator for TreeListing<'_> {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Result<Entry>> {
        loop {
            let node = match self.walk.try_next() {
                Ok(node) => node?,
                Err(error) => return Some(Err(error)),
            };
            let is_unfinished = self.is_unfinished_tree(&node.path);
            if node.found.is_dir() && (is_unfinished || !self.selection.enters(&node.path)) {
                self.walk.skip_dir();
            }
            let is_special = matches!(node.found, Found::Other);
            if self.selection.includes(&node.path) && !is_unfinished && !is_special {
                return Some(self.describe(node));
            }
            // The listing ends here if nothing after this path is selected.
            self.selection.resume_after(&node.path)?;
        }
    }
}

/// Returns the error for a name that cannot be read. That is damage, unless the cause lies with
/// this process.
fn read_error(shown: &str, cause: io::Error) -> Error {
    if is_no_damage(&cause) {
        return hbackup_os_core::Error::new("read", shown, cause).into();
    }
    let path = shown.to_owned();
    TreeDamage::Unreadable { path, cause }.into()
}
