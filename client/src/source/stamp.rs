//! When `stat` can be believed to show every later change.

use std::time::{Duration, SystemTime};

use hbackup_os_core::{Stat, inode};
use hbackup_proto_core::Mtime;

use crate::cache::Stamp;

pub(super) fn to_system_time(time: Mtime) -> Option<SystemTime> {
    let secs = u64::try_from(time.secs).ok()?;
    SystemTime::UNIX_EPOCH.checked_add(Duration::new(secs, time.nanos.min(999_999_999)))
}

/// Whether `time` is within a tick of the file system's clock of some moment from `start` to `end`.
/// A second change in that tick would leave the times as they are.
fn is_recent(time: Mtime, start: SystemTime, end: SystemTime) -> bool {
    // File systems without fractions of a second count in steps of up to two.
    let tick = if time.nanos == 0 {
        Duration::from_millis(2020)
    } else {
        Duration::from_millis(20)
    };
    to_system_time(time).is_some_and(|time| start - tick < time && time < end + tick)
}

pub(super) fn exact(stat: &Stat) -> Stamp {
    Stamp {
        inode: inode::identity(stat).1,
        ctime: inode::ctime(stat),
    }
}

/// The stamp of what was looked at after `start`. It is untrusted if that had only just changed.
pub(super) fn of(stat: &Stat, start: SystemTime) -> Stamp {
    let now = SystemTime::now();
    if is_recent(inode::ctime(stat), start, now) || is_recent(inode::mtime(stat), start, now) {
        exact(stat).untrusted()
    } else {
        exact(stat)
    }
}

/// Whether the file has changed so lately that the write which did it may still be running.
pub(super) fn may_be_in_a_write(stat: &Stat, now: SystemTime) -> bool {
    let changed = to_system_time(inode::ctime(stat));
    changed.is_some_and(|changed| changed > now - Duration::from_secs(600))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_in_the_tick_of_the_read_is_not_trusted() {
        let now = SystemTime::UNIX_EPOCH + Duration::from_millis(100_500);
        assert!(is_recent(
            Mtime {
                secs: 100,
                nanos: 495_000_000
            },
            now,
            now
        ));
        assert!(is_recent(Mtime { secs: 99, nanos: 0 }, now, now));
        assert!(!is_recent(
            Mtime {
                secs: 100,
                nanos: 400_000_000
            },
            now,
            now
        ));
        assert!(!is_recent(
            Mtime {
                secs: i64::MAX,
                nanos: 1
            },
            now,
            now
        ));
    }

    #[test]
    fn a_change_while_the_reader_was_held_up_is_not_trusted() {
        let start = SystemTime::UNIX_EPOCH + Duration::from_millis(100_500);
        let end = start + Duration::from_secs(5);
        assert!(is_recent(
            Mtime {
                secs: 103,
                nanos: 1
            },
            start,
            end
        ));
    }
}
