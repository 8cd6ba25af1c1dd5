//! Writes the files of a restore. None gets its real name before its content has verified.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;

use hbackup_os::transfer::{Arrival, Destination, Target};
use hbackup_os::xattr::Holder;
use hbackup_os::{Cursor, Dir, Output};
use hbackup_proto::{Entry, Kind};

use super::engine::Engine;
use super::{flush, place};
use crate::{Error, Result};

pub(super) struct Files<'a> {
    pub(super) engine: &'a Engine<'a>,
    pub(super) cursor: Cursor,
    pub(super) pacer: flush::Pacer,
}

pub(super) struct Pending {
    entry: Entry,
    /// Where a large file is being written, beside its place.
    temporary: Option<Temporary>,
    /// It could not be made, and has been named.
    refused: bool,
}

/// A file that goes again unless it is renamed.
struct Temporary(Dir, Vec<u8>);

impl Drop for Temporary {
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
        entry: &Entry,
        fill: impl Fn(&mut Output) -> io::Result<()>,
    ) -> io::Result<()> {
        place::put(dir, name, self.overwrite, |name| {
            let mut output = Output::new(dir.create(name, 0o600)?, 0, is_sparse(entry));
            fill(&mut output)
                .and_then(|()| self.finish_file(output.finish()?, entry))
                .inspect_err(|_| drop(dir.remove(name)))
        })
    }

    fn finish_file(&self, file: File, entry: &Entry) -> io::Result<()> {
        self.metadata.apply(Holder::Open(file.as_fd()), entry);
        flush::close(file)
    }
}

impl Destination for Files<'_> {
    type Job = Pending;
    type Error = Error;

    fn claim(&mut self, id: u64) -> Result<Pending> {
        let entry = self.engine.window.take(id).ok_or_else(Error::out_of_turn)?;
        Ok(Pending { entry, temporary: None, refused: false })
    }

    fn open(&mut self, job: &mut Pending) -> Result<Option<Target>> {
        let created = self.cursor.locate(&job.entry.path).and_then(|(dir, _)| {
            let name = Dir::temporary_name();
            let temporary = Temporary(dir.duplicate()?, name);
            Ok((dir.create(&temporary.1, 0o600)?, temporary))
        });
        let (file, temporary) =
            self.engine.outcome.check("write", &job.entry.path, created)?.unzip();
        (job.refused, job.temporary) = (file.is_none(), temporary);
        Ok(file.map(|file| Target {
            file,
            offset: 0,
            size: job.entry.size(),
            holes: is_sparse(&job.entry),
            uncached: true,
            base: None,
        }))
    }

    fn reserve(&mut self, bytes: u64) -> Result<()> {
        self.engine.outcome.progress.advance(bytes);
        Ok(())
    }

    fn write_failed(&mut self, job: &Pending, error: io::Error) -> Error {
        hbackup_os::Error::new("write", self.engine.outcome.show(&job.entry.path), error).into()
    }

    fn arrived(
        &mut self,
        Pending { entry, temporary, refused }: Pending,
        arrival: Arrival<'_>,
    ) -> Result<()> {
        let (engine, expected) = (self.engine, entry.content());
        let written = match (arrival, temporary) {
            (Arrival::Interrupted, _) => return Err(Error::Interrupted),
            _ if refused => None,
            (Arrival::Bytes(bytes, found), _) if Some(&found) == expected => {
                let located = self.cursor.locate(&entry.path);
                Some(located.and_then(|(dir, name)| {
                    engine.write_file(dir, name, &entry, |output| output.write(bytes))
                }))
            }
            (Arrival::File(file, found), Some(Temporary(ref dir, ref temporary)))
                if Some(&found) == expected =>
            {
                let name = self.cursor.locate(&entry.path).map(|(_, name)| name);
                Some(
                    engine
                        .finish_file(file, &entry)
                        .and_then(|()| place::name_file(dir, temporary, name?, engine.overwrite)),
                )
            }
            (Arrival::Failed(why), _) => {
                engine.outcome.damaged(&entry.path, &why);
                None
            }
            _ => {
                engine.outcome.damaged(&entry.path, "its content does not match its digests");
                None
            }
        };
        let restored = written
            .map(|written| engine.outcome.check("write", &entry.path, written))
            .transpose()?;
        if restored.flatten().is_none() {
            engine.note_missing(&entry);
        }
        self.pacer.count_file();
        Ok(())
    }
}
