//! `last-check.json` holds the result of the last check that ran to its end.

use hbackup_os_core::Context;
use hbackup_repo::LastCheck;

use super::layout::{Layout, PRIVATE_FILE};
use crate::Result;

const FILE_NAME: &[u8] = b"last-check.json";
/// The most bytes that are read of it.
const LARGEST_FILE: u64 = 4096;

/// Returns the last result, or `None` if there is none that can be read.
pub(crate) fn read(layout: &Layout) -> Option<LastCheck> {
    let json = layout.root.read(FILE_NAME, LARGEST_FILE).ok()?;
    serde_json::from_slice(&json).ok()
}

/// Replaces the last result, durably.
pub(crate) fn write(layout: &Layout, check: &LastCheck) -> Result<()> {
    let json = serde_json::to_vec_pretty(check).expect("it is plain data");
    let written = layout.root.write_durably(FILE_NAME, &json, PRIVATE_FILE);
    Ok(written.doing("write", "last-check.json")?)
}
