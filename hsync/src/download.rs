//! One file to fetch, and how it is put into the folder.
//!
//! It is written under a temporary name, and takes its real one only when it is whole. A failure
//! therefore leaves what was there.

use std::fs::{File, Permissions};
use std::io::{self, BufRead, Write};
use std::os::unix::fs::{PermissionsExt, fchown};

use hbackup_os_core::volumes::Volumes;
use hbackup_os_core::{Anchor, Cursor, Dir, Stat};
use hbackup_proto_core::{Mtime, RelPath, limits};
use rustix::fs::{Mode, Timespec, Timestamps, UTIME_NOW, futimens};
use rustix::process::umask;

use crate::delete::delete;
use crate::error::DownloadError;
use crate::listing::RemoteFile;
use crate::log::PullLog;

/// The bits of a mode that a pull compares and sets.
pub(crate) const PERMISSION_BITS: u32 = 0o777;
/// The mode with which a file is created, before the umask, if it is not to have a particular one.
const DEFAULT_MODE: u32 = 0o666;
/// The mode of a file until it gets its particular one, so that it is never open to more people.
const PRIVATE_MODE: u32 = 0o600;

/// A file that the folder lacks, or has in another version.
pub(crate) struct Download {
    /// Its path in the folder.
    pub(crate) path: RelPath,
    /// What the server has said of it. That has a mode only if the mode is to be set.
    pub(crate) remote: RemoteFile,
    /// The file that this one replaces.
    pub(crate) old: Option<Stat>,
    /// A directory or a special file in its place, which is deleted once the download is whole.
    pub(crate) in_the_way: Option<Stat>,
}

/// Saves downloads in the folder. All downloading threads share it.
pub(crate) struct DownloadSaver<'a> {
    folder: &'a Anchor,
    volumes: &'a Volumes,
    log: &'a PullLog,
    /// The mode that a new file gets by itself.
    usual_mode: u32,
}

impl<'a> DownloadSaver<'a> {
    /// It changes the umask for a moment, so no other thread may be creating files.
    pub(crate) fn new(
        folder: &'a Anchor,
        volumes: &'a Volumes,
        log: &'a PullLog,
    ) -> DownloadSaver<'a> {
        // The only way to read the mask is to set it.
        let mask = umask(Mode::RWXG | Mode::RWXO);
        umask(mask);
        DownloadSaver {
            folder,
            volumes,
            log,
            usual_mode: DEFAULT_MODE & !mask.as_raw_mode(),
        }
    }

    /// A cursor in the folder, for one thread to pass to `save`.
    pub(crate) fn cursor(&self) -> Cursor {
        self.folder.cursor()
    }

    /// Writes `content` as the download's file, and logs that. The file is sure to be durable only
    /// once the volumes have been finished.
    pub(crate) fn save(
        &self,
        cursor: &mut Cursor,
        download: &Download,
        content: impl BufRead,
    ) -> io::Result<()> {
        let (dir, name) = cursor.locate(&download.path)?;
        let volume = self.volumes.of(dir)?;
        let size = dir.replace(name, |temporary| {
            let mut file = dir.create(temporary, download.initial_mode())?;
            let size = copy_whole(content, &mut file, download.remote.size)?;
            download.set_attributes(&file)?;
            // A power cut must not cost both versions. A new file that it empties is pulled again.
            if download.old.is_some() || download.in_the_way.is_some() {
                Dir::sync_file(&file)?;
            } else {
                volume.flusher.file(&file)?;
            }
            if let Some(stat) = &download.in_the_way {
                delete(self.folder, &download.path, stat, self.log)?;
            }
            Ok(size)
        })?;
        volume.flusher.dir(dir)?;

        self.log.pulled(&download.path, size);
        if let Some(mode) = download.remote.mode
            && mode != download.old_mode().unwrap_or(self.usual_mode)
        {
            self.log.changed_mode(&download.path, mode);
        }
        Ok(())
    }
}

impl Download {
    fn old_mode(&self) -> Option<u32> {
        self.old.map(|old| old.st_mode & PERMISSION_BITS)
    }

    /// The server's mode if that is to be set, and otherwise that of the file that is replaced.
    fn final_mode(&self) -> Option<u32> {
        self.remote.mode.or(self.old_mode())
    }

    fn initial_mode(&self) -> u32 {
        match self.final_mode() {
            Some(_) => PRIVATE_MODE,
            None => DEFAULT_MODE,
        }
    }

    /// Gives the new file its owner, its mode and its time.
    fn set_attributes(&self, file: &File) -> io::Result<()> {
        if let Some(old) = &self.old {
            // Only root can give a file away, and only root needs to.
            fchown(file, Some(old.st_uid), Some(old.st_gid)).ok();
        }
        if let Some(mode) = self.final_mode() {
            file.set_permissions(Permissions::from_mode(mode))?;
        }
        if let Some(mtime) = self.remote.mtime {
            futimens(file, &timestamps(mtime))?;
        }
        Ok(())
    }
}

/// The times to give a file that is to have `mtime`.
pub(crate) fn timestamps(mtime: Mtime) -> Timestamps {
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

/// Copies `content` to `file`, and returns its size. It fails unless that is the listed size. The
/// PHP server sends no length, so nothing else shows that a file has come whole.
fn copy_whole(
    mut content: impl BufRead,
    file: &mut File,
    listed_size: Option<u64>,
) -> io::Result<u64> {
    let most = listed_size.unwrap_or(limits::FILE);
    let mut size = 0;
    loop {
        let chunk = content.fill_buf()?;
        if chunk.is_empty() {
            break;
        }
        let len = chunk.len();
        size += len as u64;
        if size > most {
            return Err(DownloadError::TooLong(most).into());
        }
        file.write_all(chunk)?;
        content.consume(len);
    }
    match listed_size {
        Some(listed) if size < listed => Err(DownloadError::TooShort(listed).into()),
        _ => Ok(size),
    }
}
