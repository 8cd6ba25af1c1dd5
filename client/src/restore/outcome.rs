//! What a restore has done and what went wrong, summed up as an exit code. An entry that is lost is
//! named at once. What a target refuses or drops as a rule is told at the end, once for each kind.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::fmt::Display;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use hbackup_os_core::{Errno, descriptors, is_errno};
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Counts, Entry, RelPath, Status};
use hbackup_terminal::{self as terminal, Progress};
use parking_lot::Mutex;

use crate::Result;

/// The paths that are named for one kind of refusal.
const EXAMPLES: usize = 3;
/// The kinds of refusal that are collected. Any further ones are named as they happen.
const KINDS: usize = 256;

pub(crate) struct RestoreOutcome {
    dest: PathBuf,
    pub(super) progress: Progress,
    state: Mutex<State>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct RestoreTotals {
    pub(crate) status: Status,
    pub(super) restored: Counts,
    /// How often an entry is missing or inexact.
    pub(super) failures: u64,
}

#[derive(Default)]
struct State {
    totals: RestoreTotals,
    /// By the action and its cause.
    refusals: BTreeMap<(&'static str, String), Refused>,
    dropped: BTreeSet<UnkeptMetadata>,
    /// Why some owners were not set, where that is to be expected.
    owners_not_set: Option<&'static str>,
}

#[derive(Default)]
struct Refused {
    examples: Vec<String>,
    count: usize,
}

/// What a file system accepts and does not keep.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum UnkeptMetadata {
    Owners,
    Modes,
    Times,
}

impl UnkeptMetadata {
    fn words(self) -> &'static str {
        match self {
            UnkeptMetadata::Owners => "owners",
            UnkeptMetadata::Modes => "modes",
            UnkeptMetadata::Times => "exact times",
        }
    }
}

/// Whether the target is full or failing, or this process has run out of something, so that the
/// next entry would fare no better.
pub(crate) fn is_fatal(error: &io::Error) -> bool {
    let of_target = [
        Errno::NOSPC,
        Errno::DQUOT,
        Errno::IO,
        Errno::ROFS,
        Errno::NOTCONN,
    ];
    descriptors::is_exhaustion(error) || of_target.into_iter().any(|errno| is_errno(error, errno))
}

impl RestoreOutcome {
    pub(crate) fn new(dest: &Path, bytes: u64, show_progress: bool) -> RestoreOutcome {
        let progress = Progress::start("restoring", show_progress);
        progress.expect(bytes);
        RestoreOutcome {
            dest: dest.to_owned(),
            progress,
            state: Mutex::default(),
        }
    }

    pub(super) fn show(&self, path: &RelPath) -> String {
        let below = OsStr::from_bytes(path.as_bytes());
        Text::path(&if path.is_root() {
            self.dest.clone()
        } else {
            self.dest.join(below)
        })
        .to_string()
    }

    pub(super) fn restored(&self, entry: &Entry) {
        self.state.lock().totals.restored.add(entry);
    }

    fn count_failure(&self, status: Status) {
        let totals = &mut self.state.lock().totals;
        totals.status = totals.status.worst(status);
        totals.failures += 1;
    }

    fn fail(&self, status: Status, message: impl Display) {
        terminal::warn(message);
        self.count_failure(status);
    }

    pub(super) fn damaged(&self, path: &RelPath, why: &str) {
        let shown = self.show(path);
        let message = format!("{shown} is not restored, since it is damaged in the store: {why}");
        self.fail(Status::Damage, message);
    }

    /// The server could not deliver a file that it does not find damaged.
    pub(super) fn unreadable(&self, path: &RelPath, why: &str) {
        let shown = self.show(path);
        let message = format!("{shown} is not restored, since the store cannot be read: {why}");
        self.fail(Status::Failed, message);
    }

    /// Names an entry that could not be put in its place, and goes on.
    pub(super) fn lost(&self, action: &'static str, path: &RelPath, error: io::Error) {
        let status = if descriptors::is_exhaustion(&error) {
            Status::Failed
        } else {
            Status::Skipped
        };
        self.fail(
            status,
            hbackup_os_core::Error::new(action, self.show(path), error),
        );
    }

    /// Notes what the target refused, and is likely to refuse for many entries.
    pub(super) fn refused(&self, action: &'static str, path: &RelPath, error: io::Error) {
        let kind = (action, show::cause(&error));
        let mut state = self.state.lock();
        let has_room = state.refusals.len() < KINDS || state.refusals.contains_key(&kind);
        if !has_room || descriptors::is_exhaustion(&error) {
            drop(state);
            return self.lost(action, path, error);
        }
        let refused = state.refusals.entry(kind).or_default();
        refused.count += 1;
        if refused.examples.len() < EXAMPLES {
            refused.examples.push(self.show(path));
        }
        drop(state);
        self.count_failure(Status::Skipped);
    }

    /// As `lost`, but a fatal error ends the restore. Returns the value, if it worked.
    pub(super) fn check<T>(
        &self,
        action: &'static str,
        path: &RelPath,
        result: io::Result<T>,
    ) -> Result<Option<T>> {
        match result {
            Ok(value) => Ok(Some(value)),
            Err(error) if path.is_root() || is_fatal(&error) => {
                Err(hbackup_os_core::Error::new(action, self.show(path), error).into())
            }
            Err(error) => {
                self.lost(action, path, error);
                Ok(None)
            }
        }
    }

    pub(super) fn dropped(&self, what: UnkeptMetadata) {
        self.state.lock().dropped.insert(what);
    }

    pub(super) fn owners_not_set(&self, why: &'static str) {
        self.state.lock().owners_not_set = Some(why);
    }

    /// Tells what has been collected.
    pub(crate) fn finish(self) -> RestoreTotals {
        let state = self.state.into_inner();
        for ((action, cause), Refused { examples, count }) in state.refusals {
            let others = match count - examples.len() {
                0 => String::new(),
                more => format!(" and {more} more"),
            };
            let examples = examples.join(", ");
            terminal::warn(format_args!("cannot {action} {examples}{others}: {cause}"));
        }
        if let Some(why) = state.owners_not_set {
            terminal::warn(format_args!("note: some owners were not set, since {why}"));
        }
        if !state.dropped.is_empty() {
            let words: Vec<_> = state
                .dropped
                .into_iter()
                .map(UnkeptMetadata::words)
                .collect();
            terminal::warn(format_args!(
                "note: a file system under {} does not keep {}",
                Text::path(&self.dest),
                words.join(" or "),
            ));
        }
        state.totals
    }
}
