//! Writes the files of a restore. None gets its real name before its content has verified.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;

use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Cursor, Dir, FileWriter};
use hbackup_proto_core::{Entry, Kind};
use hbackup_transfer::{Arrival, Destination, Target};

use super::flush;
use super::names::{self, ExistingName};
use super::suspects::Suspicion;
use super::tree::Engine;
use crate::{Error, Result};
use hbackup_os_core::volumes::Volume;

pub(super) struct ArrivingFiles<'a> {
    pub(super) engine: &'a Engine<'a>,
    pub(super) cursor: Cursor,
    pub(super) pacer: flush::FlushPacer,
}

/// A file, and what is known of its place.
pub(super) struct WantedFile {
    pub(super) entry: Entry,
    pub(super) occupant: ExistingName,
    pub(super) volume: Arc<Volume>,
}

pub(super) struct ArrivingFile {
    id: u64,
    wanted: WantedFile,
    /// Where a large file is being written, beside its place.
    temporary: Option<TemporaryFile>,
    /// It could not be made, and has been named.
    refused: bool,
}

/// A file that goes again unless it is renamed.
struct TemporaryFile(Dir, Vec<u8>);

impl Drop for TemporaryFile {
    fn drop(&mut self) {
        self.0.remove(&self.1).ok();
    }
}

fn is_sparse(entry: &Entry) -> bool {
    matches!(entry.kind, Kind::File { sparse: true, .. })
}

impl Engine<'_> {
    /// Creates a file, has `fill` write it, and sets its metadata. A failure leaves nothing.
    pub(super) fn write_file(
        &self,
        dir: &Dir,
        name: &[u8],
        wanted: &WantedFile,
        fill: impl Fn(&mut FileWriter) -> io::Result<()>,
    ) -> io::Result<()> {
        names::put(dir, name, wanted.occupant, |name| {
            let mut output = FileWriter::new(dir.create(name, 0o600)?, 0, is_sparse(&wanted.entry));
            fill(&mut output)
                .and_then(|()| self.finish_file(output.finish()?, wanted))
                .inspect_err(|_| drop(dir.remove(name)))
        })
    }

    fn finish_file(
        &self,
        file: File,
        WantedFile { entry, volume, .. }: &WantedFile,
    ) -> io::Result<()> {
        self.metadata
            .apply(Holder::Open(file.as_fd()), entry, volume);
        volume.flusher.file(&file)?;
        flush::close(file)
    }
}

impl ArrivingFiles<'_> {
    /// Puts what has arrived in its place, if it is what was asked for.
    fn land(&mut self, pending: ArrivingFile, arrival: Arrival<'_>) -> Result<()> {
        let engine = self.engine;
        let ArrivingFile {
            wanted, temporary, ..
        } = &pending;
        let entry = &wanted.entry;
        let written = match (arrival, temporary) {
            (Arrival::Bytes(bytes, found), _) if Some(&found) == entry.content() => {
                self.cursor.locate(&entry.path).and_then(|(dir, name)| {
                    engine.write_file(dir, name, wanted, |output| output.write(bytes))
                })
            }
            (Arrival::File(file, found), Some(TemporaryFile(dir, temporary)))
                if Some(&found) == entry.content() =>
            {
                engine.finish_file(file, wanted).and_then(|()| {
                    let (_, name) = self.cursor.locate(&entry.path)?;
                    names::name_file(dir, temporary, name, wanted.occupant)
                })
            }
            (arrival, _) => {
                match arrival {
                    _ if pending.refused => {}
                    Arrival::Failed(why) => {
                        engine.suspects.add(entry, Suspicion::Abandoned(why))?
                    }
                    _ => engine.suspects.add(entry, Suspicion::WrongContent)?,
                }
                return engine.note_missing(entry);
            }
        };
        match engine.outcome.check("write", &entry.path, written)? {
            Some(()) => engine.outcome.restored(entry),
            None => engine.note_missing(entry)?,
        }
        Ok(())
    }
}

impl Destination for ArrivingFiles<'_> {
    type Job = ArrivingFile;
    type Error = Error;

    fn claim(&mut self, id: u64) -> Result<ArrivingFile> {
        let wanted = self.engine.window.take(id).ok_or_else(Error::out_of_turn)?;
        Ok(ArrivingFile {
            id,
            wanted,
            temporary: None,
            refused: false,
        })
    }

    fn open(&mut self, job: &mut ArrivingFile) -> Result<Option<Target>> {
        let entry = &job.wanted.entry;
        let created = self.cursor.locate(&entry.path).and_then(|(dir, _)| {
            let name = Dir::temporary_name();
            let temporary = TemporaryFile(dir.duplicate()?, name);
            Ok((dir.create(&temporary.1, 0o600)?, temporary))
        });
        let (file, temporary) = self
            .engine
            .outcome
            .check("write", &entry.path, created)?
            .unzip();
        job.refused = file.is_none();
        job.temporary = temporary;
        Ok(file.map(|file| Target {
            file,
            offset: 0,
            size: entry.size(),
            holes: is_sparse(entry),
            uncached: true,
            base: None,
        }))
    }

    fn reserve(&mut self, bytes: u64) -> Result<()> {
        self.engine.outcome.progress.advance(bytes);
        Ok(())
    }

    fn write_failed(&mut self, job: &ArrivingFile, error: io::Error) -> Error {
        let shown = self.engine.outcome.show(&job.wanted.entry.path);
        hbackup_os_core::Error::new("write", shown, error).into()
    }

    fn arrived(&mut self, pending: ArrivingFile, arrival: Arrival<'_>) -> Result<()> {
        if matches!(arrival, Arrival::Interrupted) {
            return Err(Error::Interrupted);
        }
        let id = pending.id;
        self.land(pending, arrival)?;
        self.engine.large_files.take(id);
        self.pacer.count_file();
        Ok(())
    }
}
