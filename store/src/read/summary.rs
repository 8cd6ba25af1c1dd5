//! Sums up a whole store without reading its files: how much it holds, and whether its records have
//! changed.

use hbackup_os_core::{Context, if_exists, inode};
use hbackup_proto_core::Sha256;
use jiff::Timestamp;

use crate::Result;
use crate::disk::layout::{Area, Layout};
use crate::disk::objects::{Objects, Stored};
use crate::disk::series;

/// The seconds within which a file system may give two changes the same time.
const COARSEST_CLOCK_TICK: i64 = 2;

/// Adds up the sizes in the names of all the objects.
pub(super) fn stored_bytes(layout: &Layout) -> Result<u64> {
    let mut bytes: u64 = 0;
    for stored in Objects::of(layout)?.all() {
        if let Stored::Object(id) = stored? {
            bytes = bytes.saturating_add(id.address.size);
        }
    }
    Ok(bytes)
}

/// Returns a digest of the inode and ctime of each series' directory. It returns `None` if one has
/// changed so lately that its next change could get the same ctime.
pub(super) fn catalog_version(layout: &Layout) -> Result<Option<Sha256>> {
    let Some(backups) = layout.area(Area::Backups)? else {
        return Ok(None);
    };
    let too_recent = Timestamp::now().as_second() - COARSEST_CLOCK_TICK;
    let mut lines = String::new();
    for key in series::list(layout)?.names {
        let stat = if_exists(backups.stat(key.as_bytes())).doing("examine", "backups/")?;
        let Some(stat) = stat else {
            return Ok(None);
        };
        let identity = inode::identity(&stat);
        let changed = inode::ctime(&stat);
        if changed.secs >= too_recent {
            return Ok(None);
        }
        lines += &format!("{key} {identity:?} {changed:?}\n");
    }
    Ok(Some(Sha256::of(lines.as_bytes())))
}
