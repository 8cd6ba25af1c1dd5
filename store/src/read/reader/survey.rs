//! What a reader can learn of a store as a whole: its space, its damage, and whether its records have
//! changed.

use hbackup_os_core::{Context, if_exists, inode};
use hbackup_proto_core::Sha256;
use jiff::Timestamp;

use super::PlainReader;
use crate::layout::Area;
use crate::{DiskSpace, LastCheck, Result, Stored};

/// Seconds within which a file system may give two changes the same time.
const TICK: i64 = 2;

impl PlainReader {
    pub fn free(&self) -> Result<DiskSpace> {
        self.store.free()
    }

    pub fn last_check(&self) -> Option<LastCheck> {
        self.store.last_check()
    }

    /// How many contents the checker has marked, and no client has repaired yet.
    pub fn marked(&self) -> Result<usize> {
        Ok(self.store.marks()?.addresses()?.len())
    }

    /// The size of all distinct content. It lists every object.
    pub fn stored_bytes(&self) -> Result<u64> {
        self.store
            .objects()?
            .all()
            .try_fold(0, |sum: u64, stored| match stored? {
                Stored::Object(id) => Ok(sum.saturating_add(id.address.size)),
                _ => Ok(sum),
            })
    }

    /// A value that changes whenever a record comes or goes, and costs one `stat` a series. `None`
    /// just after a change, when another could go unnoticed.
    pub fn catalog_stamp(&self) -> Result<Option<Sha256>> {
        let Some(backups) = self.store.area(Area::Backups)? else {
            return Ok(None);
        };
        let (mut seen, settled) = (Vec::new(), Timestamp::now().as_second() - TICK);
        for name in self.store.series_names()?.0 {
            let stat = if_exists(backups.stat(name.as_bytes())).doing("examine", "backups/")?;
            match stat.map(|stat| (inode::identity(&stat), inode::ctime(&stat))) {
                Some((identity, changed)) if changed.secs < settled => {
                    seen.extend(format!("{name} {identity:?} {changed:?}\n").bytes());
                }
                _ => return Ok(None),
            }
        }
        Ok(Some(Sha256::of(&seen)))
    }
}
