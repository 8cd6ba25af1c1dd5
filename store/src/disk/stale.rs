//! Tells what another machine has removed from what is damaged.
//!
//! The mount of a cluster file system answers from a cache for about a second: names, attributes
//! and the bytes of small files. A listing, a lock and any change always go to the servers. They
//! fail with `ESTALE` or `ENOENT`, even on an open file, once another machine has removed it.

use std::io;
use std::time::Duration;

use hbackup_os_core::{Dir, Errno, is_errno};

/// How often a name is tried while the mount still remembers the file that last had it.
const MOST_TRIES: usize = 100;
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(50);

/// Says whether a call failed because its file has been removed.
pub(crate) fn is_gone(error: &io::Error) -> bool {
    is_errno(error, Errno::STALE) || is_errno(error, Errno::NOENT)
}

/// Makes `None` of a file that was removed while it was being opened or used.
pub(crate) fn unless_gone<T>(result: io::Result<Option<T>>) -> io::Result<Option<T>> {
    match result {
        Err(error) if is_gone(&error) => Ok(None),
        other => other,
    }
}

/// Says whether `dir` has `name`, by listing it, which no cache answers.
pub(super) fn is_listed(dir: &Dir, name: &[u8]) -> io::Result<bool> {
    dir.has_any(|listed| listed == name)
}

/// Says whether `error` is about something that has been removed, alone or with its directory.
/// `is_listed` is asked only if the error points that way.
pub(super) fn was_removed(error: &io::Error, is_listed: impl FnOnce() -> io::Result<bool>) -> bool {
    if !is_gone(error) {
        return false;
    }
    match is_listed() {
        Ok(is_listed) => !is_listed,
        Err(error) => is_gone(&error),
    }
}

/// Runs `attempt`, which opens something by its name and reads it.
///
/// A stale answer alone proves nothing, since another file may have the name by now. So the result
/// is `None` only if `is_listed` agrees, and otherwise the attempt is repeated.
pub(super) fn read<T>(
    attempt: impl Fn() -> io::Result<Option<T>>,
    is_listed: impl Fn() -> io::Result<bool>,
) -> io::Result<Option<T>> {
    for _ in 0..MOST_TRIES {
        match attempt() {
            Err(error) if is_gone(&error) => {}
            outcome => return outcome,
        }
        if !is_listed()? {
            return Ok(None);
        }
        std::thread::sleep(PAUSE_BETWEEN_TRIES);
    }
    Err(Errno::STALE.into())
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn a_stale_answer_counts_as_removal_only_if_the_listing_agrees() {
        for (listed, expected) in [(false, None), (true, Some("new"))] {
            let stale = Cell::new(true);
            let attempt = || {
                if stale.take() {
                    Err(Errno::STALE.into())
                } else {
                    Ok(Some("new"))
                }
            };
            assert_eq!(read(attempt, || Ok(listed)).unwrap(), expected);
        }
    }
}
