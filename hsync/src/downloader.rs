//! Fetches files. Each is written under a temporary name, and takes its real one only when it is
//! whole, so a failure leaves what was there.

use std::fs::{File, Permissions};
use std::io::{self, BufRead, Write};
use std::os::unix::fs::{PermissionsExt, fchown};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use hbackup_os_core::{Anchor, Cursor, Dir, Errno, Error, Stat, is_errno};
use hbackup_proto_core::limits::FILE;
use hbackup_proto_core::{Mtime, RelPath};
use reqwest::StatusCode;
use rustix::fs::{Mode, Timespec, Timestamps, UTIME_NOW, futimens};
use rustix::process::umask;

use super::bundle::Bundle;
use super::delete::delete;
use super::http::{self, AnswerBody, Failure, HttpConnection};
use super::listing::RemoteFile;
use super::log::{PullLog, ShownPath};
use super::{limits, php};
use hbackup_os_core::volumes::Volumes;

/// Requests for zips that may fail before no more are made.
const BAD_BUNDLES: u32 = 4;

pub(super) struct Download {
    pub(super) path: RelPath,
    /// With a mode only if that is to be set.
    pub(super) facts: RemoteFile,
    /// The file that this one replaces.
    pub(super) old: Option<Stat>,
    /// Something else in its place, which goes once the download is whole.
    pub(super) in_the_way: Option<Stat>,
}

/// What the downloading threads share.
pub(super) struct Downloader<'a> {
    folder: &'a Anchor,
    volumes: &'a Volumes,
    /// Where `folder` lies in the repository.
    part: &'a RelPath,
    is_from_php: bool,
    log: &'a PullLog,
    /// The mode that a new file gets by itself.
    usual_mode: u32,
    bad_bundles: AtomicU32,
    unanswered: AtomicU32,
    given_up: OnceLock<&'static str>,
}

pub(super) fn times(mtime: Mtime) -> Timestamps {
    Timestamps {
        // File systems on libfuse 2 silently drop a change of only one of the two times.
        last_access: Timespec {
            tv_sec: 0,
            tv_nsec: UTIME_NOW,
        },
        last_modification: Timespec {
            tv_sec: mtime.secs,
            tv_nsec: mtime.nanos as _,
        },
    }
}

