//! `trees/<sha256 of the path>`: a marker for each recorded tree. It exists from before the tree is
//! published until after it has gone, reserves the path, and says what a crash interrupted.

use std::fs::{File, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use hbackup_os::{Context, Dir, absent, fault};
use hbackup_proto::show::Text;
use hbackup_proto::{Record, RelPath, Sha256};
use serde::Deserialize;

use crate::layout::Area;
use crate::locks::{Claim, lock_named};
use crate::{Error, Result, Store, records, stale};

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

fn encode(state: TreeState, record: &Record) -> Vec<u8> {
    format!("{PREFIX}{},\"record\":{}}}\n", state.padded(), records::sealed(record)).into_bytes()
}

/// A marker that cannot be read counts as damaged, unless another machine has removed it.
fn bytes_of(file: &File) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match file.take(1 << 20).read_to_end(&mut bytes) {
        Err(error) if stale::gone(&error) => Err(error),
        _ => Ok(bytes),
    }
}

/// As `decode` on its bytes, but a marker that somebody has claimed never counts as `Published`: a
/// cluster's mount may show a state that is a second old, but never an old lock.
fn decode_current(file: &File, name: &[u8]) -> io::Result<Result<Marker>> {
    let mut marker = decode(&bytes_of(file)?, name);
    if let Ok(Marker { state: state @ TreeState::Published, .. }) = &mut marker {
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
    let fields =
        serde_json::from_slice(bytes).ok().filter(|_| bytes.starts_with(PREFIX.as_bytes()));
    fields
        .and_then(|Fields { state, record }| {
            Some(Marker { state, first: records::unsealed(record).ok()? })
        })
        .filter(|marker| file_name(&marker.first.tree) == name)
        .ok_or_else(|| Error::Damaged(format!("the marker trees/{} is damaged", Text(name))))
}

fn read<T>(area: &Dir, name: &[u8], read: impl Fn(&File) -> io::Result<T>) -> Result<Option<T>> {
    let attempt = || absent(area.file(name))?.as_ref().map(&read).transpose();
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
        let written = fault::point("write")
            .and_then(|()| self.file.write_all_at(state.padded().as_bytes(), PREFIX.len() as u64))
            .and_then(|()| Dir::sync_file(&self.file));
        written.doing("write the marker of", format_args!("data/{}", self.marker.first.tree))?;
        self.marker.state = state;
        Ok(())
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
    pub(crate) fn markers(&self) -> Result<Markers> {
        self.area(Area::Trees).map(Markers)
    }

    pub fn marker(&self, tree: &RelPath) -> Result<Option<Marker>> {
        let Some(area) = self.area(Area::Trees)? else { return Ok(None) };
        let name = file_name(tree);
        read(&area, &name, |file| decode_current(file, &name))?.transpose()
    }

    /// The newest record of a marker's tree.
    pub(crate) fn record_of(&self, Marker { first, .. }: &Marker) -> Result<Option<Record>> {
        let records = self.catalog_of(&first.series())?.records;
        Ok(records.into_iter().rfind(|record| record.tree == first.tree))
    }

    /// Every marker, or why it cannot be read, and the paths of what else is beside them.
    pub fn all_markers(&self) -> Result<(Vec<Result<Marker>>, Vec<RelPath>)> {
        let Some(area) = self.area(Area::Trees)? else { return Ok(Default::default()) };
        let (mut markers, mut strays) = (Vec::new(), Vec::new());
        for name in area.list().doing("list", "trees/")?.iter().map(|listed| &listed.name) {
            if str::from_utf8(name).is_ok_and(|name| name.parse::<Sha256>().is_ok()) {
                let bytes = read(&area, name, bytes_of).transpose();
                markers.extend(bytes.map(|bytes| decode(&bytes?, name)));
            } else if !Dir::is_temporary_name(name) {
                strays.push(Area::Trees.path([&**name]));
            }
        }
        Ok((markers, strays))
    }

    /// Locks a tree's marker. `None` if there is none, or if it cannot be claimed.
    pub(crate) fn lock_marker(&self, tree: &RelPath, claim: Claim) -> Result<Option<LockedMarker>> {
        let (area, name) = (self.need(Area::Trees)?, file_name(tree));
        let file = lock_named(&area, &name, claim);
        let Some(file) = file.doing("lock the marker of", format_args!("data/{tree}"))? else {
            return Ok(None);
        };
        let bytes = bytes_of(&file).doing("read the marker of", format_args!("data/{tree}"))?;
        Ok(Some(LockedMarker { marker: decode(&bytes, &name)?, area, file }))
    }

    /// Writes the marker of a tree that is already in place, over any other.
    pub(crate) fn write_published_marker(&self, record: &Record) -> Result<()> {
        let bytes = encode(TreeState::Published, record);
        let written =
            self.need(Area::Trees)?.write_durably(&file_name(&record.tree), &bytes, 0o644);
        Ok(written.doing("write the marker of", format_args!("data/{}", record.tree))?)
    }

    /// Writes the marker of a tree that is about to be published, over any other.
    pub(crate) fn write_new_marker(&self, record: &Record, staging: &Dir) -> Result<LockedMarker> {
        let (area, spare) = (self.need(Area::Trees)?, Dir::temporary_name());
        let marker = Marker { state: TreeState::Publishing, first: record.clone() };
        let write = || -> io::Result<File> {
            let file = staging.write_flushed(&spare, &encode(marker.state, record), 0o644)?;
            file.lock()?;
            staging.rename(&spare, &area, &file_name(&record.tree))?;
            area.sync().map(|()| file)
        };
        let file = write().doing("write the marker of", format_args!("data/{}", record.tree))?;
        Ok(LockedMarker { area, file, marker })
    }
}
