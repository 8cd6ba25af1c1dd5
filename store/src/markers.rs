//! `trees/<sha256 of the path>`: a marker for each recorded tree. It exists from before the tree is
//! published until after it has gone, reserves the path, and says what a crash interrupted.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use hbackup_os::{Anchor, Context, Dir, Errno, absent, fault, is_errno, node};
use hbackup_proto::show::Text;
use hbackup_proto::{BackupId, Name, Record, RelPath, Sha256};
use serde::Deserialize;

use crate::layout::{Area, INNER_DIR};
use crate::locks::{Lock, Locks, still_named, try_lock, unless_gone};
use crate::{Error, Result, Store, records};

/// The state follows this, padded to a fixed width, so that it changes in place on a full disk.
const PREFIX: &str = r#"{"state":"#;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TreeState {
    Publishing,
    Published,
    Removing,
}

impl TreeState {
    fn padded(self) -> &'static str {
        match self {
            TreeState::Publishing => r#""publishing""#,
            TreeState::Published => r#""published" "#,
            TreeState::Removing => r#""removing"  "#,
        }
    }
}

#[derive(Clone)]
pub struct Marker {
    pub state: TreeState,
    /// The record that the tree was published with, or after its removal one that shares the tree.
    pub first: Record,
}

fn file_name(tree: &RelPath) -> Vec<u8> {
    Sha256::of(tree.as_bytes()).to_string().into_bytes()
}

fn dated(id: &BackupId, name: &Name) -> RelPath {
    let path = RelPath::new(id.as_str()).and_then(|id| id.join(name.path()));
    path.expect("a NAME leaves room for an id")
}

fn encode(state: TreeState, record: &Record) -> Vec<u8> {
    format!("{PREFIX}{},\"record\":{}}}\n", state.padded(), records::sealed(record)).into_bytes()
}

fn decode(file: &File, name: &[u8]) -> Result<Marker> {
    #[derive(Deserialize)]
    struct Fields {
        state: TreeState,
        record: serde_json::Value,
    }
    let mut bytes = Vec::new();
    file.take(1 << 20).read_to_end(&mut bytes).ok();
    let fields =
        serde_json::from_slice(&bytes).ok().filter(|_| bytes.starts_with(PREFIX.as_bytes()));
    fields
        .and_then(|Fields { state, record }| {
            Some(Marker { state, first: records::unsealed(record).ok()? })
        })
        .filter(|marker| file_name(&marker.first.tree) == name)
        .ok_or_else(|| Error::Damaged(format!("the marker trees/{} is damaged", Text(name))))
}

/// A marker under its lock, which whoever publishes or removes the tree holds.
pub(crate) struct LockedMarker {
    area: Arc<Dir>,
    file: File,
    pub(crate) marker: Marker,
}

impl LockedMarker {
    pub(crate) fn set(&mut self, state: TreeState) -> Result<()> {
        let written = fault::point("write")
            .and_then(|()| self.file.write_all_at(state.padded().as_bytes(), PREFIX.len() as u64))
            .and_then(|()| Dir::sync_file(&self.file));
        written.doing("write the marker of", format_args!("data/{}", self.marker.first.tree))?;
        self.marker.state = state;
        Ok(())
    }

    /// Gives up a reservation, leaving whatever is at the path.
    pub(crate) fn withdraw(self) {
        self.area.remove(&file_name(&self.marker.first.tree)).and_then(|()| self.area.sync()).ok();
    }

    /// Removes the tree, durably, and then the marker. No record may name the tree.
    pub(crate) fn remove_tree(self, store: &Store) -> Result<()> {
        let (data, tree) = (store.data()?, &self.marker.first.tree);
        let remove = || {
            if let Some(anchor) = absent(data.below(tree))? {
                anchor.remove()?;
                anchor.parent.sync()?;
            }
            // The directories above a dated tree were made for it alone.
            let (mut cursor, mut above) =
                (data.cursor(), tree.parent().filter(RelPath::starts_like_an_id));
            while let Some(path) = above.filter(|path| !path.is_root()) {
                absent(cursor.locate(&path).and_then(|(dir, name)| dir.remove_dir_if_empty(name)))?;
                above = path.parent();
            }
            self.area.remove(&file_name(tree))
        };
        Ok(remove().doing("remove", format_args!("data/{tree}"))?)
    }
}

/// The markers, for questions about many paths.
pub(crate) struct Markers(Option<Arc<Dir>>);

impl Markers {
    pub(crate) fn has(&self, tree: &RelPath) -> io::Result<bool> {
        self.0.as_ref().map_or(Ok(false), |area| area.has(&file_name(tree)))
    }

    /// The marked tree that is, or holds, `path`.
    pub(crate) fn around(&self, path: &RelPath) -> io::Result<Option<RelPath>> {
        let longest = hbackup_proto::limits::NAME + 32;
        for prefix in path.prefixes().take_while(|prefix| prefix.as_bytes().len() <= longest) {
            if self.has(&prefix)? {
                return Ok(Some(prefix));
            }
        }
        Ok(None)
    }
}

impl Store {
    pub(crate) fn data(&self) -> Result<Anchor> {
        Ok(Anchor::new(self.root.clone(), Area::Data.name().as_bytes()))
    }

    pub(crate) fn markers(&self) -> Result<Markers> {
        self.area(Area::Trees).map(Markers)
    }

