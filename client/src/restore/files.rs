//! Writes the files of a restore as their content arrives. None gets its real name before its
//! digests have matched the listing's.
//!
//! A small file arrives whole, is verified in memory, and is then written under its name. A large
//! one arrives in pieces, which go into a temporary file beside its place. That is renamed once the
//! last piece has been hashed, and removed if anything goes wrong.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;

use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Cursor, Dir, FileWriter};
use hbackup_proto_core::{Content, Entry, Kind, RelPath};
use hbackup_transfer::{Arrival, Destination, OutputFile};

use super::access::PRIVATE_FILE;
use super::flush::{self, FlushPacer};
use super::names;
use super::suspects::Suspicion;
use super::target::RestoreTarget;
use super::wants::{WantWindows, WantedFile};
use crate::{Error, Result};

/// Writes the files that arrive on one channel.
pub(super) struct ArrivingFiles<'a> {
    target: &'a RestoreTarget<'a>,
    windows: &'a WantWindows,
    cursor: Cursor,
    pacer: FlushPacer,
}

/// A file whose content has begun to arrive.
pub(super) struct ArrivingFile {
    id: u64,
    wanted: WantedFile,
    storage: FileStorage,
}

/// Where the content of an arriving file goes.
enum FileStorage {
    /// No file has been made, since a small file arrives in one piece.
    Memory,
    Temporary(TemporaryFile),
    /// The temporary file could not be made. That has been reported, and the content is dropped.
    Refused,
}

/// The temporary name of a large file. Whatever still has that name is removed when this is
/// dropped.
struct TemporaryFile {
    dir: Dir,
    name: Vec<u8>,
}

impl Drop for TemporaryFile {
    fn drop(&mut self) {
        self.dir.remove(&self.name).ok();
    }
}

/// For each file `claim` is called first and `arrived` last. Between them a large file is opened.
impl Destination for ArrivingFiles<'_> {
    type Job = ArrivingFile;
    type Error = Error;

    fn claim(&mut self, id: u64) -> Result<ArrivingFile> {
        let wanted = self.windows.claim(id).ok_or_else(Error::out_of_turn)?;
        Ok(ArrivingFile {
            id,
            wanted,
            storage: FileStorage::Memory,
        })
    }

    fn open(&mut self, arriving: &mut ArrivingFile) -> Result<Option<OutputFile>> {
        let entry = &arriving.wanted.entry;
        let outcome = self.target.outcome;
        let created = self.create_temporary(&entry.path);
        let Some((file, temporary)) = outcome.check("write", &entry.path, created)? else {
            arriving.storage = FileStorage::Refused;
            return Ok(None);
        };
        arriving.storage = FileStorage::Temporary(temporary);
        Ok(Some(OutputFile {
            file,
            offset: 0,
            size: entry.size(),
            holes: is_sparse(entry),
            uncached: true,
            base: None,
        }))
    }

    /// A restore keeps no space free. Every byte passes here, so this is where progress is counted.
    fn reserve(&mut self, bytes: u64) -> Result<()> {
        self.target.outcome.progress.advance(bytes);
        Ok(())
    }

    fn write_failed(&mut self, arriving: &ArrivingFile, error: io::Error) -> Error {
        let shown = self.target.outcome.show(&arriving.wanted.entry.path);
        hbackup_os_core::Error::new("write", shown, error).into()
    }

    fn arrived(&mut self, arriving: ArrivingFile, arrival: Arrival<'_>) -> Result<()> {
        if matches!(arrival, Arrival::Interrupted) {
            return Err(Error::Interrupted);
        }
        let id = arriving.id;
        self.verify_and_keep(arriving, arrival)?;
        self.windows.release(id);
        self.pacer.count_file();
        Ok(())
    }
}

