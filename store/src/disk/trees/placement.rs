//! Where under `data/` a recorded tree goes, how it gets there, and how it leaves. Its marker comes
//! first and goes last.
//!
//! A tree goes to `data/<NAME>` if that is free and inside no recorded tree. Otherwise it is dated,
//! and goes to `data/<id>/<NAME>`.

use std::io;

use hbackup_os_core::{Anchor, Context, Cursor, Dir, Errno, if_exists, inode, is_errno};
use hbackup_proto_core::{BackupId, Name, Record, RelPath, Series};
use hbackup_repo::Error;

use crate::Result;
use crate::disk::file_locks::IfInUse;
use crate::disk::layout::{INNER_DIR, Layout};
use crate::disk::locks::{StoreLock, StoreLocks};
use crate::disk::markers::{self, LockedMarker, Markers, TreeState};

/// None of the paths that a new tree could have is free. It holds the last that was tried.
#[derive(Debug, thiserror::Error)]
#[error("data/{0} is taken")]
struct TreePathTaken(RelPath);

impl From<TreePathTaken> for Error {
    fn from(error: TreePathTaken) -> Error {
        Error::Refused(error.to_string())
    }
}

fn dated_path(id: &BackupId, name: &Name) -> RelPath {
    let path = RelPath::new(id.as_str()).and_then(|id| id.join(name.path()));
    path.expect("a NAME leaves room for an id")
}

/// Yields the paths at which the backup `id` has published a tree that is still there. It goes by
/// the markers, so it also finds a tree whose record is lost.
///
/// A replica in another series can have the same id and NAME. It must not be given this tree, since
/// removal looks at only one series to see whether a tree is shared.
pub(crate) fn published_trees<'a>(
    layout: &'a Layout,
    id: &'a BackupId,
    series: &'a Series,
) -> impl Iterator<Item = RelPath> + 'a {
    let possible = [series.name.path().clone(), dated_path(id, &series.name)];
    possible.into_iter().filter(move |tree| {
        let Ok(Some(marker)) = markers::read(layout, tree) else {
            return false;
        };
        marker.state == TreeState::Published
            && marker.first.id == *id
            && marker.first.series() == *series
    })
}

/// Chooses where a new tree goes, sets `record.tree`, and reserves that path durably with a marker
/// that says `Publishing`. The marker is made in `staging`.
pub(crate) fn reserve(layout: &Layout, record: &mut Record, staging: &Dir) -> Result<LockedMarker> {
    let _names_lock = StoreLocks::open(layout)?.exclusive(StoreLock::Names)?;
    // A replica's id can be taken, by a tree that has lost its record.
    let other_id = BackupId::new(record.time);
    let candidates = [
        record.name.path().clone(),
        dated_path(&record.id, &record.name),
        dated_path(&other_id, &record.name),
    ];
    for tree in candidates {
        record.tree = tree;
        if make_way(layout, &record.tree)? {
            return LockedMarker::create(layout, record, staging);
        }
    }
    Err(TreePathTaken(record.tree.clone()).into())
}

/// Says whether a tree can go to `tree`. If so, the directories above it exist afterwards.
fn make_way(layout: &Layout, tree: &RelPath) -> Result<bool> {
    let markers = Markers::open(layout)?;
    let is_vacant = make_parents(layout, &markers, tree);
    if !is_vacant.doing("make the way to", format_args!("data/{tree}"))? {
        return Ok(false);
    }
    if !markers.has(tree).doing("examine", "trees/")? {
        return Ok(true);
    }
    // The marker of a tree that a crash kept from appearing reserves nothing. But the tree may have
    // appeared just before the crash, so the path is looked at once more.
    Ok(has_abandoned_marker(layout, tree) && make_parents(layout, &markers, tree).unwrap_or(false))
}

/// Makes the directories above `tree`, unless they would be inside a recorded tree or something
/// else is in their way. Says whether they are there, and nothing has the name `tree`.
fn make_parents(layout: &Layout, markers: &Markers, tree: &RelPath) -> io::Result<bool> {
    let parent = tree.parent().unwrap_or_default();
    if markers.enclosing_tree(&parent)?.is_some() {
        return Ok(false);
    }
    let mut cursor = layout.data().cursor();
    match cursor.ensure_dir(&parent, INNER_DIR) {
        Ok(dir) => Ok(!dir.has(tree.file_name())?),
        Err(error) if is_errno(&error, Errno::NOTDIR) => Ok(false),
        Err(error) => Err(error),
    }
}

/// Says whether the marker of `tree` says `Publishing`, though no backup holds its lock.
fn has_abandoned_marker(layout: &Layout, tree: &RelPath) -> bool {
    match LockedMarker::open(layout, tree, IfInUse::PassOver) {
        Ok(Some(marker)) => marker.state() == TreeState::Publishing,
        _ => false,
    }
}

/// Moves a finished, flushed tree from staging to the path that is reserved for it, durably.
pub(crate) fn publish(layout: &Layout, staged: &Anchor, tree: &RelPath) -> Result<()> {
    let moved = move_durably(staged, &mut layout.data().cursor(), tree);
    Ok(moved.doing("publish", format_args!("data/{tree}"))?)
}

fn move_durably(staged: &Anchor, data: &mut Cursor, tree: &RelPath) -> io::Result<()> {
    let staging = &staged.parent;
    let (dir, name) = data.locate(tree)?;
    // Not every file system has `RENAME_NOREPLACE`. The marker keeps hbackup away from the path.
    // Of what others may put there, a directory replaces at most an empty one, and a link nothing.
    if inode::kind(&staging.stat(&staged.name)?).is_dir() {
        staging.rename(&staged.name, dir, name)?;
    } else {
        match staging.link(&staged.name, dir, name) {
            Ok(()) => staging.remove(&staged.name)?,
            Err(error) if is_errno(&error, Errno::MLINK) => {
                staging.rename(&staged.name, dir, name)?;
            }
            Err(error) => return Err(error),
        }
    }
    flush_way_to(data, tree)
}

/// Flushes the cursor's root, and then each directory from there down to the parent of `path`.
pub(crate) fn flush_way_to(cursor: &mut Cursor, path: &RelPath) -> io::Result<()> {
    cursor.dir(&RelPath::root())?.sync()?;
    let parent = path.parent().unwrap_or_default();
    for above in parent.prefixes() {
        cursor.dir(&above)?.sync()?;
    }
    Ok(())
}

/// Removes a marker's tree, durably, and then the marker. No record may name the tree. It is no
/// error if a crash has left only some of the tree, or none.
pub(crate) fn remove(layout: &Layout, marker: LockedMarker) -> Result<()> {
    let removed = remove_tree_and_marker(&layout.data(), &marker);
    Ok(removed.doing("remove", format_args!("data/{}", marker.tree()))?)
}

fn remove_tree_and_marker(data: &Anchor, marker: &LockedMarker) -> io::Result<()> {
    let tree = marker.tree();
    if let Some(anchor) = if_exists(data.below(tree))? {
        anchor.remove()?;
        anchor.parent.sync()?;
    }
    // The directories above a dated tree were made for it alone.
    let mut cursor = data.cursor();
    let mut above = tree.parent().filter(RelPath::starts_like_an_id);
    while let Some(path) = above
        && !path.is_root()
    {
        if let Some((dir, name)) = if_exists(cursor.locate(&path))? {
            if_exists(dir.remove_dir_if_empty(name))?;
        }
        above = path.parent();
    }
    marker.remove()
}
