//! Writes a backup of one file into a device, such as the image of a disk onto a disk.
//!
//! A device has no temporary name, and what is written there cannot be taken back. So the file is
//! fetched twice: once to see that it is sound, and once to write it.

use std::fs::{File, OpenOptions};
use std::io::{Seek, SeekFrom, Write};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use hbackup_os_core::{Context, Dir, Errno, is_errno};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Entry, Status};
use rustix::fs::OFlags;

use super::outcome::RestoreOutcome;
use crate::connect::Session;
use crate::error::RestoreError;
use crate::opened::stream_file;
use crate::{Error, Result};

/// A DEST that is a device, open for writing.
pub(super) struct DestDevice<'a> {
    path: &'a Path,
    file: File,
    /// Only a block device has a size to check, and something to flush.
    is_block: bool,
}

impl<'a> DestDevice<'a> {
    /// Opens the device at `path`. Fails if it is in use, or has no room for `size` bytes.
    pub(super) fn open(path: &'a Path, size: u64) -> Result<DestDevice<'a>> {
        let shown = Text::path(path);
        // For a block device, `O_EXCL` means that it must not be mounted or otherwise claimed.
        let flags = OFlags::EXCL | OFlags::NOCTTY;
        let opened = OpenOptions::new()
            .write(true)
            .custom_flags(flags.bits() as i32)
            .open(path);
        let mut file = match opened {
            Err(error) if is_errno(&error, Errno::BUSY) => {
                return Err(RestoreError::DeviceInUse(path.to_owned()).into());
            }
            opened => opened.doing("open", &shown)?,
        };

        let metadata = file.metadata().doing("examine", &shown)?;
        let is_block = metadata.file_type().is_block_device();
        if is_block {
            let capacity = file.seek(SeekFrom::End(0)).doing("examine", &shown)?;
            if capacity < size {
                let too_small = RestoreError::DeviceTooSmall {
                    device: path.to_owned(),
                    size,
                    capacity,
                };
                return Err(too_small.into());
            }
            file.rewind().doing("examine", &shown)?;
        }
        Ok(DestDevice {
            path,
            file,
            is_block,
        })
    }

    /// Verifies the file `entry`, writes it from the device's start on, and flushes it.
    pub(super) fn fill(
        mut self,
        session: &mut Session,
        entry: &Entry,
        outcome: &RestoreOutcome,
    ) -> Result<()> {
        let shown = Text::path(self.path);
        let content = entry.content().ok_or_else(Error::out_of_turn)?;
        // The progress bar expects the file once already.
        outcome.progress.expect(content.size);

        let verified = stream_file(session, &entry.path, content, |bytes| {
            outcome.progress.advance(bytes.len() as u64);
            Ok(())
        });
        verified.map_err(|error| self.explain_damage(error))?;

        stream_file(session, &entry.path, content, |bytes| {
            outcome.progress.advance(bytes.len() as u64);
            self.file.write_all(bytes).doing("write to", &shown)?;
            Ok(())
        })?;
        if self.is_block {
            Dir::sync_file(&self.file).doing("flush", &shown)?;
        }
        outcome.count_restored(entry);
        Ok(())
    }

    /// If the first reading has found the file damaged, adds that the device is untouched. Other
    /// errors stay as they are, and so does a server's refusal, which carries its own advice.
    fn explain_damage(&self, error: Error) -> Error {
        if error.status() != Status::Damage || matches!(error, Error::Refused(_)) {
            return error;
        }
        let damaged = RestoreError::DamagedImage {
            device: self.path.to_owned(),
            damage: Box::new(error),
        };
        damaged.into()
    }
}
