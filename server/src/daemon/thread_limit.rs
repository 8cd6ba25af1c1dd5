//! How many sessions the limits on this process's threads leave room for.

use std::fs;
use std::path::Path;

use hbackup_os_core::pipeline;
use nix::unistd::Uid;
use rustix::process::{Resource, getrlimit};

/// Threads beside the runtime's and the sessions': for logins, the web pages and the daily prune.
const SPARE: u64 = 12;

/// The lowest `pids.max` of this process's control group and those above it, as systemd's
/// `TasksMax` and a container's limit set it.
fn control_group_limit() -> Option<u64> {
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let group = groups.lines().find_map(|line| line.strip_prefix("0::/"))?;
    let mut limits = Vec::new();
    for dir in Path::new(group).ancestors() {
        let file = Path::new("/sys/fs/cgroup").join(dir).join("pids.max");
        let limit = fs::read_to_string(file).unwrap_or_default();
        limits.extend(limit.trim().parse::<u64>().ok());
    }
    limits.into_iter().min()
}

/// `ulimit -u`, which does not bind root.
fn user_limit() -> Option<u64> {
    if Uid::current().is_root() {
        None
    } else {
        getrlimit(Resource::Nproc).current
    }
}

/// Other processes share these limits, so a session that is let in may still find no thread. Its
/// client is then told to come back.
pub(super) fn sessions_that_fit() -> u64 {
    let limits = [user_limit(), control_group_limit()];
    let limit = limits.into_iter().flatten().min().unwrap_or(u64::MAX);
    // A backup has four threads of its own, and three stages with a set of workers each.
    let per_session = 4 + 3 * pipeline::workers() as u64;
    limit.saturating_sub(SPARE + pipeline::cores() as u64) / per_session
}
