//! Drops the uploads that no run will finish. A job that is interrupted every night keeps its
//! directory in use, so what is inside must age on its own.

use std::io;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use hbackup_os_core::{Anchor, Dir, if_exists, inode};
use hbackup_proto_core::{RelPath, Sha256};

use super::checkpoints::CHECKPOINTS;
use super::{KEPT, LIFETIME, PARTIAL, Staging};

/// For the digest of each large upload's path, a symlink that names its file in `partial/`.
pub(super) const PATHS: &[u8] = b"paths";

fn now() -> Duration {
    UNIX_EPOCH.elapsed().unwrap_or_default()
}

fn has_expired(since_1970: i64) -> bool {
    let then = Duration::from_secs(u64::try_from(since_1970).unwrap_or(0));
    now().saturating_sub(then) >= LIFETIME
}

/// A name for a tree that is set aside now. Thinning a tree changes its times, so its name holds
/// its age.
pub(super) fn kept_tree_name() -> Vec<u8> {
    format!("{}-{:08x}", now().as_secs(), fastrand::u32(..)).into_bytes()
}

fn time_in_name(name: &[u8]) -> Option<i64> {
    let (seconds, _) = str::from_utf8(name).ok()?.split_once('-')?;
    seconds.parse().ok()
}

/// The names in `dir` that nothing has used for a week.
fn expired_in(dir: &Dir) -> io::Result<Vec<Box<[u8]>>> {
    let mut expired = Vec::new();
    for listed in dir.list()? {
        let Some(stat) = if_exists(dir.stat(&listed.name))? else {
            continue;
        };
        let modified = inode::mtime(&stat).secs;
        if has_expired(modified) || time_in_name(&listed.name).is_some_and(has_expired) {
            expired.push(listed.name);
        }
    }
    Ok(expired)
}

impl Staging {
    /// Removes the uploads that no run has used for a week, and returns how many.
    pub(super) fn remove_expired_uploads(&self) -> io::Result<u64> {
        let mut removed = 0;
        for part in [PARTIAL, KEPT, PATHS, CHECKPOINTS] {
            let Some(dir) = if_exists(self.dir.dir(part))? else {
                continue;
            };
            let dir = Arc::new(dir);
            for name in expired_in(&dir)? {
                Anchor::new(dir.clone(), &name).remove()?;
                removed += u64::from(part == PARTIAL || part == KEPT);
            }
        }
        Ok(removed)
    }

    /// Notes that `partial` is the upload of `path`. Returns the upload of an earlier version of
    /// that file, if an interrupted run has left one.
    pub(crate) fn supersede_upload(
        &self,
        path: &RelPath,
        partial: &[u8],
    ) -> io::Result<Option<Vec<u8>>> {
        let paths = self.dir.ensure_dir(PATHS, 0o700)?;
        let name = Sha256::of(path.as_bytes()).to_string().into_bytes();
        let earlier = if_exists(paths.read_link(&name))?;
        paths.remove(&name)?;
        paths.symlink(&name, partial)?;
        Ok(earlier.filter(|earlier| earlier != partial && !earlier.contains(&b'/')))
    }
}
