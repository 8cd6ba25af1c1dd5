//! Decides whether a file is pulled. The protocol has no digests, so only its size and time tell.

use std::fmt;

use hbackup_os_core::{Stat, inode};

use crate::listing::RemoteFile;
use crate::settings::PullRules;

/// Why a file is pulled, as `-v` prints it.
pub(super) enum PullReason {
    Missing,
    Overwrite,
    SizeDiffers,
    TimeDiffers,
}

/// Why the `local` file is to be replaced, or `None` if it stays.
pub(super) fn reason_to_replace(
    local: &Stat,
    remote: RemoteFile,
    rules: PullRules,
) -> Option<PullReason> {
    if rules.overwrite {
        Some(PullReason::Overwrite)
    } else if rules.check_size && size_differs(local, remote) {
        Some(PullReason::SizeDiffers)
    } else if rules.check_modified && time_differs(local, remote) {
        Some(PullReason::TimeDiffers)
    } else {
        None
    }
}

fn size_differs(local: &Stat, remote: RemoteFile) -> bool {
    remote.size.is_some_and(|size| size != inode::size(local))
}

/// Compares whole seconds, as the Java client does. A time that is not listed does not differ.
pub(super) fn time_differs(local: &Stat, remote: RemoteFile) -> bool {
    let local_secs = inode::mtime(local).secs;
    remote.mtime.is_some_and(|mtime| mtime.secs != local_secs)
}

impl fmt::Display for PullReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            PullReason::Missing => "it is missing",
            PullReason::Overwrite => "all files are overwritten",
            PullReason::SizeDiffers => "its size differs",
            PullReason::TimeDiffers => "its time differs",
        })
    }
}
