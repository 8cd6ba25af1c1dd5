//! The stamp of an entry, and when it can be trusted to show every later change.
//!
//! A program can set a file's mtime back, but not its ctime, and a file that replaces another has
//! another inode. So a file whose size, mtime and stamp are all the same has not changed. The one
//! gap is the file system's clock, which moves in ticks: a second change within the tick of the
//! first leaves every time as it was.

use std::time::{Duration, SystemTime};

use hbackup_os_core::{Stat, inode};
use hbackup_proto_core::Mtime;
use serde::{Deserialize, Serialize};

/// The longest tick of a file system that keeps fractions of a second, with a margin.
const FINE_TICK: Duration = Duration::from_millis(20);
/// File systems without fractions of a second count in steps of up to two seconds.
const COARSE_TICK: Duration = Duration::from_millis(2020);
const MOST_NANOS: u32 = 999_999_999;

/// The ctime in a stamp that is not trusted. No file has it.
const UNTRUSTED_CTIME: Mtime = Mtime {
    secs: 0,
    nanos: u32::MAX,
};

/// What shows that an entry has not changed, beside its size and mtime.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub(crate) inode: u64,
    pub(crate) ctime: Mtime,
}

impl Stamp {
    /// The stamp as `stat` gives it, to compare with one that was kept.
    pub(crate) fn of(stat: &Stat) -> Stamp {
        Stamp {
            inode: inode::number(stat),
            ctime: inode::ctime(stat),
        }
    }

    /// The stamp to keep of an entry that was looked at between `start` and now. It is untrusted if
    /// the entry had only just changed.
    pub(crate) fn to_keep(stat: &Stat, start: SystemTime) -> Stamp {
        let now = SystemTime::now();
        let stamp = Stamp::of(stat);
        if is_recent(inode::ctime(stat), start, now) || is_recent(inode::mtime(stat), start, now) {
            stamp.untrusted()
        } else {
            stamp
        }
    }

    /// The stamp for an entry that could change again without `stat` showing it. It matches no
    /// file, so the next run reads the entry again. It still says which inode was read.
    pub(crate) fn untrusted(self) -> Stamp {
        Stamp {
            inode: self.inode,
            ctime: UNTRUSTED_CTIME,
        }
    }

    /// Whether the stamp tells its file from those at other paths too. A ctime in whole seconds does
    /// not: images such as squashfs give many files the same one, and number their inodes alike.
    pub(super) fn is_distinctive(self) -> bool {
        self.is_trusted() && self.ctime.nanos != 0
    }

    /// Whether `stat` would show any change since the stamp was taken.
    pub(crate) fn is_trusted(self) -> bool {
        self.ctime != UNTRUSTED_CTIME
    }
}

/// A file's time on the system's clock. `None` if it is before 1970, or too far in the future.
pub(crate) fn to_system_time(time: Mtime) -> Option<SystemTime> {
    let secs = u64::try_from(time.secs).ok()?;
    SystemTime::UNIX_EPOCH.checked_add(Duration::new(secs, time.nanos.min(MOST_NANOS)))
}

/// Whether `time` is within a tick of the file system's clock of some moment from `start` to `end`.
fn is_recent(time: Mtime, start: SystemTime, end: SystemTime) -> bool {
    let tick = if time.nanos == 0 {
        COARSE_TICK
    } else {
        FINE_TICK
    };
    to_system_time(time).is_some_and(|time| start - tick < time && time < end + tick)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(secs: i64, nanos: u32) -> Mtime {
        Mtime { secs, nanos }
    }

    #[test]
    fn a_change_in_the_tick_of_the_read_is_not_trusted() {
        let now = SystemTime::UNIX_EPOCH + Duration::from_millis(100_500);
        assert!(is_recent(time(100, 495_000_000), now, now));
        assert!(is_recent(time(99, 0), now, now));
        assert!(!is_recent(time(100, 400_000_000), now, now));
        assert!(!is_recent(time(i64::MAX, 1), now, now));
    }

    #[test]
    fn a_change_while_the_reader_was_held_up_is_not_trusted() {
        let start = SystemTime::UNIX_EPOCH + Duration::from_millis(100_500);
        let end = start + Duration::from_secs(5);
        assert!(is_recent(time(103, 1), start, end));
    }
}