impl<'a> Downloader<'a> {
    pub(super) fn new(
        folder: &'a Anchor,
        volumes: &'a Volumes,
        part: &'a RelPath,
        is_from_php: bool,
        log: &'a PullLog,
    ) -> Downloader<'a> {
        let (bad_bundles, unanswered, given_up) = Default::default();
        // The only way to read the mask is to set it.
        let mask = umask(Mode::RWXG | Mode::RWXO);
        umask(mask);
        let usual_mode = 0o666 & !mask.as_raw_mode();
        Downloader {
            folder,
            volumes,
            part,
            is_from_php,
            log,
            usual_mode,
            bad_bundles,
            unanswered,
            given_up,
        }
    }

    /// Why the remaining files would fail too, once that is clear.
    pub(super) fn given_up(&self) -> Option<&'static str> {
        self.given_up.get().copied()
    }

    pub(super) fn work(
        &self,
        connection: &HttpConnection<'_>,
        groups: impl Iterator<Item = Vec<Download>>,
    ) {
        let mut cursor = self.folder.cursor();
        for jobs in groups.take_while(|_| self.given_up().is_none()) {
            let mut bundle = self.bundle(connection, &jobs);
            for job in jobs.iter().take_while(|_| self.given_up().is_none()) {
                if let Err(error) = self.download(connection, &mut cursor, job, bundle.as_mut()) {
                    if is_errno(&error, Errno::NOSPC) || is_errno(&error, Errno::DQUOT) {
                        self.given_up.get_or_init(|| "the disk is full");
                    }
                    self.log
                        .failed(Error::new("pull", ShownPath(&job.path), error));
                }
            }
        }
    }

    fn bundle(&self, connection: &HttpConnection<'_>, jobs: &[Download]) -> Option<Bundle> {
        if jobs.len() < 2 || self.bad_bundles.load(Ordering::Relaxed) >= BAD_BUNDLES {
            return None;
        }
        let paths: Vec<_> = jobs
            .iter()
            .filter_map(|job| self.part.join(&job.path).ok())
            .collect();
        let bundle = Bundle::fetch(connection, &paths);
        self.bad_bundles
            .fetch_add(bundle.is_none().into(), Ordering::Relaxed);
        bundle
    }

    fn download(
        &self,
        connection: &HttpConnection<'_>,
        cursor: &mut Cursor,
        job: &Download,
        bundle: Option<&mut Bundle>,
    ) -> io::Result<()> {
        let remote = self.part.join(&job.path).map_err(io::Error::other)?;
        match bundle.and_then(|bundle| bundle.content(&remote, job.facts.size?)) {
            Some(content) => self.save(cursor, job, &content[..]),
            None => self.save(cursor, job, self.request(connection, &remote)?),
        }
    }

    fn request<'c>(
        &self,
        connection: &'c HttpConnection<'_>,
        remote: &RelPath,
    ) -> io::Result<AnswerBody<'c>> {
        if self.is_from_php && php::mistakes(connection, remote) {
            return Err(io::Error::other(php::WHY));
        }
        let answer = connection.call("file", &[("path", &http::absolute(remote))]);
        if !matches!(answer, Err(Failure::Unanswered(_))) {
            self.unanswered.store(0, Ordering::Relaxed);
        } else if self.unanswered.fetch_add(1, Ordering::Relaxed) + 1 >= limits::UNANSWERED {
            self.given_up.get_or_init(|| "the server no longer answers");
        }
        answer.map_err(|failure| match failure {
            Failure::Refused(StatusCode::UNAUTHORIZED, _) => {
                self.given_up
                    .get_or_init(|| "the server no longer accepts the login");
                io::Error::other(failure)
            }
            Failure::Refused(StatusCode::NOT_FOUND, _)
                if self.is_from_php && php::alters(remote.as_bytes()) =>
            {
                io::Error::other(format!("{failure}; {}", php::WHY))
            }
            _ => io::Error::other(failure),
        })
    }

    fn save(&self, cursor: &mut Cursor, job: &Download, body: impl BufRead) -> io::Result<()> {
        let (dir, name) = cursor.locate(&job.path)?;
        let volume = self.volumes.of(dir)?;
        let old_mode = job.old.map(|old| old.st_mode & 0o777);
        let mode = job.facts.mode.or(old_mode);
        let size = dir.replace(name, |temporary| {
            // It is never open to more people than it will be in the end.
            let mut file = dir.create(temporary, mode.map_or(0o666, |_| 0o600))?;
            let size = copy(body, &mut file, job.facts.size)?;
            if let Some(old) = &job.old {
                // Only root can give a file away, and only root needs to.
                fchown(&file, Some(old.st_uid), Some(old.st_gid)).ok();
            }
            if let Some(mode) = mode {
                file.set_permissions(Permissions::from_mode(mode))?;
            }
            if let Some(mtime) = job.facts.mtime {
                futimens(&file, &times(mtime))?;
            }
            // A power cut must not cost both versions. A new file that it empties is pulled again.
            if job.old.is_some() || job.in_the_way.is_some() {
                Dir::sync_file(&file)?;
            } else {
                volume.flusher.file(&file)?;
            }
            if let Some(stat) = &job.in_the_way {
                delete(self.folder, &job.path, stat, self.log)?;
            }
            Ok(size)
        })?;
        volume.flusher.dir(dir)?;
        self.log.pulled(&job.path, size);
        if let Some(mode) = job
            .facts
            .mode
            .filter(|&it| it != old_mode.unwrap_or(self.usual_mode))
        {
            self.log.set_mode(&job.path, mode);
        }
        Ok(())
    }
}

/// The PHP server sends no length, so only the listed size shows that a file came whole.
fn copy(mut body: impl BufRead, file: &mut File, listed: Option<u64>) -> io::Result<u64> {
    let differs = |how: &str, size: u64| {
        let hint = "if it has just changed there, pull again";
        io::Error::other(format!(
            "the server sent {how} than the {size} bytes expected; {hint}"
        ))
    };
    let (most, mut size) = (listed.unwrap_or(FILE), 0);
    loop {
        let chunk = body.fill_buf()?;
        let len = chunk.len();
        size += len as u64;
        match listed {
            _ if size > most => return Err(differs("more", most)),
            Some(listed) if len == 0 && size < listed => return Err(differs("less", listed)),
            _ if len == 0 => return Ok(size),
            _ => file.write_all(chunk)?,
        }
        body.consume(len);
    }
}
