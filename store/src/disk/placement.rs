//! Where under `data/` a recorded tree goes, how it gets there, and how it leaves. Its marker comes
//! first and goes last.

use std::io;

use hbackup_os_core::{Anchor, Context, Dir, Errno, if_exists, inode, is_errno};
use hbackup_proto_core::{BackupId, Name, Record, RelPath, Series};

use crate::layout::{Area, INNER_DIR};
use crate::locks::{Claim, Lock, Locks};
use crate::markers::LockedMarker;
use crate::{Error, PlainStore, Result, TreeState};

fn dated(id: &BackupId, name: &Name) -> RelPath {
    let path = RelPath::new(id.as_str()).and_then(|id| id.join(name.path()));
    path.expect("a NAME leaves room for an id")
}

impl PlainStore {
    pub(crate) fn data(&self) -> Anchor {
        Anchor::new(self.root.clone(), Area::Data.name().as_bytes())
    }

    /// The tree that the backup `id` published, if that is still there. A replica in another series
    /// can have the same id and NAME, and must not be given it: removal sees only one series.
    pub(crate) fn published_tree_of<'a>(
        &'a self,
        id: &'a BackupId,
        series: &'a Series,
    ) -> impl Iterator<Item = RelPath> + 'a {
        let (name, is_it) = (&series.name, move |it: &Record| {
            it.id == *id && it.series() == *series
        });
        [name.path().clone(), dated(id, name)]
            .into_iter()
            .filter(move |tree| {
                let marker = self.marker(tree).ok().flatten();
                marker.is_some_and(|it| it.state == TreeState::Published && is_it(&it.first))
            })
    }

    /// Chooses where a new tree goes, sets `record.tree`, and reserves that path durably: `data/NAME`
    /// if it is free and inside no recorded tree, and otherwise `data/<id>/NAME`.
    pub(crate) fn reserve_tree(&self, record: &mut Record, staging: &Dir) -> Result<LockedMarker> {
        let name = &record.name;
        let _names = Locks::of(self)?.exclusive(Lock::Names)?;
        // A replica's id can be taken, by a tree that has lost its record.
        let spare_id = BackupId::new(record.time);
        for tree in [
            name.path().clone(),
            dated(&record.id, name),
            dated(&spare_id, name),
        ] {
            record.tree = tree;
            if self.make_way(&record.tree)? {
                return self.write_new_marker(record, staging);
            }
        }
        Err(Error::Refused(format!("data/{} is taken", record.tree)))
    }

    /// Whether a tree can go to `tree`. If so, the directories above it now exist.
    fn make_way(&self, tree: &RelPath) -> Result<bool> {
        let (markers, parent, data) = (
            self.markers()?,
            tree.parent().unwrap_or_default(),
            self.data(),
        );
        let vacant = || -> io::Result<bool> {
            if markers.around(&parent)?.is_some() {
                return Ok(false);
            }
            match data.cursor().ensure_dir(&parent, INNER_DIR) {
                Err(error) if is_errno(&error, Errno::NOTDIR) => Ok(false),
                dir => Ok(!dir?.has(tree.file_name())?),
            }
        };
        if !vacant().doing("make the way to", format_args!("data/{tree}"))? {
            return Ok(false);
        }
        // The marker of a tree that a crash kept from appearing reserves nothing.
        let stale = || {
            self.lock_marker(tree, Claim::IfFree)
                .ok()
                .flatten()
                .is_some_and(|it| it.marker.state == TreeState::Publishing)
        };
        Ok(
            !markers.has(tree).doing("examine", "trees/")?
                || (stale() && vacant().unwrap_or(false)),
        )
    }

    /// Moves a finished, flushed tree from staging to its reserved path, durably.
    pub(crate) fn place_tree(&self, staged: &Anchor, tree: &RelPath) -> Result<()> {
        let data = self.data();
        let place = || -> io::Result<()> {
            let mut cursor = data.cursor();
            let (dir, name) = cursor.locate(tree)?;
            // Not every file system has `RENAME_NOREPLACE`. The marker keeps hbackup away from the
            // path; against others, a directory replaces at most an empty one, and a link nothing.
            if inode::kind(&staged.parent.stat(&staged.name)?).is_dir() {
                staged.parent.rename(&staged.name, dir, name)?;
            } else {
                match staged.parent.link(&staged.name, dir, name) {
                    Err(error) if is_errno(&error, Errno::MLINK) => {
                        staged.parent.rename(&staged.name, dir, name)?
                    }
                    linked => linked.and_then(|()| staged.parent.remove(&staged.name))?,
                }
            }
            let parent = tree.parent().unwrap_or_default();
            [RelPath::root()]
                .into_iter()
                .chain(parent.prefixes())
                .try_for_each(|above| cursor.dir(&above)?.sync())
        };
        Ok(place().doing("publish", format_args!("data/{tree}"))?)
    }
}

impl LockedMarker {
    /// Removes the tree, durably, and then the marker. No record may name the tree.
    pub(crate) fn remove_tree(self, store: &PlainStore) -> Result<()> {
        let (data, tree) = (store.data(), &self.marker.first.tree);
        let remove = || {
            if let Some(anchor) = if_exists(data.below(tree))? {
                anchor.remove()?;
                anchor.parent.sync()?;
            }
            // The directories above a dated tree were made for it alone.
            let (mut cursor, mut above) = (
                data.cursor(),
                tree.parent().filter(RelPath::starts_like_an_id),
            );
            while let Some(path) = above.filter(|path| !path.is_root()) {
                if_exists(
                    cursor
                        .locate(&path)
                        .and_then(|(dir, name)| dir.remove_dir_if_empty(name)),
                )?;
                above = path.parent();
            }
            self.remove()
        };
        Ok(remove().doing("remove", format_args!("data/{tree}"))?)
    }
}
