//! Removes the uploads that no run will finish.
//!
//! A directory that nobody has used for a week goes as a whole. But a job that is interrupted every
//! night keeps its directory in use, so what is inside must also age on its own.

use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use hbackup_os_core::{Anchor, Context, Dir, if_exists, inode};

use super::{CHECKPOINTS, KEPT, LOCK, PARTIAL, PATHS, StagingDir, has_file, names_with_key};
use crate::Result;
use crate::disk::layout::{Area, Layout};

/// How long an upload waits for a run to come back for it.
const LIFETIME: Duration = Duration::from_secs(7 * 86_400);
/// The key that the name of every directory starts with.
const ANY_KEY: &str = "";

impl StagingDir {
    /// Removes what has not been used for a week: whole directories, and uploads in the others.
    /// Returns how many of both went. A directory that a run holds is left alone.
    pub(crate) fn remove_expired(layout: &Layout) -> Result<u64> {
        let mut removed = remove_idle(layout, ANY_KEY, LIFETIME)?;
        let area = layout.required_area(Area::Staging)?;
        for name in names_with_key(&area, ANY_KEY)? {
            // A directory without a lock file is still being made.
            if !has_file(&area, &name, LOCK) {
                continue;
            }
            if let Some(staging) =
                StagingDir::try_lock(&area, &name).doing("lock in", "staging/")?
            {
                removed += staging
                    .remove_expired_uploads()
                    .doing("clear", "staging/")?;
            }
        }
        Ok(removed)
    }

    /// Removes the directories with this key that no run holds, however young they are.
    pub(crate) fn remove_abandoned(layout: &Layout, key: &str) -> Result<()> {
        remove_idle(layout, key, Duration::ZERO)?;
        Ok(())
    }

    /// Removes what no run has used for a week from this directory. Returns how many large uploads
    /// and kept trees went.
    pub(super) fn remove_expired_uploads(&self) -> io::Result<u64> {
        let uploads = self.remove_expired_in(PARTIAL)?;
        let trees = self.remove_expired_in(KEPT)?;
        self.remove_expired_in(PATHS)?;
        self.remove_expired_in(CHECKPOINTS)?;
        Ok(uploads + trees)
    }

    fn remove_expired_in(&self, subdirectory: &[u8]) -> io::Result<u64> {
        let Some(dir) = if_exists(self.dir.dir(subdirectory))? else {
            return Ok(0);
        };
        let dir = Arc::new(dir);
        let expired = expired_names(&dir)?;
        for name in &expired {
            Anchor::new(dir.clone(), name).remove()?;
        }
        Ok(expired.len() as u64)
    }
}

/// Removes the directories with this key that no run holds, and that have not been used for `age`.
/// Returns how many went.
fn remove_idle(layout: &Layout, key: &str, age: Duration) -> Result<u64> {
    let area = layout.required_area(Area::Staging)?;
    let mut removed = 0;
    for name in names_with_key(&area, key)? {
        // Locking may add a lock file, so the age is read first.
        let Ok(used) = last_used(&area, &name) else {
            continue;
        };
        if used.elapsed().unwrap_or_default() < age {
            continue;
        }
        if let Some(staging) = StagingDir::try_lock(&area, &name).doing("lock in", "staging/")? {
            staging.remove()?;
            removed += 1;
        }
    }
    Ok(removed)
}

fn last_used(area: &Dir, name: &[u8]) -> io::Result<SystemTime> {
    area.dir(name)?.as_file().metadata()?.modified()
}

/// Lists the names in `dir` that nothing has used for a week.
fn expired_names(dir: &Dir) -> io::Result<Vec<Box<[u8]>>> {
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

/// Returns a name for a tree that is being set aside. Thinning a tree changes its times, so its
/// name holds its age.
pub(super) fn kept_tree_name() -> Vec<u8> {
    let now = time_since_1970().as_secs();
    format!("{now}-{:08x}", fastrand::u32(..)).into_bytes()
}

/// Returns the time in a name that `kept_tree_name` has made.
fn time_in_name(name: &[u8]) -> Option<i64> {
    let (seconds, _random) = str::from_utf8(name).ok()?.split_once('-')?;
    seconds.parse().ok()
}

fn has_expired(seconds_since_1970: i64) -> bool {
    let then = Duration::from_secs(u64::try_from(seconds_since_1970).unwrap_or(0));
    time_since_1970().saturating_sub(then) >= LIFETIME
}

fn time_since_1970() -> Duration {
    UNIX_EPOCH.elapsed().unwrap_or_default()
}
