//! What a pull prints and counts, from all of its threads. The lines are the Java client's, and
//! each is printed once its change has been made.

use std::fmt::{self, Display};

use hbackup_os_core::FileType;
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{RelPath, Status};
use hbackup_terminal as terminal;
use parking_lot::Mutex;

use crate::error::SkipReason;
use crate::settings::Verbosity;

/// Prints what a pull does, and keeps the counts that decide its exit code.
pub(crate) struct PullLog {
    verbosity: Verbosity,
    counts: Mutex<PullCounts>,
}

#[derive(Default)]
struct PullCounts {
    pulled: FilesAndBytes,
    deleted: FilesAndBytes,
    skipped: u64,
    failed: u64,
}

#[derive(Default)]
struct FilesAndBytes {
    files: u64,
    bytes: u64,
}

/// A path as hsync prints it, which is with a leading slash.
pub(crate) struct ShownPath<'a>(pub(crate) &'a RelPath);

impl PullLog {
    pub(crate) fn new(verbosity: Verbosity) -> PullLog {
        PullLog {
            verbosity,
            counts: Mutex::default(),
        }
    }

    /// Prints a line that only `-v` asks for.
    pub(crate) fn explain(&self, line: impl Display) {
        if self.verbosity >= Verbosity::Reasons {
            terminal::note(line);
        }
    }

    pub(crate) fn made_dir(&self, path: &RelPath) {
        terminal::note(format_args!("+ d 0 {}", ShownPath(path)));
    }

    pub(crate) fn made_link(&self, path: &RelPath, target: &[u8]) {
        let target = Text(target);
        terminal::note(format_args!("+ l 0 {} -> {target}", ShownPath(path)));
    }

    pub(crate) fn pulled(&self, path: &RelPath, size: u64) {
        self.counts.lock().pulled.add_file(size);
        terminal::note(format_args!("+ f {size} {}", ShownPath(path)));
    }

    pub(crate) fn changed_time(&self, path: &RelPath) {
        terminal::note(format_args!("m {}", ShownPath(path)));
    }

    pub(crate) fn changed_mode(&self, path: &RelPath, mode: u32) {
        // The PHP server starts the letters of a regular file with `r`, where `ls` has a dash.
        let mut letters = String::from("r");
        for (place, letter) in "rwxrwxrwx".chars().enumerate() {
            let is_granted = mode & (0o400 >> place) != 0;
            letters.push(if is_granted { letter } else { '-' });
        }
        terminal::note(format_args!("x {letters} {}", ShownPath(path)));
    }

    /// Counts a file that has been deleted, alone or with its directory. It prints nothing.
    pub(crate) fn count_deleted_file(&self, size: u64) {
        self.counts.lock().deleted.add_file(size);
    }

    /// Prints one line for a deleted entry, whatever that held. It counts nothing.
    pub(crate) fn deleted(&self, path: &RelPath, kind: FileType, size: u64) {
        let path = ShownPath(path);
        match kind {
            FileType::Directory => terminal::note(format_args!("- d 0 {path}")),
            FileType::Symlink => terminal::note(format_args!("- l 0 {path}")),
            _ => terminal::note(format_args!("- f {size} {path}")),
        }
    }

    /// Reports an entry that is left out on purpose.
    pub(crate) fn skipped(&self, what: impl Display, reason: SkipReason) {
        self.counts.lock().skipped += 1;
        terminal::warn(format_args!("skipped {what}: {reason}"));
    }

    /// Reports a failure after which the pull goes on.
    pub(crate) fn failed(&self, error: hbackup_os_core::Error) {
        self.counts.lock().failed += 1;
        terminal::warn(error);
    }

    /// Prints the totals, and returns the exit code that they call for.
    pub(crate) fn finish(self) -> Status {
        let counts = self.counts.into_inner();
        terminal::note(format_args!("Pulled : {}", counts.pulled));
        terminal::note(format_args!("Deleted: {}", counts.deleted));
        if counts.failed == 0 && counts.skipped == 0 {
            return Status::Done;
        }
        terminal::warn(format_args!(
            "the copy is incomplete: {}, {} skipped",
            show::count(counts.failed, "failure"),
            counts.skipped
        ));
        if counts.failed > 0 {
            Status::Failed
        } else {
            Status::Skipped
        }
    }
}

impl FilesAndBytes {
    fn add_file(&mut self, size: u64) {
        self.files += 1;
        self.bytes = self.bytes.saturating_add(size);
    }
}

impl Display for FilesAndBytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {} Bytes", self.files, self.bytes)
    }
}

impl Display for ShownPath<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ShownPath(path) = self;
        write!(f, "/{}", Text(path.as_bytes()))
    }
}
