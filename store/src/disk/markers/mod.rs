//! `trees/<sha256 of the path>`: a marker for each recorded tree. It exists from before the tree is
//! published until after it has gone, reserves the path, and says what a crash interrupted.

use std::fs::{File, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::sync::Arc;

use hbackup_os_core::{Context, Dir, Errno, fault, if_exists, is_errno, lock};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Record, RelPath, Sha256};
use serde::Deserialize;

use crate::layout::Area;
use crate::locks::{Claim, lock_named};
use crate::{Error, PlainStore, Result, records, stale};

/// The state follows this, padded to a fixed width, so that it changes in place on a full disk.
const PREFIX: &str = r#"{"state":"#;
const MODE: u32 = 0o644;
/// A file system that copies on write, such as Btrfs, needs space even for that. There a marker
/// with this mode is `Removing`, whatever it says.
const REMOVING_MODE: u32 = 0o1640;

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

fn encode(state: TreeState, record: &Record) -> Vec<u8> {
    format!(
        "{PREFIX}{},\"record\":{}}}\n",
        state.padded(),
        records::sealed(record)
    )
    .into_bytes()
}

/// A marker that cannot be read counts as damaged, unless another machine has removed it, or the
/// cause lies with this process.
fn bytes_of(file: &File) -> io::Result<Vec<u8>> {
    match lock::read_when_free(file, 1 << 20) {
        Err(error) if !stale::gone(&error) && !crate::is_no_damage(&error) => Ok(Vec::new()),
        read => read,
    }
}

fn has_removing_mode(file: &File) -> io::Result<bool> {
    Ok(file.metadata()?.permissions().mode() & 0o7777 == REMOVING_MODE)
}

fn decode_file(file: &File, name: &[u8]) -> io::Result<Result<Marker>> {
    let mut marker = decode(&bytes_of(file)?, name);
    if let Ok(marker) = &mut marker
        && has_removing_mode(file)?
    {
        marker.state = TreeState::Removing;
    }
    Ok(marker)
}

/// Whether a write failed for lack of space.
pub(crate) fn is_full(error: &io::Error) -> bool {
    is_errno(error, Errno::NOSPC) || is_errno(error, Errno::DQUOT)
}

/// As `decode_file`, but a marker that somebody has claimed never counts as `Published`: a
/// cluster's mount may show a state that is a second old, but never an old lock.
fn decode_current(file: &File, name: &[u8]) -> io::Result<Result<Marker>> {
    let mut marker = decode_file(file, name)?;
    if let Ok(Marker {
        state: state @ TreeState::Published,
        ..
    }) = &mut marker
    {
        match file.try_lock_shared() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => *state = TreeState::Removing,
            Err(TryLockError::Error(error)) => return Err(error),
        }
    }
    Ok(marker)
}

fn decode(bytes: &[u8], name: &[u8]) -> Result<Marker> {
    #[derive(Deserialize)]
    struct Fields {
        state: TreeState,
        record: serde_json::Value,
    }
    let fields = serde_json::from_slice(bytes)
        .ok()
        .filter(|_| bytes.starts_with(PREFIX.as_bytes()));
    fields
        .and_then(|Fields { state, record }| {
            Some(Marker {
                state,
                first: records::unsealed(record).ok()?,
            })
        })
        .filter(|marker| file_name(&marker.first.tree) == name)
        .ok_or_else(|| Error::Damaged(format!("the marker trees/{} is damaged", Text(name))))
}

fn read<T>(area: &Dir, name: &[u8], read: impl Fn(&File) -> io::Result<T>) -> Result<Option<T>> {
    let attempt = || if_exists(area.file(name))?.as_ref().map(&read).transpose();
    let found = stale::read(attempt, || stale::is_listed(area, name));
    Ok(found.doing("read", format_args!("trees/{}", Text(name)))?)
}

/// A marker under its lock, which whoever publishes or removes the tree holds.
pub(crate) struct LockedMarker {
    area: Arc<Dir>,
    file: File,
    pub(crate) marker: Marker,
}

impl LockedMarker {
    pub(crate) fn set(&mut self, state: TreeState) -> Result<()> {
        let written = self
            .write_state(state)
            .and_then(|()| Dir::sync_file(&self.file));
        written.doing(
            "write the marker of",
            format_args!("data/{}", self.marker.first.tree),
        )?;
        self.marker.state = state;
        Ok(())
    }

    fn write_state(&self, state: TreeState) -> io::Result<()> {
        fault::point("write")?;
        if state != TreeState::Removing && has_removing_mode(&self.file)? {
            self.file.set_permissions(Permissions::from_mode(MODE))?;
        }
        match self
            .file
            .write_all_at(state.padded().as_bytes(), PREFIX.len() as u64)
        {
            Err(error) if is_full(&error) && state == TreeState::Removing => {
                let flagged = self
                    .file
                    .set_permissions(Permissions::from_mode(REMOVING_MODE));
                if flagged.is_ok() && has_removing_mode(&self.file)? {
                    Ok(())
                } else {
                    Err(error)
                }
            }
            written => written,
        }
    }

    pub(crate) fn remove(&self) -> io::Result<()> {
        self.area.remove(&file_name(&self.marker.first.tree))
    }

