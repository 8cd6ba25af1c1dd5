//! Fetches files from the server, on several threads, and notices when it is useless to go on.

use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use crossbeam_channel::Receiver;
use hbackup_os_core::{Cursor, Errno, Error, is_errno};
use hbackup_proto_core::RelPath;
use reqwest::StatusCode;

use crate::bundle::Bundle;
use crate::download::{Download, DownloadSaver};
use crate::error::{CallError, DownloadError, StopReason};
use crate::http::{AnswerBody, HsyncCall, HttpConnection};
use crate::limits;
use crate::log::{PullLog, ShownPath};
use crate::php::{self, ServerKind};

/// Once this many requests for a bundle have failed, no more are made.
const MOST_FAILED_BUNDLES: u32 = 4;

/// What the downloading threads share.
pub(crate) struct Downloader<'a> {
    saver: DownloadSaver<'a>,
    /// Where the folder lies in the repository.
    part: &'a RelPath,
    server_kind: ServerKind,
    log: &'a PullLog,
    failed_bundles: AtomicU32,
    /// How many requests for a file have gone unanswered since the last that was answered.
    unanswered: AtomicU32,
    stop_reason: OnceLock<StopReason>,
}

impl<'a> Downloader<'a> {
    pub(crate) fn new(
        saver: DownloadSaver<'a>,
        part: &'a RelPath,
        server_kind: ServerKind,
        log: &'a PullLog,
    ) -> Downloader<'a> {
        Downloader {
            saver,
            part,
            server_kind,
            log,
            failed_bundles: AtomicU32::new(0),
            unanswered: AtomicU32::new(0),
            stop_reason: OnceLock::new(),
        }
    }

    /// Why the remaining downloads would fail too, once that is clear.
    pub(crate) fn stop_reason(&self) -> Option<StopReason> {
        self.stop_reason.get().copied()
    }

    /// The work of one thread. It downloads groups of files until the queue closes, or until there
    /// is a reason to stop. A file that fails is logged, and does not hold up the others.
    pub(crate) fn work(&self, connection: &HttpConnection<'_>, queue: Receiver<Vec<Download>>) {
        let mut cursor = self.saver.cursor();
        for group in queue {
            if self.stop_reason().is_some() {
                return;
            }
            self.download_group(connection, &mut cursor, &group);
        }
    }

    fn download_group(
        &self,
        connection: &HttpConnection<'_>,
        cursor: &mut Cursor,
        group: &[Download],
    ) {
        let mut bundle = self.fetch_bundle(connection, group);
        for download in group {
            if self.stop_reason().is_some() {
                return;
            }
            if let Err(error) = self.download_file(connection, cursor, download, bundle.as_mut()) {
                if is_errno(&error, Errno::NOSPC) || is_errno(&error, Errno::DQUOT) {
                    self.stop(StopReason::DiskFull);
                }
                let path = ShownPath(&download.path);
                self.log.failed(Error::new("pull", path, error));
            }
        }
    }

    /// Fetches a group of several files as one zip, unless that has failed too often.
    fn fetch_bundle(&self, connection: &HttpConnection<'_>, group: &[Download]) -> Option<Bundle> {
        if group.len() < 2 || self.failed_bundles.load(Ordering::Relaxed) >= MOST_FAILED_BUNDLES {
            return None;
        }
        let paths: Vec<RelPath> = group
            .iter()
            .filter_map(|download| self.remote_path(download).ok())
            .collect();
        let bundle = Bundle::fetch(connection, &paths);
        if bundle.is_none() {
            self.failed_bundles.fetch_add(1, Ordering::Relaxed);
        }
        bundle
    }

    /// Saves a file from `bundle` if it is in there, and otherwise asks for it by itself.
    fn download_file(
        &self,
        connection: &HttpConnection<'_>,
        cursor: &mut Cursor,
        download: &Download,
        bundle: Option<&mut Bundle>,
    ) -> io::Result<()> {
        let path = self.remote_path(download)?;
        if let Some(bundle) = bundle
            && let Some(size) = download.remote.size
            && let Some(content) = bundle.content(&path, size)
        {
            return self.saver.save(cursor, download, &content[..]);
        }
        let body = self.request_file(connection, &path)?;
        self.saver.save(cursor, download, body)
    }

    /// The file's path in the repository.
    fn remote_path(&self, download: &Download) -> Result<RelPath, DownloadError> {
        let path = self.part.join(&download.path);
        path.map_err(DownloadError::InvalidPath)
    }

    fn request_file<'c>(
        &self,
        connection: &'c HttpConnection<'_>,
        path: &RelPath,
    ) -> Result<AnswerBody<'c>, DownloadError> {
        let is_php = self.server_kind == ServerKind::Php;
        if is_php && php::confuses(connection, path) {
            return Err(DownloadError::AlteredPath);
        }
        let answer = connection.call(&HsyncCall::file(path));
        self.watch_server(&answer);
        answer.map_err(|error| {
            if is_php && error.is_refusal(StatusCode::NOT_FOUND) && php::alters(path.as_bytes()) {
                DownloadError::AlteredPathNotFound(error)
            } else {
                DownloadError::Call(error)
            }
        })
    }

    /// Stops the pull if the server has stopped answering, or refuses the login.
    fn watch_server(&self, answer: &Result<AnswerBody<'_>, CallError>) {
        if let Err(CallError::Unanswered(_)) = answer {
            let in_a_row = self.unanswered.fetch_add(1, Ordering::Relaxed) + 1;
            if in_a_row >= limits::MOST_UNANSWERED {
                self.stop(StopReason::NoAnswer);
            }
            return;
        }
        self.unanswered.store(0, Ordering::Relaxed);
        if let Err(error) = answer
            && error.is_refusal(StatusCode::UNAUTHORIZED)
        {
            self.stop(StopReason::LoginRefused);
        }
    }

    /// Has every thread stop after its present file. The first reason is the one that is reported.
    fn stop(&self, reason: StopReason) {
        self.stop_reason.set(reason).ok();
    }
}
