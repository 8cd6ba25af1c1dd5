//! What the user sees of a backup: progress, errors, the `-e` log, and the summary.

use std::fmt::Display;
use std::fs::OpenOptions;
use std::io::Write;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;

use hbackup_proto_core::listing::{Difference, Pair, merge};
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::wire::Feature;
use hbackup_proto_core::{Record, RelPath, Status};
use hbackup_terminal::{self as terminal, Progress};

use super::BackupOptions;
use crate::cache::{BaseListing, SpooledListing};
use crate::connect::Session;
use crate::error::spooled;
use crate::source::{ListingObserver, Source};
use crate::{Error, Result};

pub(crate) struct BackupObserver<'a> {
    options: &'a BackupOptions,
    source: Option<&'a Source>,
    stop_at_error: bool,
    progress: Progress,
    started: Instant,
    cancelled: AtomicBool,
    pub(crate) skipped: AtomicU64,
    /// Bytes of content that the server asked for.
    pub(crate) uploaded: AtomicU64,
    /// Bytes on the wire.
    sent: AtomicU64,
    mounts_left_out: AtomicU64,
    is_store_new: AtomicBool,
}

impl BackupOptions {
    /// Appends an error to the `-e` log, if there is one.
    pub(crate) fn log(&self, error: impl Display) {
        let Some(log) = &self.error_log else { return };
        let line = format!(
            "{} {}\n",
            show::time(jiff::Timestamp::now()),
            Text(error.to_string().as_bytes())
        );
        let file = OpenOptions::new().append(true).create(true).open(log);
        if let Err(error) = file.and_then(|mut file| file.write_all(line.as_bytes())) {
            terminal::warn(hbackup_os_core::Error::new(
                "write to",
                Text::path(log),
                error,
            ));
        }
    }
}