    /// Gives up a reservation, leaving whatever is at the path.
    pub(crate) fn withdraw(self) {
        self.remove().and_then(|()| self.area.sync()).ok();
    }
}

/// The markers, for questions about many paths.
pub(crate) struct Markers(Option<Arc<Dir>>);

impl Markers {
    pub(crate) fn has(&self, tree: &RelPath) -> io::Result<bool> {
        self.0
            .as_ref()
            .map_or(Ok(false), |area| area.has(&file_name(tree)))
    }

    /// The marked tree that is, or holds, `path`.
    pub(crate) fn around(&self, path: &RelPath) -> io::Result<Option<RelPath>> {
        let longest = hbackup_proto_core::limits::NAME + 32;
        for prefix in path
            .prefixes()
            .take_while(|prefix| prefix.as_bytes().len() <= longest)
        {
            if self.has(&prefix)? {
                return Ok(Some(prefix));
            }
        }
        Ok(None)
    }
}

impl PlainStore {
    pub(crate) fn markers(&self) -> Result<Markers> {
        self.area(Area::Trees).map(Markers)
    }

    pub fn marker(&self, tree: &RelPath) -> Result<Option<Marker>> {
        let Some(area) = self.area(Area::Trees)? else {
            return Ok(None);
        };
        let name = file_name(tree);
        read(&area, &name, |file| decode_current(file, &name))?.transpose()
    }

    /// The newest record of a marker's tree.
    pub(crate) fn record_of(&self, Marker { first, .. }: &Marker) -> Result<Option<Record>> {
        let records = self.catalog_of(&first.series())?.records;
        Ok(records
            .into_iter()
            .rfind(|record| record.tree == first.tree))
    }

    /// Every marker, or why it cannot be read, and the paths of what else is beside them.
    pub fn all_markers(&self) -> Result<(Vec<Result<Marker>>, Vec<RelPath>)> {
        let mut markers = Vec::new();
        let strays = self.visit_markers(|marker| -> Result<()> {
            markers.push(marker);
            Ok(())
        })?;
        Ok((markers, strays))
    }

    /// As `all_markers`, handing over one marker at a time.
    #[doc(hidden)]
    pub fn visit_markers<E: From<Error>>(
        &self,
        visit: impl FnMut(Result<Marker>) -> std::result::Result<(), E>,
    ) -> std::result::Result<Vec<RelPath>, E> {
        self.visit_markers_where(|_| true, visit)
    }

    /// As `visit_markers`, for those whose file names `is_wanted` accepts.
    pub(crate) fn visit_markers_where<E: From<Error>>(
        &self,
        mut is_wanted: impl FnMut(&[u8]) -> bool,
        mut visit: impl FnMut(Result<Marker>) -> std::result::Result<(), E>,
    ) -> std::result::Result<Vec<RelPath>, E> {
        let Some(area) = self.area(Area::Trees)? else {
            return Ok(Vec::new());
        };
        let mut strays = Vec::new();
        for listed in area.list().doing("list", "trees/").map_err(Error::from)? {
            let name = &*listed.name;
            if !is_wanted(name) || Dir::is_temporary_name(name) {
                continue;
            }
            if !str::from_utf8(name).is_ok_and(|name| name.parse::<Sha256>().is_ok()) {
                strays.push(Area::Trees.path([name]));
                continue;
            }
            match read(&area, name, |file| decode_file(file, name)) {
                Ok(Some(marker)) => visit(marker)?,
                Ok(None) => {}
                Err(error) => visit(Err(error))?,
            }
        }
        Ok(strays)
    }

    /// Locks a tree's marker. `None` if there is none, or if it cannot be claimed.
    pub(crate) fn lock_marker(&self, tree: &RelPath, claim: Claim) -> Result<Option<LockedMarker>> {
        let (area, name) = (self.need(Area::Trees)?, file_name(tree));
        let file = lock_named(&area, &name, claim);
        let Some(file) = file.doing("lock the marker of", format_args!("data/{tree}"))? else {
            return Ok(None);
        };
        let marker =
            decode_file(&file, &name).doing("read the marker of", format_args!("data/{tree}"))?;
        Ok(Some(LockedMarker {
            marker: marker?,
            area,
            file,
        }))
    }

    /// Writes the marker of a tree that is already in place, over any other.
    pub(crate) fn write_published_marker(&self, record: &Record) -> Result<()> {
        let bytes = encode(TreeState::Published, record);
        let written = self
            .need(Area::Trees)?
            .write_durably(&file_name(&record.tree), &bytes, MODE);
        Ok(written.doing("write the marker of", format_args!("data/{}", record.tree))?)
    }

    /// Writes the marker of a tree that is about to be published, over any other.
    pub(crate) fn write_new_marker(&self, record: &Record, staging: &Dir) -> Result<LockedMarker> {
        let (area, spare) = (self.need(Area::Trees)?, Dir::temporary_name());
        let marker = Marker {
            state: TreeState::Publishing,
            first: record.clone(),
        };
        let write = || -> io::Result<File> {
            let file = staging.write_flushed(&spare, &encode(marker.state, record), MODE)?;
            file.lock()?;
            staging.rename(&spare, &area, &file_name(&record.tree))?;
            area.sync().map(|()| file)
        };
        let file = write().doing("write the marker of", format_args!("data/{}", record.tree))?;
        Ok(LockedMarker { area, file, marker })
    }
}
