//! What a restore has done and what has gone wrong, summed up as an exit code.
//!
//! The methods that start with `report` name an entry at once. Those that start with `note` are for
//! what a target refuses or drops as a rule, such as every symlink. That is told at the end, once
//! for each kind, so that it does not drown the rest.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::fmt::Display;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use hbackup_os_core::is_exhaustion;
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Counts, Entry, RelPath, Status};
use hbackup_terminal::{self as terminal, Progress};
use parking_lot::Mutex;

use super::syscalls::is_fatal;
use crate::Result;

/// How many paths are named for one kind of refusal.
const MOST_EXAMPLES: usize = 3;
/// How many kinds of refusal are collected. Any further ones are named as they happen.
const MOST_REFUSAL_KINDS: usize = 256;

/// Where all threads of a restore report to. An `action` reads as "cannot `action` PATH".
pub(crate) struct RestoreOutcome {
    /// What the paths in messages start with.
    dest: PathBuf,
    pub(super) progress: Progress,
    notes: Mutex<RestoreNotes>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct RestoreTotals {
    /// The exit code of the worst failure.
    pub(crate) status: Status,
    pub(super) restored: Counts,
    /// How often an entry is missing, or is not quite as in the backup.
    pub(super) failures: u64,
}

/// What is collected for the end.
#[derive(Default)]
struct RestoreNotes {
    totals: RestoreTotals,
    refusals: BTreeMap<RefusalKind, RefusedPaths>,
    unkept: BTreeSet<UnkeptMetadata>,
    why_no_owners: Option<WhyNoOwners>,
}

/// Refusals that agree in both of these get one line together.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct RefusalKind {
    action: &'static str,
    cause: String,
}

#[derive(Default)]
struct RefusedPaths {
    /// The first few of them.
    examples: Vec<String>,
    count: usize,
}

/// What a file system accepts and does not keep. It is no failure.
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

/// Why owners cannot be set, where that is to be expected. It is no failure.
#[derive(Clone, Copy)]
pub(super) enum WhyNoOwners {
    UnknownIds,
    NotRoot,
}

impl WhyNoOwners {
    fn words(self) -> &'static str {
        match self {
            WhyNoOwners::UnknownIds => "this user namespace or file system has no such ids",
            WhyNoOwners::NotRoot => "only root can give files away",
        }
    }
}

impl RestoreOutcome {
    /// Starts to keep count of a restore of `bytes` to `dest`.
    pub(crate) fn new(dest: &Path, bytes: u64, shows_progress: bool) -> RestoreOutcome {
        let progress = Progress::start("restoring", shows_progress);
        progress.expect(bytes);
        RestoreOutcome {
            dest: dest.to_owned(),
            progress,
            notes: Mutex::default(),
        }
    }

    /// A path of the backup as the user will find it.
    pub(super) fn show(&self, path: &RelPath) -> String {
        if path.is_root() {
            return Text::path(&self.dest).to_string();
        }
        let below_dest = self.dest.join(OsStr::from_bytes(path.as_bytes()));
        Text::path(&below_dest).to_string()
    }

    pub(super) fn count_restored(&self, entry: &Entry) {
        self.notes.lock().totals.restored.add(entry);
    }

    /// Returns the value of `result`. An error goes to [`Self::report_unless_fatal`], and gives
    /// `None` if the restore can go on.
    pub(super) fn check<T>(
        &self,
        action: &'static str,
        path: &RelPath,
        result: io::Result<T>,
    ) -> Result<Option<T>> {
        match result {
            Ok(value) => Ok(Some(value)),
            Err(error) => {
                self.report_unless_fatal(action, path, error)?;
                Ok(None)
            }
        }
    }

    /// Reports `error` if it concerns only this entry. Returns it if the restore cannot go on,
    /// which is always so at the backup's top.
    pub(super) fn report_unless_fatal(
        &self,
        action: &'static str,
        path: &RelPath,
        error: io::Error,
    ) -> Result<()> {
        if path.is_root() || is_fatal(&error) {
            return Err(hbackup_os_core::Error::new(action, self.show(path), error).into());
        }
        self.report(action, path, error);
        Ok(())
    }

    /// Names an entry that could not be restored, or not exactly.
    pub(super) fn report(&self, action: &'static str, path: &RelPath, error: io::Error) {
        let status = if is_exhaustion(&error) {
            Status::Failed
        } else {
            Status::Skipped
        };
        let message = hbackup_os_core::Error::new(action, self.show(path), error);
        self.warn_and_count(status, message);
    }

    pub(super) fn report_damage(&self, path: &RelPath, why: &str) {
        let shown = self.show(path);
        let message = format!("{shown} is not restored, since it is damaged in the store: {why}");
        self.warn_and_count(Status::Damage, message);
    }

    /// Names a file that the server could not deliver, and yet does not find damaged.
    pub(super) fn report_unreadable(&self, path: &RelPath, why: &str) {
        let shown = self.show(path);
        let message = format!("{shown} is not restored, since the store cannot be read: {why}");
        self.warn_and_count(Status::Failed, message);
    }

    /// Notes what the target has refused, and is likely to refuse for many entries.
    pub(super) fn note_refusal(&self, action: &'static str, path: &RelPath, error: io::Error) {
        let kind = RefusalKind {
            action,
            cause: show::cause(&error),
        };
        let mut notes = self.notes.lock();
        let has_room =
            notes.refusals.len() < MOST_REFUSAL_KINDS || notes.refusals.contains_key(&kind);
        // A lack of descriptors is no refusal of the target's, and has another exit code.
        if !has_room || is_exhaustion(&error) {
            drop(notes);
            self.report(action, path, error);
            return;
        }
        let paths = notes.refusals.entry(kind).or_default();
        paths.count += 1;
        if paths.examples.len() < MOST_EXAMPLES {
            paths.examples.push(self.show(path));
        }
        drop(notes);
        self.count_failure(Status::Skipped);
    }

    pub(super) fn note_unkept(&self, what: UnkeptMetadata) {
        self.notes.lock().unkept.insert(what);
    }

    pub(super) fn note_owners_not_set(&self, why: WhyNoOwners) {
        self.notes.lock().why_no_owners = Some(why);
    }

    /// Tells the user what has been noted, and returns the totals.
    pub(crate) fn finish(self) -> RestoreTotals {
        let notes = self.notes.into_inner();
        for (kind, paths) in notes.refusals {
            let RefusalKind { action, cause } = kind;
            let others = match paths.count - paths.examples.len() {
                0 => String::new(),
                more => format!(" and {more} more"),
            };
            let examples = paths.examples.join(", ");
            terminal::warn(format_args!("cannot {action} {examples}{others}: {cause}"));
        }
        if let Some(why) = notes.why_no_owners {
            let why = why.words();
            terminal::warn(format_args!("note: some owners were not set, since {why}"));
        }
        if !notes.unkept.is_empty() {
            let words: Vec<_> = notes.unkept.iter().map(|what| what.words()).collect();
            terminal::warn(format_args!(
                "note: a file system under {} does not keep {}",
                Text::path(&self.dest),
                words.join(" or "),
            ));
        }
        notes.totals
    }

    fn warn_and_count(&self, status: Status, message: impl Display) {
        terminal::warn(message);
        self.count_failure(status);
    }

    fn count_failure(&self, status: Status) {
        let totals = &mut self.notes.lock().totals;
        totals.status = totals.status.worst(status);
        totals.failures += 1;
    }
}
