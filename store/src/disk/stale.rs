//! Tells what another machine has removed from what is damaged.
//!
//! The mount of a cluster file system answers from a cache for about a second: names, attributes and
//! the bytes of small files. A listing, a lock and any change always go to the servers. They fail
//! with `ESTALE` or `ENOENT`, even on an open file, once another machine has removed it.

use std::io;
use std::time::Duration;

use hbackup_os_core::{Dir, Errno, is_errno};

/// How often, and how far apart, a name is tried until the mount has forgotten its last file.
const TRIES: usize = 100;
const PAUSE: Duration = Duration::from_millis(50);

/// Whether a call failed because its file has been removed.
pub(crate) fn gone(error: &io::Error) -> bool {
    is_errno(error, Errno::STALE) || is_errno(error, Errno::NOENT)
}

/// Makes `None` of a file that was removed while it was being opened or used.
pub(crate) fn unless_gone<T>(result: io::Result<Option<T>>) -> io::Result<Option<T>> {
    result.or_else(|error| if gone(&error) { Ok(None) } else { Err(error) })
}

pub(crate) fn is_listed(dir: &Dir, name: &[u8]) -> io::Result<bool> {
    Ok(dir.list()?.iter().any(|listed| *listed.name == *name))
}

/// Runs `attempt`, which opens something by its name and reads it. A stale answer alone proves
/// nothing: it is `None` only if `is_listed` agrees, and is otherwise tried again.
pub(crate) fn read<T>(
    attempt: impl Fn() -> io::Result<Option<T>>,
    is_listed: impl Fn() -> io::Result<bool>,
) -> io::Result<Option<T>> {
    for _ in 0..TRIES {
        match attempt() {
            Err(error) if gone(&error) && !is_listed()? => return Ok(None),
            Err(error) if gone(&error) => std::thread::sleep(PAUSE),
            settled => return settled,
        }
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
