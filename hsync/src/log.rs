//! What a pull prints and counts, from all of its threads. The lines are the Java client's, and
//! each is printed once its change has been made.

use std::fmt::{self, Display};

use hbackup_os_core::FileType;
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{RelPath, Status};
use hbackup_terminal as terminal;
use parking_lot::Mutex;

/// A path as hsync prints it.
pub(super) struct ShownPath<'a>(pub(super) &'a RelPath);

impl Display for ShownPath<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "/{}", Text(self.0.as_bytes()))
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Amount {
    files: u64,
    bytes: u64,
}

impl Amount {
    fn add(&mut self, bytes: u64) {
        (self.files, self.bytes) = (self.files + 1, self.bytes.saturating_add(bytes));
    }
}

#[derive(Default)]
struct Counts {
    pulled: Amount,
    deleted: Amount,
    skipped: u64,
    failed: u64,
}

pub(super) struct PullLog {
    verbose: bool,
    counts: Mutex<Counts>,
}

impl PullLog {
    pub(super) fn new(verbose: bool) -> PullLog {
        PullLog {
            verbose,
            counts: Mutex::default(),
        }
    }

    pub(super) fn explain(&self, line: impl Display) {
        if self.verbose {
            terminal::note(line);
        }
    }

    pub(super) fn made_dir(&self, path: &RelPath) {
        terminal::note(format_args!("+ d 0 {}", ShownPath(path)));
    }

    pub(super) fn made_link(&self, path: &RelPath, target: &[u8]) {
        terminal::note(format_args!(
            "+ l 0 {} -> {}",
            ShownPath(path),
            Text(target)
        ));
    }

    pub(super) fn pulled(&self, path: &RelPath, size: u64) {
        self.counts.lock().pulled.add(size);
        terminal::note(format_args!("+ f {size} {}", ShownPath(path)));
    }

    pub(super) fn set_time(&self, path: &RelPath) {
        terminal::note(format_args!("m {}", ShownPath(path)));
    }

    /// The first letter is the PHP server's for a regular file.
    pub(super) fn set_mode(&self, path: &RelPath, mode: u32) {
        let letter = |(place, letter)| {
            if mode & (0o400_u32 >> place) == 0 {
                '-'
            } else {
                letter
            }
        };
        let letters: String = "rwxrwxrwx".chars().enumerate().map(letter).collect();
        terminal::note(format_args!("x r{letters} {}", ShownPath(path)));
    }

    /// Counts a file that has gone, alone or with its directory.
    pub(super) fn count_deleted(&self, size: u64) {
        self.counts.lock().deleted.add(size);
    }

    pub(super) fn deleted(&self, path: &RelPath, kind: FileType, size: u64) {
        let (letter, size) = match kind {
            FileType::Directory => ('d', 0),
            FileType::Symlink => ('l', 0),
            _ => ('f', size),
        };
        terminal::note(format_args!("- {letter} {size} {}", ShownPath(path)));
    }

    /// An entry that is left out on purpose.
    pub(super) fn skipped(&self, what: impl Display, why: &str) {
        self.counts.lock().skipped += 1;
        terminal::warn(format_args!("skipped {what}: {why}"));
    }

    pub(super) fn failed(&self, error: impl Display) {
        self.counts.lock().failed += 1;
        terminal::warn(error);
    }

    pub(super) fn finish(self) -> Status {
        let Counts {
            pulled,
            deleted,
            skipped,
            failed,
        } = self.counts.into_inner();
        terminal::note(format_args!(
            "Pulled : {}, {} Bytes",
            pulled.files, pulled.bytes
        ));
        terminal::note(format_args!(
            "Deleted: {}, {} Bytes",
            deleted.files, deleted.bytes
        ));
        if failed + skipped == 0 {
            return Status::Done;
        }
        let failures = show::count(failed, "failure");
        terminal::warn(format_args!(
            "the copy is incomplete: {failures}, {skipped} skipped"
        ));
        if failed > 0 {
            Status::Failed
        } else {
            Status::Skipped
        }
    }
}
