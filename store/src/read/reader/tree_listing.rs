//! Describes a tree that has no manifest, from what is on disk.

use std::collections::{HashMap, hash_map};

use hbackup_os_core::{Context, digest, inode};
use hbackup_proto_core::{Content, Entry, Kind, RelPath, show};

use super::PlainBackup;
use crate::catalog::RecordedTrees;
use crate::markers::Markers;
use crate::{
    Error, Found, Node, Object, ObjectId, Objects, Result, TreeState, TreeWalk, is_no_damage,
};
use hbackup_repo::Selection;

pub(super) struct TreeListing<'a> {
    backup: &'a PlainBackup,
    walk: TreeWalk,
    objects: Objects,
    markers: Markers,
    /// Of each series that has been read, by its directory. A prune unsettles many trees at once.
    recorded: HashMap<String, RecordedTrees>,
    hashed: bool,
}

impl<'a> TreeListing<'a> {
    /// With `hashed`, each file is read for its digests.
    pub(super) fn new(backup: &'a PlainBackup, hashed: bool) -> Result<TreeListing<'a>> {
        let (store, walk) = (&backup.store, TreeWalk::new(backup.anchor.as_ref())?);
        Ok(TreeListing {
            backup,
            walk,
            objects: store.objects()?,
            markers: store.markers()?,
            recorded: HashMap::new(),
            hashed,
        })
    }

    pub(super) fn next(&mut self, selection: Selection<'_>) -> Option<Result<Entry>> {
        loop {
            let node = self.walk.next()?;
            let left_by_crash = self.is_left_by_crash(&node.path);
            if matches!(node.found, Found::Dir) && (left_by_crash || !selection.enters(&node.path))
            {
                self.walk.skip_dir();
            }
            if selection.includes(&node.path)
                && !left_by_crash
                && !matches!(node.found, Found::Other)
            {
                return Some(self.describe(node));
            }
            selection.resume_after(&node.path)?;
        }
    }

    fn is_left_by_crash(&mut self, path: &RelPath) -> bool {
        let PlainBackup {
            store,
            tree,
            locked,
            ..
        } = self.backup;
        let full = tree
            .join(path)
            .ok()
            .filter(|_| locked.is_none() && !path.is_root());
        let Some(full) = full.filter(|full| self.markers.has(full).unwrap_or(false)) else {
            return false;
        };
        let Ok(Some(marker)) = store.marker(&full) else {
            return false;
        };
        if marker.state == TreeState::Published {
            return false;
        }
        let recorded = match self
            .recorded
            .entry(hbackup_repo::series_key(&marker.first.series()))
        {
            hash_map::Entry::Occupied(known) => known.into_mut(),
            hash_map::Entry::Vacant(unknown) => {
                let recorded = store.recorded_trees(unknown.key()).unwrap_or_default();
                unknown.insert(recorded)
            }
        };
        !recorded.contains(&full)
    }

    fn describe(&mut self, Node { path, found, .. }: Node) -> Result<Entry> {
        let shown = format!(
            "data/{}",
            self.backup
                .tree
                .join(&path)
                .unwrap_or_else(|_| path.clone())
        );
        let damaged = |why: String| Error::Damaged(format!("{shown} is damaged: {why}"));
        let unreadable = |error: std::io::Error| {
            if is_no_damage(&error) {
                hbackup_os_core::Error::new("read", &shown, error).into()
            } else {
                damaged(show::cause(&error))
            }
        };
        let stat = self.walk.stat(&path).doing("examine", &shown)?;
        let kind = match found {
            Found::Unreadable(error) => return Err(unreadable(error)),
            Found::Dir => Kind::Dir,
            Found::Symlink(target) => Kind::Symlink { target },
            _ if !self.hashed => Kind::Unhashed {
                size: inode::size(&stat),
            },
            _ => {
                let file = self
                    .walk
                    .open(&path)
                    .and_then(|file| file.ok_or(std::io::ErrorKind::NotFound.into()));
                let file = file.map_err(unreadable)?;
                let content = digest::of_file(&file.file, file.size()).map_err(unreadable)?;
                if !self.is_sound(&file, &content) {
                    return Err(damaged("it is not what was stored".to_owned()));
                }
                Kind::File {
                    content,
                    sparse: inode::is_sparse(&file.file, &file.stat),
                }
            }
        };
        let mut meta = inode::meta(&stat);
        // Objects are read-only, which says nothing about the source. And where a manifest is lost,
        // the files may have been private.
        meta.mode |= 0o200;
        if self.backup.locked.is_some() || self.backup.damage.is_some() {
            meta.mode &= 0o700;
        }
        Ok(Entry::new(path, kind, meta))
    }

    /// With no manifest to say what a file should hold, its own attribute and the objects do: a file
    /// that has other links and whose MD5 names no object has changed since it was stored.
    fn is_sound(&self, file: &Object, content: &Content) -> bool {
        let object = self
            .objects
            .stat(&ObjectId::at(content.address()))
            .unwrap_or(None);
        // A power cut under the original leaves empty files, which have the MD5 of a sound object.
        let is_object =
            |stat| content.size > 0 || inode::identity(&stat) == inode::identity(&file.stat);
        match file.recorded_sha256() {
            Some(recorded) => recorded == content.sha256 || object.is_some_and(is_object),
            None => object.is_some_and(is_object) || inode::links(&file.stat) == 1,
        }
    }
}
