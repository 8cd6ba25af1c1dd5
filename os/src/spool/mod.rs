//! A sequence of items in a temporary file, which other threads can read while it is still being
//! written. It joins stages that must not wait for each other, in bounded memory.
//!
//! A [`Spool`] is the writing end. It gathers items into batches, and writes each as a block. Any
//! number of [`SpoolReader`]s read those, each at its own pace.

mod block;
mod error;
mod reader;
mod storage;

use std::fs::File;
use std::sync::Arc;

use hbackup_proto_core::wire::Batch;
use serde::Serialize;

pub use self::error::SpoolError;
pub use self::reader::SpoolReader;
use self::storage::{SpoolPhase, SpoolStorage};
use crate::Dir;

/// Where temporary files go.
#[derive(Clone)]
pub enum Scratch {
    /// Into this directory, whose owner clears it. A full disk is an error. This is for what peers
    /// send, which must not be able to fill the memory.
    In(Arc<Dir>),
    /// Into `TMPDIR` or `/var/tmp`, without a name, and into memory if there is no room there. So a
    /// machine with a full disk can still be backed up, and a full store restored and pruned.
    Anywhere,
}

/// Makes a file in `Scratch::Anywhere`, which goes when it is closed.
pub(crate) fn unnamed_file() -> std::io::Result<File> {
    // `/tmp` is often memory, so `/var/tmp` is tried first.
    let preferred = std::env::var_os("TMPDIR").unwrap_or_else(|| "/var/tmp".into());
    tempfile::tempfile_in(preferred).or_else(|_| tempfile::tempfile())
}

/// What a spool does when a block cannot be written to its file.
#[derive(Clone, Copy)]
enum IfWriteFails {
    ReturnError,
    /// That block and all the later ones stay in memory.
    UseMemory,
}

/// The writing end of a spool. If it is dropped before `finish`, its readers get an error, so that
/// none of them takes a part of the items for all.
pub struct Spool<T> {
    storage: Arc<SpoolStorage>,
    /// The items that have been pushed, and are in no block yet.
    batch: Batch<T>,
    if_write_fails: IfWriteFails,
}

impl<T> Spool<T> {
    /// An empty spool in `scratch`.
    pub fn new(scratch: &Scratch) -> Result<Spool<T>, SpoolError> {
        match scratch {
            Scratch::In(dir) => {
                let file = dir.create(&Dir::temporary_name(), 0o600)?;
                Ok(Spool::with(Some(file), IfWriteFails::ReturnError))
            }
            Scratch::Anywhere => Ok(Spool::anywhere()),
        }
    }

    /// An empty spool in `Scratch::Anywhere`, which always has room for one.
    pub fn anywhere() -> Spool<T> {
        Spool::with(unnamed_file().ok(), IfWriteFails::UseMemory)
    }

    /// A spool that writes to a new, empty `file`, and to memory once that fails. A reader's
    /// `file_len` tells whether the file has everything.
    pub fn into_file(file: File) -> Spool<T> {
        Spool::with(Some(file), IfWriteFails::UseMemory)
    }

    fn with(file: Option<File>, if_write_fails: IfWriteFails) -> Spool<T> {
        Spool {
            storage: SpoolStorage::new(file, 0, SpoolPhase::Writing),
            batch: Batch::default(),
            if_write_fails,
        }
    }

    /// A reader from the start. At the end of what has been written it waits for more, until the
    /// spool is finished.
    pub fn reader(&self) -> SpoolReader<T> {
        SpoolReader::at_start_of(self.storage.clone())
    }