impl<'a> ArrivingFiles<'a> {
    pub(super) fn new(
        target: &'a RestoreTarget<'a>,
        windows: &'a WantWindows,
        pacer: FlushPacer,
    ) -> ArrivingFiles<'a> {
        ArrivingFiles {
            target,
            windows,
            cursor: target.anchor.cursor(),
            pacer,
        }
    }

    /// Creates an empty file with a temporary name, in the directory that `path` is in.
    fn create_temporary(&mut self, path: &RelPath) -> io::Result<(File, TemporaryFile)> {
        let (dir, _) = self.cursor.locate(path)?;
        let temporary = TemporaryFile {
            dir: dir.duplicate()?,
            name: Dir::temporary_name(),
        };
        let file = dir.create(&temporary.name, PRIVATE_FILE)?;
        Ok((file, temporary))
    }

    /// Puts what has arrived in its place, if it is what was asked for.
    fn verify_and_keep(&mut self, arriving: ArrivingFile, arrival: Arrival<'_>) -> Result<()> {
        let target = self.target;
        let wanted = &arriving.wanted;
        let entry = &wanted.entry;
        let is_wanted = |hashed: &Content| entry.content() == Some(hashed);
        let kept = match arrival {
            Arrival::Bytes(bytes, hashed) if is_wanted(&hashed) => self.keep_small(wanted, bytes),
            Arrival::File(file, hashed)
                if is_wanted(&hashed)
                    && let FileStorage::Temporary(temporary) = &arriving.storage =>
            {
                self.keep_large(wanted, file, temporary)
            }
            unusable => return self.reject(&arriving, unusable),
        };
        match target.outcome.check("write", &entry.path, kept)? {
            Some(()) => target.outcome.count_restored(entry),
            None => target.note_missing(entry)?,
        }
        Ok(())
    }

    fn keep_small(&mut self, wanted: &WantedFile, bytes: &[u8]) -> io::Result<()> {
        let (dir, name) = self.cursor.locate(&wanted.entry.path)?;
        write_file(self.target, dir, name, wanted, |output| output.write(bytes))
    }

    fn keep_large(
        &mut self,
        wanted: &WantedFile,
        file: File,
        temporary: &TemporaryFile,
    ) -> io::Result<()> {
        finish_file(self.target, file, wanted)?;
        let (_, name) = self.cursor.locate(&wanted.entry.path)?;
        names::rename_into_place(&temporary.dir, &temporary.name, name, wanted.existing)
    }

    /// Notes a file whose content has not arrived as it is listed.
    fn reject(&self, arriving: &ArrivingFile, arrival: Arrival<'_>) -> Result<()> {
        let entry = &arriving.wanted.entry;
        // If the content was dropped here, there is no reason to suspect the store.
        if !matches!(arriving.storage, FileStorage::Refused) {
            let suspicion = match arrival {
                Arrival::Failed(reason) => Suspicion::Abandoned { reason },
                _ => Suspicion::WrongContent,
            };
            self.target.suspects.add(entry, suspicion)?;
        }
        self.target.note_missing(entry)
    }
}

/// Creates the file `name` in `dir`, has `fill` write its content, and sets its metadata. A failure
/// leaves nothing behind, and a file that was to be replaced stays as it was.
pub(super) fn write_file(
    target: &RestoreTarget<'_>,
    dir: &Dir,
    name: &[u8],
    wanted: &WantedFile,
    fill: impl Fn(&mut FileWriter) -> io::Result<()>,
) -> io::Result<()> {
    names::create(dir, name, wanted.existing, |name| {
        let file = dir.create(name, PRIVATE_FILE)?;
        if let Err(error) = fill_and_finish(target, file, wanted, &fill) {
            dir.remove(name).ok();
            return Err(error);
        }
        Ok(())
    })
}

fn fill_and_finish(
    target: &RestoreTarget<'_>,
    file: File,
    wanted: &WantedFile,
    fill: impl Fn(&mut FileWriter) -> io::Result<()>,
) -> io::Result<()> {
    let mut output = if is_sparse(&wanted.entry) {
        FileWriter::sparse(file)
    } else {
        FileWriter::dense(file)
    };
    fill(&mut output)?;
    finish_file(target, output.finish()?, wanted)
}

/// Gives a file that has all its content its metadata, hands it to the flusher, and closes it.
fn finish_file(target: &RestoreTarget<'_>, file: File, wanted: &WantedFile) -> io::Result<()> {
    let holder = Holder::Open(file.as_fd());
    target.metadata.apply(holder, &wanted.entry, &wanted.volume);
    wanted.volume.flusher.file(&file)?;
    flush::close(file)
}

fn is_sparse(entry: &Entry) -> bool {
    matches!(entry.kind, Kind::File { sparse: true, .. })
}
