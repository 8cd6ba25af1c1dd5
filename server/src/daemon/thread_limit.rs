//! Works out how many sessions the limits on this process's threads leave room for.

use std::fs;
use std::path::Path;

use hbackup_os_core::pipeline;
use nix::unistd::Uid;
use rustix::process::{Resource, getrlimit};

/// The threads that are kept for logins, the web pages and the daily prune.
const SPARE_THREADS: u64 = 12;
/// A backup has this many threads of its own, beside the workers of its stages.
const FIXED_THREADS_PER_SESSION: u64 = 4;
/// The stages of a backup that each have a set of workers.
const STAGES_WITH_WORKERS: u64 = 3;

/// Other processes share the limits, so a session that is let in may still find no thread. Its
/// client is then told to come back.
pub(super) fn sessions_that_fit() -> u64 {
    let limits = [user_limit(), control_group_limit()];
    let limit = limits.into_iter().flatten().min().unwrap_or(u64::MAX);
    let per_session = FIXED_THREADS_PER_SESSION + STAGES_WITH_WORKERS * pipeline::workers() as u64;
    let async_threads = pipeline::cores() as u64;
    limit.saturating_sub(SPARE_THREADS + async_threads) / per_session
}

/// The limit of `ulimit -u`, which does not bind root.
fn user_limit() -> Option<u64> {
    if Uid::current().is_root() {
        return None;
    }
    getrlimit(Resource::Nproc).current
}

/// The lowest `pids.max` of this process's control group and those above it, as systemd's
/// `TasksMax` and a container's limit set it.
fn control_group_limit() -> Option<u64> {
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let group = groups.lines().find_map(|line| line.strip_prefix("0::/"))?;
    Path::new(group)
        .ancestors()
        .filter_map(limit_of_group)
        .min()
}

/// A group without a limit has the word `max` in the file, or no file.
fn limit_of_group(group: &Path) -> Option<u64> {
    let file = Path::new("/sys/fs/cgroup").join(group).join("pids.max");
    fs::read_to_string(file).ok()?.trim().parse().ok()
}
