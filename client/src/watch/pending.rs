//! The changes that wait for a backup, and when that is due.
//!
//! Changes come in bursts, and a backup in the middle of one would save half of it. So a backup
//! waits for the source to settle, but not for ever. While nothing is pending, nothing wakes up.

use std::mem;
use std::time::{Duration, Instant};

use hbackup_proto_core::RelPath;
use parking_lot::{Condvar, Mutex};

use crate::source::SubtreeSet;

/// The source has settled after this much silence, or a quarter of the interval if that is less.
const LONGEST_SILENCE: Duration = Duration::from_secs(2);
/// A source that does not settle puts a backup off by this much, or by the interval if that is
/// less.
const LONGEST_DELAY: Duration = Duration::from_secs(30);

/// Where the threads that hear of changes leave them for the thread that makes the backups.
#[derive(Default)]
pub(super) struct PendingChanges {
    state: Mutex<PendingState>,
    wake_up: Condvar,
}

#[derive(Default)]
struct PendingState {
    changed: SubtreeSet,
    /// `None` while there are no changes.
    burst: Option<Burst>,
    /// No events come any more, so anything may have changed at any time.
    is_polling: bool,
    is_stopping: bool,
    /// The path may mean another directory than the one that is watched.
    has_new_root: bool,
    /// The names that were made since the last pass began.
    made_since_pass: SubtreeSet,
    /// Those that were made in the time before that. The last pass may not have reached them yet.
    made_before_pass: SubtreeSet,
}

/// When the pending changes came.
#[derive(Clone, Copy)]
struct Burst {
    first: Instant,
    latest: Instant,
}

impl Burst {
    /// When the backup is due if no further change comes. That is never before `earliest`.
    fn due(self, earliest: Instant, interval: Duration) -> Instant {
        let settled = self.latest + LONGEST_SILENCE.min(interval / 4);
        let deadline = self.first.max(earliest) + LONGEST_DELAY.min(interval);
        settled.clamp(earliest, deadline)
    }
}

impl PendingChanges {
    /// Has the next pass scan `path` and all that is below it.
    pub(super) fn add(&self, path: RelPath) {
        let mut state = self.state.lock();
        let now = Instant::now();
        state.changed.add(path);
        if let Some(burst) = &mut state.burst {
            // This can only make the backup later, which the waiting thread sees when it wakes.
            burst.latest = now;
        } else {
            state.burst = Some(Burst {
                first: now,
                latest: now,
            });
            self.wake_up.notify_one();
        }
    }

    pub(super) fn add_all(&self, changed: SubtreeSet) {
        for path in changed.into_tops() {
            self.add(path);
        }
    }

    /// Has the next pass scan the whole source.
    pub(super) fn add_everything(&self) {
        self.add(RelPath::root());
    }

    /// Notes that the watched path may have come to mean another directory.
    pub(super) fn note_new_root(&self) {
        self.state.lock().has_new_root = true;
        self.add_everything();
    }

    /// Whether `note_new_root` has been called since this was last asked.
    pub(super) fn take_new_root(&self) -> bool {
        mem::take(&mut self.state.lock().has_new_root)
    }

    /// Notes that a name has been made, for `note_name_gone`.
    pub(super) fn note_name_made(&self, path: RelPath) {
        self.state.lock().made_since_pass.add(path);
    }

    /// Notes that a name has gone. If no scan has seen it, it may have been a hard link, through
    /// which any file was changed without an event of its own. Then everything must be scanned.
    pub(super) fn note_name_gone(&self, path: &RelPath) {
        let was_new = self.state.lock().was_made_lately(path);
        if was_new {
            self.add_everything();
        }
    }

    /// Makes a scan of everything due once in every interval from here on, since events have
    /// failed.
    pub(super) fn start_polling(&self) {
        self.state.lock().is_polling = true;
        self.wake_up.notify_one();
    }

    pub(super) fn is_polling(&self) -> bool {
        self.state.lock().is_polling
    }

    /// Makes `wait_until_due` return `None`, from now on.
    pub(super) fn stop(&self) {
        self.state.lock().is_stopping = true;
        self.wake_up.notify_one();
    }

    /// Waits until changes are due, which is no sooner than `earliest`, and takes them. `None`
    /// means that the watch is to stop.
    pub(super) fn wait_until_due(
        &self,
        earliest: Instant,
        interval: Duration,
    ) -> Option<SubtreeSet> {
        let mut state = self.state.lock();
        while !state.is_stopping {
            match state.due(earliest, interval) {
                Some(due) if due <= Instant::now() => return Some(state.take_changes()),
                Some(due) => {
                    self.wake_up.wait_until(&mut state, due);
                }
                None => self.wake_up.wait(&mut state),
            }
        }
        None
    }
}

impl PendingState {
    /// When the next pass is due, or `None` if nothing calls for one.
    fn due(&self, earliest: Instant, interval: Duration) -> Option<Instant> {
        if self.is_polling {
            return Some(earliest);
        }
        Some(self.burst?.due(earliest, interval))
    }

    /// Takes the changes for a pass that is about to begin.
    fn take_changes(&mut self) -> SubtreeSet {
        self.burst = None;
        self.made_before_pass = mem::take(&mut self.made_since_pass);
        let changed = mem::take(&mut self.changed);
        if self.is_polling {
            SubtreeSet::everything()
        } else {
            changed
        }
    }

    fn was_made_lately(&self, path: &RelPath) -> bool {
        self.made_since_pass.overlaps(path) || self.made_before_pass.overlaps(path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backup_waits_for_the_interval_and_for_a_burst_but_not_for_ever() {
        let start = Instant::now();
        let at = |secs| start + Duration::from_secs(secs);
        let due = |first, latest| {
            let burst = Burst {
                first: at(first),
                latest: at(latest),
            };
            burst.due(at(60), Duration::from_secs(60))
        };
        assert_eq!(due(1, 2), at(60));
        assert_eq!(due(1, 59), at(61));
        assert_eq!(due(100, 105), at(107));
        assert_eq!(due(100, 129), at(130));
    }
}