    /// Adds a batch that is already encoded, which the readers see at once. It comes before any
    /// items that were pushed and not flushed. Whether its items are valid shows when they are
    /// read.
    pub fn append(&mut self, batch: &Batch<T>) -> Result<(), SpoolError> {
        let body = batch.as_bytes();
        if body.is_empty() {
            return Ok(());
        }
        let mut state = self.storage.state.lock();
        // Once one block is in memory, the later ones must follow it there to keep their order.
        if let Some(file) = &self.storage.file
            && state.overflow.is_empty()
        {
            match block::write(file, state.file_len, body) {
                Ok(()) => state.file_len += block::len_in_file(body),
                Err(error) => match self.if_write_fails {
                    IfWriteFails::ReturnError => return Err(error.into()),
                    IfWriteFails::UseMemory => state.overflow.push(body.to_vec()),
                },
            }
        } else {
            state.overflow.push(body.to_vec());
        }
        self.storage.changed.notify_all();
        Ok(())
    }

    /// Lets the readers see all that has been pushed. It makes nothing durable.
    pub fn flush(&mut self) -> Result<(), SpoolError> {
        let batch = std::mem::take(&mut self.batch);
        self.append(&batch)
    }

    /// Tells the readers that no more items will come, and returns a new reader from the start.
    pub fn finish(mut self) -> Result<SpoolReader<T>, SpoolError> {
        self.flush()?;
        // The readers are woken when `self` is dropped.
        self.storage.state.lock().phase = SpoolPhase::Finished;
        Ok(self.reader())
    }
}

impl<T: Serialize> Spool<T> {
    /// Adds an item. The readers see it once its batch is full, or after `flush` or `finish`.
    pub fn push(&mut self, item: &T) -> Result<(), SpoolError> {
        self.batch.push(item);
        if self.batch.is_full() {
            self.flush()?;
        }
        Ok(())
    }
}

impl<T> Drop for Spool<T> {
    fn drop(&mut self) {
        let mut state = self.storage.state.lock();
        if state.phase == SpoolPhase::Writing {
            state.phase = SpoolPhase::Abandoned;
        }
        self.storage.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    fn fill(mut spool: Spool<u64>) -> SpoolReader<u64> {
        for number in 0..100_000 {
            spool.push(&number).unwrap();
        }
        spool.finish().unwrap()
    }

    #[test]
    fn a_reader_follows_the_writer() {
        let spool = Spool::anywhere();
        let reader = spool.reader();
        let reading = std::thread::spawn(move || reader.map(Result::unwrap).eq(0..100_000));
        fill(spool);
        assert!(reading.join().unwrap());
    }

    #[test]
    fn spools_are_the_same_by_their_items_however_those_are_in_blocks() {
        let of = |blocks: &[&[u64]]| {
            let mut spool = Spool::anywhere();
            for items in blocks {
                spool.append(&items.iter().copied().collect()).unwrap();
            }
            spool.finish().unwrap()
        };
        let mut ours = of(&[&[1, 2], &[3]]);
        assert!(ours.same_as(of(&[&[1], &[2, 3]])).unwrap());
        for other in [
            of(&[]),
            of(&[&[1, 2]]),
            of(&[&[1, 2, 4]]),
            of(&[&[1, 2, 3], &[4]]),
        ] {
            assert!(!ours.same_as(other).unwrap());
        }
        assert!(ours.map(Result::unwrap).eq(1..=3));
    }

    #[test]
    fn an_abandoned_spool_never_reads_as_complete() {
        let spool = Spool::<u64>::anywhere();
        let mut reader = spool.reader();
        drop(spool);
        assert!(reader.next().unwrap().is_err());
    }

    #[test]
    fn a_full_disk_loses_nothing() {
        let full = File::options().write(true).open("/dev/full").unwrap();
        let reader = fill(Spool::into_file(full));
        assert_eq!(reader.file_len(), None);
        assert!(reader.map(Result::unwrap).eq(0..100_000));
    }

    #[test]
    fn recovery_stops_at_the_damage() {
        let file = tempfile::tempfile().unwrap();
        fill(Spool::into_file(file.try_clone().unwrap()));
        file.write_all_at(b"rot", 100_000).unwrap();
        let (reader, _len) = SpoolReader::recover(file);
        let numbers: Vec<u64> = reader.map(Result::unwrap).collect();
        assert!((1..100_000).contains(&numbers.len()));
        assert!(numbers.iter().copied().eq(0..numbers.len() as u64));
    }
}
