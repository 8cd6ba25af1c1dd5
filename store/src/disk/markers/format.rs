//! A marker's file: `{"state":…,"record":…}`, whose state can be changed even on a full disk.
//!
//! The state comes first and is padded to a fixed width, so it is overwritten in place. A file
//! system that copies on write, such as Btrfs, needs space even for that. There the file's mode
//! says that the tree is being removed.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};

use hbackup_os_core::fault;
use hbackup_os_core::is_no_damage;
use hbackup_proto_core::{Record, RelPath, Sha256};
use serde::Deserialize;

use crate::disk::layout::INNER_FILE;
use crate::disk::records;
use crate::disk::space::is_full;
use crate::disk::stale::is_gone;

/// What comes before the state.
const PREFIX: &str = r#"{"state":"#;
/// A marker with this mode is `Removing`, whatever its text says.
const REMOVING_MODE: u32 = 0o1640;

/// How far a recorded tree has come.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TreeState {
    /// Its record may not be there yet. If a crash has left it without one, prune removes it.
    Publishing,
    /// It has had a record. If it has none now, that is a loss, and prune leaves the tree alone.
    Published,
    /// Its last record is going or has gone. Prune removes it once it has none.
    Removing,
}

impl TreeState {
    fn padded_json(self) -> &'static str {
        match self {
            TreeState::Publishing => r#""publishing""#,
            TreeState::Published => r#""published" "#,
            TreeState::Removing => r#""removing"  "#,
        }
    }
}

/// What the marker of a recorded tree says.
#[derive(Clone)]
pub struct Marker {
    pub state: TreeState,
    /// The record that the tree was published with or, once that is removed, one that shares the
    /// tree.
    pub first: Record,
}

#[derive(Deserialize)]
struct MarkerFields {
    state: TreeState,
    record: serde_json::Value,
}

/// Returns the name in `trees/` of the marker of `tree`.
pub(super) fn file_name(tree: &RelPath) -> Vec<u8> {
    Sha256::of(tree.as_bytes()).to_string().into_bytes()
}

pub(super) fn is_file_name(name: &[u8]) -> bool {
    str::from_utf8(name).is_ok_and(|name| name.parse::<Sha256>().is_ok())
}

pub(super) fn encode(state: TreeState, record: &Record) -> Vec<u8> {
    let state = state.padded_json();
    let record = records::to_json(record);
    format!("{PREFIX}{state},\"record\":{record}}}\n").into_bytes()
}

/// Reads the marker in `file`, which has just been opened as `name`. It returns `None` if that is
/// damaged.
///
/// A file that cannot be read counts as damaged too, unless another machine has removed it or the
/// cause lies with this process.
pub(super) fn read(file: &File, name: &[u8]) -> io::Result<Option<Marker>> {
    let bytes = match records::read_file(file) {
        Ok(bytes) => bytes,
        Err(error) if is_gone(&error) || is_no_damage(&error) => return Err(error),
        Err(_) => return Ok(None),
    };
    let Some(mut marker) = decode(&bytes, name) else {
        return Ok(None);
    };
    if has_removing_mode(file)? {
        marker.state = TreeState::Removing;
    }
    Ok(Some(marker))
}

fn decode(bytes: &[u8], name: &[u8]) -> Option<Marker> {
    // With any other start, the state could not be overwritten in place.
    if !bytes.starts_with(PREFIX.as_bytes()) {
        return None;
    }
    let fields: MarkerFields = serde_json::from_slice(bytes).ok()?;
    let first = records::from_json(fields.record).ok()?;
    if file_name(&first.tree) != name {
        return None;
    }
    Some(Marker {
        state: fields.state,
        first,
    })
}

/// Changes the state in a marker's file. It does not flush.
pub(super) fn write_state(file: &File, state: TreeState) -> io::Result<()> {
    fault::point("write")?;
    if state != TreeState::Removing && has_removing_mode(file)? {
        file.set_permissions(Permissions::from_mode(INNER_FILE))?;
    }
    let Err(error) = file.write_all_at(state.padded_json().as_bytes(), PREFIX.len() as u64) else {
        return Ok(());
    };
    if state == TreeState::Removing && is_full(&error) && try_removing_mode(file)? {
        return Ok(());
    }
    Err(error)
}

/// Gives a marker the mode that stands for `Removing`, and says whether the file system kept that.
fn try_removing_mode(file: &File) -> io::Result<bool> {
    let changed = file.set_permissions(Permissions::from_mode(REMOVING_MODE));
    Ok(changed.is_ok() && has_removing_mode(file)?)
}

fn has_removing_mode(file: &File) -> io::Result<bool> {
    Ok(file.metadata()?.permissions().mode() & 0o7777 == REMOVING_MODE)
}
