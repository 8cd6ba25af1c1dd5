//! What the user sees while a backup runs: its progress, and each entry that is skipped. The
//! observer also counts what the summary will say. All stages of a backup call it, from their own
//! threads.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;

use hbackup_proto_core::wire::Feature;
use hbackup_proto_core::{RelPath, show};
use hbackup_terminal::{self as terminal, Progress};

use super::options::BackupOptions;
use super::summary::BackupSummary;
use crate::Result;
use crate::connect::Session;
use crate::error::BackupError;
use crate::source::{ListingObserver, Source};

/// What a backup does about an entry that it cannot read.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum IfUnreadable {
    /// It names the entry, and goes on without it.
    Skip,
    /// It fails. That is what the original's command line does without `-e`.
    Stop,
}

/// Observes one backup. The progress is shown until it is finished or dropped.
pub(crate) struct BackupObserver<'a> {
    options: &'a BackupOptions,
    /// `None` for standard input or a command's output.
    source: Option<&'a Source>,
    if_unreadable: IfUnreadable,
    progress: Progress,
    started: Instant,
    is_listing_cancelled: AtomicBool,
    // These are counted for the summary, which explains them.
    skipped: AtomicU64,
    uploaded: AtomicU64,
    sent: AtomicU64,
    mounts_left_out: AtomicU64,
    is_store_new: AtomicBool,
}

impl<'a> BackupObserver<'a> {
    /// Starts to observe the backup of a file or a directory.
    pub(crate) fn of_source(
        options: &'a BackupOptions,
        source: &'a Source,
        if_unreadable: IfUnreadable,
    ) -> BackupObserver<'a> {
        BackupObserver::start(options, Some(source), if_unreadable)
    }

    /// Starts to observe the backup of standard input or of a command's output.
    pub(super) fn of_stream(options: &'a BackupOptions) -> BackupObserver<'a> {
        BackupObserver::start(options, None, IfUnreadable::Skip)
    }

    fn start(
        options: &'a BackupOptions,
        source: Option<&'a Source>,
        if_unreadable: IfUnreadable,
    ) -> BackupObserver<'a> {
        // The lines of `--debug` would tear a progress bar apart.
        let shows_progress = !options.output.quiet && !options.connect.debug;
        BackupObserver {
            options,
            source,
            if_unreadable,
            progress: Progress::start("backing up", shows_progress),
            started: Instant::now(),
            is_listing_cancelled: AtomicBool::new(false),
            skipped: AtomicU64::new(0),
            uploaded: AtomicU64::new(0),
            sent: AtomicU64::new(0),
            mounts_left_out: AtomicU64::new(0),
            is_store_new: AtomicBool::new(false),
        }
    }

    /// Takes the progress off the screen, and returns what has been counted.
    pub(crate) fn finish(self) -> BackupSummary {
        BackupSummary {
            skipped: self.skipped.load(Relaxed),
            uploaded: self.uploaded.load(Relaxed),
            sent: self.sent.load(Relaxed),
            mounts_left_out: self.mounts_left_out.load(Relaxed),
            is_store_new: self.is_store_new.load(Relaxed),
            elapsed: self.started.elapsed(),
        }
    }

    /// Makes the listing end soon as interrupted, since nobody is left to send it.
    pub(super) fn cancel_listing(&self) {
        self.is_listing_cancelled.store(true, Relaxed);
    }

    /// That many bytes of a file are about to be uploaded.
    pub(crate) fn starts_upload(&self, path: &RelPath, bytes: u64) {
        self.progress.expect_to_send(bytes);
        self.trace_upload(path, bytes);
    }

    /// Names a file that is being uploaded, under `--debug`.
    pub(super) fn trace_upload(&self, path: &RelPath, bytes: u64) {
        if self.options.connect.debug {
            let size = show::size(bytes);
            terminal::warn(format_args!("-> {} ({size})", self.show(path)));
        }
    }

    /// That many more bytes of content have been uploaded.
    pub(crate) fn count_uploaded(&self, bytes: u64) {
        self.progress.sent(bytes);
        self.uploaded.fetch_add(bytes, Relaxed);
    }

    /// The server has kept that many bytes of eager uploads. They have been shown as they were read.
    pub(super) fn count_kept_eagerly(&self, bytes: u64) {
        self.uploaded.fetch_add(bytes, Relaxed);
    }

    /// As `count_uploaded`, for content whose size was not known beforehand.
    pub(super) fn count_streamed(&self, bytes: u64) {
        self.progress.expect(bytes);
        self.progress.advance(bytes);
        self.uploaded.fetch_add(bytes, Relaxed);
    }

    /// Adds all the bytes that one connection has sent. It is called once for each, at its end.
    pub(super) fn count_sent(&self, bytes: u64) {
        self.sent.fetch_add(bytes, Relaxed);
    }

    /// Counts something that the backup lacks, without naming it.
    pub(crate) fn count_skipped(&self) {
        self.skipped.fetch_add(1, Relaxed);
    }

    /// Whether the backup lacks something, so that the command will exit 3.
    pub(crate) fn has_skipped(&self) -> bool {
        self.skipped.load(Relaxed) > 0
    }

    pub(super) fn set_mounts_left_out(&self, count: u64) {
        self.mounts_left_out.store(count, Relaxed);
    }

    /// Has the summary say so if the store that `session` leads to has just been made.
    pub(super) fn note_store(&self, session: &Session) {
        let is_new = session.has(Feature::NewStore);
        self.is_store_new.store(is_new, Relaxed);
    }

    /// Names something that the backup lacks, or fails if that must end the run.
    fn skip_or_stop(&self, path: &RelPath, reason: &str) -> Result<()> {
        let path = self.show(path);
        if self.if_unreadable == IfUnreadable::Stop {
            let reason = reason.to_owned();
            return Err(BackupError::UnreadableEntry { path, reason }.into());
        }
        self.count_skipped();
        let message = format!("skipped {path}: {reason}");
        terminal::warn(&message);
        self.options.log(&message);
        Ok(())
    }

    fn show(&self, path: &RelPath) -> String {
        match self.source {
            Some(source) => source.show(path),
            None => path.to_string(),
        }
    }
}

impl ListingObserver for BackupObserver<'_> {
    fn expect(&self, bytes: u64) {
        self.progress.expect(bytes);
    }

    fn hashed(&self, bytes: u64) {
        self.progress.advance(bytes);
    }

    fn is_cancelled(&self) -> bool {
        self.is_listing_cancelled.load(Relaxed)
    }

    fn skipped(&self, path: &RelPath, reason: &str) -> Result<()> {
        // Without the root there is nothing left to back up.
        if path.is_root() {
            let path = self.show(path);
            let reason = reason.to_owned();
            return Err(BackupError::UnreadableSource { path, reason }.into());
        }
        self.skip_or_stop(path, reason)
    }

    fn lacks(&self, path: &RelPath, what: &str) -> Result<()> {
        self.skip_or_stop(path, what)
    }
}
