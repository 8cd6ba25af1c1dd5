//! Writes a backup of one file into a device, such as the image of a disk onto a disk.

use std::fs::{File, OpenOptions};
use std::io::{Seek, SeekFrom, Write};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use hbackup_os_core::{Context, Dir, Errno, is_errno};
use hbackup_proto_core::Entry;
use hbackup_proto_core::show::{self, Text};
use rustix::fs::OFlags;

use super::RestoreOutcome;
use crate::connect::Session;
use crate::opened::stream;
use crate::{Error, Result};

pub(super) struct Device<'a> {
    path: &'a Path,
    file: File,
    /// A character device has no size, and nothing to flush.
    is_block: bool,
}

impl<'a> Device<'a> {
    /// Fails if the device is in use, or is smaller than `size`.
    pub(super) fn open(path: &'a Path, size: u64) -> Result<Device<'a>> {
        let shown = Text::path(path);
        // For a block device, `O_EXCL` means that it must not be mounted or otherwise claimed.
        let flags = OFlags::EXCL | OFlags::NOCTTY;
        let opened = OpenOptions::new()
            .write(true)
            .custom_flags(flags.bits() as i32)
            .open(path);
        let mut file = match opened {
            Err(error) if is_errno(&error, Errno::BUSY) => {
                return Err(Error::Failed(format!(
                    "{shown} is in use; unmount it first"
                )));
            }
            opened => opened.doing("open", &shown)?,
        };
        let is_block = file
            .metadata()
            .doing("examine", &shown)?
            .file_type()
            .is_block_device();
        if is_block {
            let capacity = file.seek(SeekFrom::End(0)).doing("examine", &shown)?;
            if capacity < size {
                return Err(Error::Failed(format!(
                    "the backup does not fit into {shown}: it has {} ({size} bytes), and the \
                     device {} ({capacity} bytes); choose a larger one",
                    show::size(size),
                    show::size(capacity),
                )));
            }
            file.rewind().doing("examine", &shown)?;
        }
        Ok(Device {
            path,
            file,
            is_block,
        })
    }

    /// Writes the file `entry` from the device's start on. Nothing can be taken back there, so the
    /// file is first read once to see that it is sound.
    pub(super) fn fill(
        mut self,
        session: &mut Session,
        entry: &Entry,
        outcome: &RestoreOutcome,
    ) -> Result<()> {
        let shown = Text::path(self.path);
        let content = entry.content().ok_or_else(Error::out_of_turn)?;
        outcome.progress.expect(content.size);
        let verified = stream(session, &entry.path, content, |bytes| {
            outcome.progress.advance(bytes.len() as u64);
            Ok(())
        });
        if let Err(Error::Damage(why)) = verified {
            return Err(Error::Damage(format!(
                "nothing was written to {shown}: {why}"
            )));
        }
        verified?;
        stream(session, &entry.path, content, |bytes| {
            outcome.progress.advance(bytes.len() as u64);
            Ok(self.file.write_all(bytes).doing("write to", &shown)?)
        })?;
        if self.is_block {
            Dir::sync_file(&self.file).doing("flush", &shown)?;
        }
        outcome.restored(entry);
        Ok(())
    }
}