    fn read_marker(&self, name: &[u8]) -> Result<Option<Marker>> {
        let Some(area) = self.area(Area::Trees)? else { return Ok(None) };
        let file = absent(area.file(name)).doing("open", format_args!("trees/{}", Text(name)))?;
        file.map(|file| decode(&file, name)).transpose()
    }

    pub fn marker(&self, tree: &RelPath) -> Result<Option<Marker>> {
        self.read_marker(&file_name(tree))
    }

    /// The tree that the backup `id` published, if that is still there.
    pub(crate) fn published_tree_of<'a>(
        &'a self,
        id: &'a BackupId,
        name: &Name,
    ) -> impl Iterator<Item = RelPath> + 'a {
        [name.path().clone(), dated(id, name)].into_iter().filter(move |tree| {
            let marker = self.marker(tree).ok().flatten();
            marker.is_some_and(|it| it.state == TreeState::Published && it.first.id == *id)
        })
    }

    /// Every marker, or why it cannot be read, and the paths of what else is beside them.
    pub fn all_markers(&self) -> Result<(Vec<Result<Marker>>, Vec<RelPath>)> {
        let Some(area) = self.area(Area::Trees)? else { return Ok(Default::default()) };
        let (mut markers, mut strays) = (Vec::new(), Vec::new());
        for name in area.list().doing("list", "trees/")?.iter().map(|listed| &listed.name) {
            if str::from_utf8(name).is_ok_and(|name| name.parse::<Sha256>().is_ok()) {
                markers.extend(self.read_marker(name).transpose());
            } else if !Dir::is_temporary_name(name) {
                strays.push(Area::Trees.path([&**name]));
            }
        }
        Ok((markers, strays))
    }

    /// Locks a tree's marker. `None` if there is none, or if it is in use and `wait` is off.
    pub(crate) fn lock_marker(&self, tree: &RelPath, wait: bool) -> Result<Option<LockedMarker>> {
        let (area, name) = (self.need(Area::Trees)?, file_name(tree));
        let lock = || -> io::Result<Option<File>> {
            let Some(file) = absent(area.file_to_change(&name))? else { return Ok(None) };
            let locked = if wait { file.lock().map(|()| true)? } else { try_lock(&file)? };
            Ok((locked && still_named(&file, &area, &name)?).then_some(file))
        };
        let Some(file) =
            unless_gone(lock()).doing("lock the marker of", format_args!("data/{tree}"))?
        else {
            return Ok(None);
        };
        Ok(Some(LockedMarker { marker: decode(&file, &name)?, area, file }))
    }

    /// Writes the marker of a tree that is already in place, over any other.
    pub(crate) fn write_published_marker(&self, record: &Record) -> Result<()> {
        let bytes = encode(TreeState::Published, record);
        let written =
            self.need(Area::Trees)?.write_durably(&file_name(&record.tree), &bytes, 0o644);
        Ok(written.doing("write the marker of", format_args!("data/{}", record.tree))?)
    }

    /// Chooses where a new tree goes, sets `record.tree`, and reserves that path durably: `data/NAME`
    /// if it is free and inside no recorded tree, and otherwise `data/<id>/NAME`.
    pub(crate) fn reserve_tree(&self, record: &mut Record, staging: &Dir) -> Result<LockedMarker> {
        let (area, name) = (self.need(Area::Trees)?, &record.name);
        let _names = Locks::of(self)?.exclusive(Lock::Names)?;
        // A replica's id can be taken, by a tree that has lost its record.
        let spare_id = BackupId::new(record.time);
        for tree in [name.path().clone(), dated(&record.id, name), dated(&spare_id, name)] {
            record.tree = tree;
            if self.make_way(&record.tree)? {
                let (spare, bytes) = (Dir::temporary_name(), encode(TreeState::Publishing, record));
                let file = staging.write_flushed(&spare, &bytes, 0o644).and_then(|file| {
                    file.lock()?;
                    staging.rename(&spare, &area, &file_name(&record.tree))?;
                    area.sync().map(|()| file)
                });
                let file =
                    file.doing("write the marker of", format_args!("data/{}", record.tree))?;
                let marker = Marker { state: TreeState::Publishing, first: record.clone() };
                return Ok(LockedMarker { area, file, marker });
            }
        }
        Err(Error::Refused(format!("data/{} is taken", record.tree)))
    }

    /// Whether a tree can go to `tree`. If so, the directories above it now exist.
    fn make_way(&self, tree: &RelPath) -> Result<bool> {
        let (markers, parent, data) =
            (self.markers()?, tree.parent().unwrap_or_default(), self.data()?);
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
            self.lock_marker(tree, false)
                .ok()
                .flatten()
                .is_some_and(|it| it.marker.state == TreeState::Publishing)
        };
        Ok(!markers.has(tree).doing("examine", "trees/")? || (stale() && vacant().unwrap_or(false)))
    }

    /// Moves a finished, flushed tree from staging to its reserved path, durably.
    pub(crate) fn place_tree(&self, staged: &Anchor, tree: &RelPath) -> Result<()> {
        let data = self.data()?;
        let place = || -> io::Result<()> {
            let mut cursor = data.cursor();
            let (dir, name) = cursor.locate(tree)?;
            // Not every file system has `RENAME_NOREPLACE`. The marker keeps hbackup away from the
            // path; against others, a directory replaces at most an empty one, and a link nothing.
            if node::kind(&staged.parent.stat(&staged.name)?).is_dir() {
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
