//! Writes single files so that a crash never leaves half of one under its name.
//!
//! The order is always the same: write the bytes under a temporary name, flush them, give the file
//! its name, and flush the directory. A crash can leave the temporary name behind, which
//! `is_temporary_name` recognises. To make many files durable at once, use a `Flusher`.

use std::fs::File;
use std::io::{self, Write};

use rustix::io::Errno;

use super::Dir;
use crate::errno::is_errno;
use crate::fault;

/// A temporary name is this prefix, a random number in hexadecimal, and this suffix.
const TEMPORARY_PREFIX: &str = ".hbackup-";
const TEMPORARY_DIGITS: usize = 16;
const TEMPORARY_SUFFIX: &str = ".tmp";

impl Dir {
    /// Writes a file, in place of any that has this name. After a crash, `name` holds either all of
    /// `bytes` or what it held before. On success the file is durable.
    pub fn write_durably(&self, name: &[u8], bytes: &[u8], mode: u32) -> io::Result<()> {
        self.replace(name, |temporary| self.write_flushed(temporary, bytes, mode))?;
        self.sync()
    }

    /// As `write_durably`, but an existing `name` stays as it is. Returns whether it wrote. Of
    /// several processes that try at once, exactly one does.
    pub fn write_durably_once(&self, name: &[u8], bytes: &[u8], mode: u32) -> io::Result<bool> {
        let temporary = Dir::temporary_name();
        self.write_flushed(&temporary, bytes, mode)?;
        // Unlike a rename, a link fails if the name is taken.
        let linked = self.link(&temporary, self, name);
        self.remove(&temporary)?;
        match linked {
            Ok(()) => {
                self.sync()?;
                Ok(true)
            }
            Err(error) if is_errno(&error, Errno::EXIST) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Makes a new file whose bytes are durable, though its name is not yet. If writing fails, the
    /// file is removed again.
    pub fn write_flushed(&self, name: &[u8], bytes: &[u8], mode: u32) -> io::Result<File> {
        let mut file = self.create(name, mode)?;
        if let Err(error) = write_and_flush(&mut file, bytes) {
            self.remove(name).ok();
            return Err(error);
        }
        Ok(file)
    }

    /// Has `make` create something under the temporary name that it is given, and renames that over
    /// `name`. The temporary name is removed whether or not this succeeds. Nothing is flushed.
    pub fn replace<T>(
        &self,
        name: &[u8],
        make: impl FnOnce(&[u8]) -> io::Result<T>,
    ) -> io::Result<T> {
        let temporary = Dir::temporary_name();
        let result = self.make_and_rename(&temporary, name, make);
        // It can be left even after a success, since a rename between two names of one inode does
        // nothing.
        if self.has(&temporary).unwrap_or(true) {
            self.remove(&temporary).ok();
        }
        result
    }

    fn make_and_rename<T>(
        &self,
        temporary: &[u8],
        name: &[u8],
        make: impl FnOnce(&[u8]) -> io::Result<T>,
    ) -> io::Result<T> {
        let made = make(temporary)?;
        self.rename(temporary, self, name)?;
        Ok(made)
    }

    /// Makes the names in this directory durable, though not the files that they name.
    pub fn sync(&self) -> io::Result<()> {
        Dir::sync_file(self.as_file())
    }

    /// Makes a file's bytes and metadata durable, though not its name.
    pub fn sync_file(file: &File) -> io::Result<()> {
        fault::point("fsync")?;
        file.sync_all()
    }

    /// Flushes the whole file system, and reports any write to it that has failed since this handle
    /// was opened. Not every file system honours that, so use it through a `Flusher`.
    pub fn sync_file_system(&self) -> io::Result<()> {
        fault::point("syncfs")?;
        Ok(rustix::fs::syncfs(self)?)
    }

    /// A random name for a file that is not finished yet.
    pub fn temporary_name() -> Vec<u8> {
        let number = fastrand::u64(..);
        format!("{TEMPORARY_PREFIX}{number:0TEMPORARY_DIGITS$x}{TEMPORARY_SUFFIX}").into_bytes()
    }

    /// Whether `name` looks like one that `temporary_name` gives.
    pub fn is_temporary_name(name: &[u8]) -> bool {
        name.len() == TEMPORARY_PREFIX.len() + TEMPORARY_DIGITS + TEMPORARY_SUFFIX.len()
            && name.starts_with(TEMPORARY_PREFIX.as_bytes())
            && name.ends_with(TEMPORARY_SUFFIX.as_bytes())
    }
}

fn write_and_flush(file: &mut File, bytes: &[u8]) -> io::Result<()> {
    file.write_all(bytes)?;
    Dir::sync_file(file)
}