impl<'a> BackupObserver<'a> {
    pub(crate) fn new(
        options: &'a BackupOptions,
        source: Option<&'a Source>,
        stop_at_error: bool,
    ) -> BackupObserver<'a> {
        let progress = Progress::start(
            "backing up",
            !options.output.quiet && !options.connect.debug,
        );
        let (cancelled, skipped, uploaded, sent) = Default::default();
        BackupObserver {
            options,
            source,
            stop_at_error,
            progress,
            started: Instant::now(),
            cancelled,
            skipped,
            uploaded,
            sent,
            mounts_left_out: AtomicU64::new(0),
            is_store_new: AtomicBool::new(false),
        }
    }

    fn show(&self, path: &RelPath) -> String {
        self.source
            .map_or_else(|| path.to_string(), |source| source.show(path))
    }

    /// Ends the listing, since nobody is left to send it.
    pub(crate) fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    pub(crate) fn uploading(&self, path: &RelPath, bytes: u64) {
        self.progress.expect_to_send(bytes);
        if self.options.connect.debug {
            terminal::warn(format_args!(
                "-> {} ({})",
                self.show(path),
                show::size(bytes)
            ));
        }
    }

    pub(crate) fn uploaded(&self, bytes: u64) {
        self.progress.sent(bytes);
        self.uploaded.fetch_add(bytes, Relaxed);
    }

    /// As `uploaded`, for content whose size was not known.
    pub(crate) fn streamed(&self, bytes: u64) {
        self.progress.expect(bytes);
        self.progress.advance(bytes);
        self.uploaded.fetch_add(bytes, Relaxed);
    }

    pub(crate) fn count_sent(&self, bytes: u64) {
        self.sent.fetch_add(bytes, Relaxed);
    }

    /// Has the summary say so if the store that `session` leads to is new.
    pub(crate) fn note_store(&self, session: &Session) {
        self.is_store_new
            .store(session.has(Feature::NewStore), Relaxed);
    }

    pub(crate) fn count_skipped(&self) {
        self.skipped.fetch_add(1, Relaxed);
    }

    /// Whether the command will exit 3 for it.
    pub(crate) fn lacks_something(&self) -> bool {
        self.skipped.load(Relaxed) > 0
    }

    pub(crate) fn count_mounts_left_out(&self, count: u64) {
        self.mounts_left_out.store(count, Relaxed);
    }

    /// What a summary says, after its count of files, of all that is not in the backup.
    pub(crate) fn omissions(&self, skipped: u64) -> String {
        let mut text = String::new();
        if skipped > 0 {
            text += &format!(", {skipped} skipped");
        }
        let mounts = self.mounts_left_out.load(Relaxed);
        if mounts > 0 {
            text += &format!(", {} left out", show::count(mounts, "mount point"));
        }
        text
    }

    pub(crate) fn list_changes(
        &self,
        before: Option<&BaseListing>,
        now: &SpooledListing,
    ) -> Result<()> {
        let before = before.map_or_else(SpooledListing::empty, |known| known.items.rewound());
        for pair in merge(spooled(before), spooled(now.rewound())) {
            let (old, new) = Pair::split(pair?);
            let (old, new) = (old.map(|item| item.entry), new.map(|item| item.entry));
            if let Some((difference, entry)) =
                Difference::between(old.as_ref(), new.as_ref(), true).zip(new.or(old))
            {
                terminal::say(format_args!(
                    "{} {}",
                    difference.sign(),
                    self.show(&entry.path)
                ));
            }
        }
        Ok(())
    }

    pub(crate) fn elapsed(&self) -> String {
        show::duration(self.started.elapsed())
    }

    /// Prints the one line that cron gets.
    pub(crate) fn summarise(self, record: &Record) -> Status {
        let (uploaded, sent, elapsed) = (
            self.uploaded.load(Relaxed),
            self.sent.load(Relaxed),
            self.elapsed(),
        );
        // An entry that lacks only its attributes is in the backup, and so not in the record's count.
        let skipped = record.counts.skipped.max(self.skipped.load(Relaxed));
        let omissions = self.omissions(skipped);
        let new_store = if self.is_store_new.load(Relaxed) {
            " made a new store,"
        } else {
            ""
        };
        drop(self.progress);
        let Record {
            id,
            state,
            counts,
            added,
            tree,
            ..
        } = record;
        if self.options.output.json {
            let mut object = record.to_json();
            object.extend([
                ("uploaded_bytes".to_owned(), uploaded.into()),
                ("sent_bytes".to_owned(), sent.into()),
            ]);
            terminal::say(terminal::json(&object.into()));
        } else if !self.options.output.quiet || skipped > 0 {
            terminal::say(format_args!(
                "backup {id} {state}: {}{omissions}, {} new, {} sent, {elapsed},{new_store} in data/{tree}",
                show::files(counts.files, counts.bytes),
                show::size(*added),
                show::size(sent),
            ));
        }
        if skipped > 0 {
            Status::Skipped
        } else {
            Status::Done
        }
    }

    /// Names something that the backup lacks, unless that ends the run.
    fn complain(&self, path: &RelPath, reason: &str) -> Result<()> {
        let shown = self.show(path);
        if self.stop_at_error {
            return Err(Error::Failed(format!(
                "cannot back up {shown}: {reason}; with -e LOG the run would go on without it"
            )));
        }
        self.count_skipped();
        let message = format!("skipped {shown}: {reason}");
        terminal::warn(&message);
        self.options.log(&message);
        Ok(())
    }
}

impl ListingObserver for BackupObserver<'_> {
    fn expect(&self, bytes: u64) {
        self.progress.expect(bytes);
    }

    fn hashed(&self, bytes: u64) -> bool {
        self.progress.advance(bytes);
        !self.cancelled.load(Relaxed)
    }

    fn skipped(&self, path: &RelPath, reason: &str) -> Result<()> {
        if path.is_root() {
            return Err(Error::Failed(format!(
                "cannot back up {}: {reason}",
                self.show(path)
            )));
        }
        self.complain(path, reason)
    }

    fn lacks(&self, path: &RelPath, what: &str) -> Result<()> {
        self.complain(path, what)
    }
}
