//! A sequence of items on disk, which other threads can read while it is still being written. It
//! joins stages that must not wait for each other, in bounded memory.
//!
//! The file is a series of blocks: a length, a CRC-32, and a batch of items.

mod error;
mod reader;

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use hbackup_proto_core::limits;
use hbackup_proto_core::wire::Batch;
use parking_lot::{Condvar, Mutex};
use serde::Serialize;

pub use self::error::SpoolError;
pub use self::reader::SpoolReader;

use crate::Dir;

const HEADER: usize = 8;
const LARGEST_BLOCK: usize = 4 * limits::FRAME;

/// Where temporary files go.
#[derive(Clone)]
pub enum Scratch {
    /// Into this directory, whose owner clears it. A full disk is an error: this is for what peers send.
    In(Arc<Dir>),
    /// Into `TMPDIR` or `/var/tmp`, without a name, and into memory if there is no room there. So a
    /// machine with a full disk can still be backed up, and a full store restored and pruned.
    Anywhere,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Writing,
    Finished,
    Abandoned,
}

struct State {
    /// Bytes of whole blocks in the file.
    len: u64,
    /// The blocks after those, for which the file had no room.
    overflow: Vec<Vec<u8>>,
    phase: Phase,
}

struct Shared {
    file: Option<File>,
    state: Mutex<State>,
    grown: Condvar,
}

impl Shared {
    fn new(file: Option<File>, len: u64, phase: Phase) -> Arc<Shared> {
        let state = Mutex::new(State {
            len,
            overflow: Vec::new(),
            phase,
        });
        Arc::new(Shared {
            file,
            state,
            grown: Condvar::new(),
        })
    }
}

/// The writing end. If it is dropped unfinished, its readers get an error.
pub struct Spool<T> {
    shared: Arc<Shared>,
    batch: Batch<T>,
    may_overflow: bool,
}

impl<T> Spool<T> {
    fn with(file: Option<File>, may_overflow: bool) -> Spool<T> {
        Spool {
            shared: Shared::new(file, 0, Phase::Writing),
            batch: Batch::default(),
            may_overflow,
        }
    }

    /// An empty spool in `scratch`.
    pub fn new(scratch: &Scratch) -> Result<Spool<T>, SpoolError> {
        match scratch {
            Scratch::In(dir) => {
                let file = dir.create(&Dir::temporary_name(), 0o600)?;
                Ok(Spool::with(Some(file), false))
            }
            Scratch::Anywhere => Ok(Spool::anywhere()),
        }
    }

    /// An empty spool in `Scratch::Anywhere`, which always has room for one.
    pub fn anywhere() -> Spool<T> {
        // `/tmp` is often memory, so `/var/tmp` is tried first.
        let preferred = std::env::var_os("TMPDIR").unwrap_or_else(|| "/var/tmp".into());
        let file = tempfile::tempfile_in(preferred).or_else(|_| tempfile::tempfile());
        Spool::with(file.ok(), true)
    }

    /// Writes to a new, empty `file`, and to memory once that fails.
    pub fn into_file(file: File) -> Spool<T> {
        Spool::with(Some(file), true)
    }

    /// A reader from the start, which waits for more until the spool is finished.
    pub fn reader(&self) -> SpoolReader<T> {
        SpoolReader::of(self.shared.clone())
    }

    /// Adds a batch that is already encoded. Whether its items are valid shows when they are read.
    pub fn append(&mut self, batch: &Batch<T>) -> Result<(), SpoolError> {
        let body = batch.as_bytes();
        if body.is_empty() {
            return Ok(());
        }
        let mut state = self.shared.state.lock();
        if let Some(file) = self
            .shared
            .file
            .as_ref()
            .filter(|_| state.overflow.is_empty())
        {
            let header = [body.len() as u32, crc32fast::hash(body)].map(u32::to_le_bytes);
            match file.write_all_at(&[header.as_flattened(), body].concat(), state.len) {
                Ok(()) => state.len += (HEADER + body.len()) as u64,
                Err(_) if self.may_overflow => state.overflow.push(body.to_vec()),
                Err(error) => return Err(error.into()),
            }
        } else {
            state.overflow.push(body.to_vec());
        }
        self.shared.grown.notify_all();
        Ok(())
    }

    /// Lets the readers see all that was pushed.
    pub fn flush(&mut self) -> Result<(), SpoolError> {
        let batch = std::mem::take(&mut self.batch);
        self.append(&batch)
    }

    pub fn finish(mut self) -> Result<SpoolReader<T>, SpoolError> {
        self.flush()?;
        self.shared.state.lock().phase = Phase::Finished;
        Ok(self.reader())
    }
}

impl<T: Serialize> Spool<T> {
    pub fn push(&mut self, item: &T) -> Result<(), SpoolError> {
        self.batch.push(item);
        if self.batch.is_full() {
            self.flush()
        } else {
            Ok(())
        }
    }
}

impl<T> Drop for Spool<T> {
    fn drop(&mut self) {
        let mut state = self.shared.state.lock();
        if state.phase == Phase::Writing {
            state.phase = Phase::Abandoned;
        }
        self.shared.grown.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fill(mut spool: Spool<u64>) -> SpoolReader<u64> {
        (0..100_000).for_each(|number| spool.push(&number).unwrap());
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
            blocks
                .iter()
                .for_each(|it| spool.append(&it.iter().copied().collect()).unwrap());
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
        let reader = fill(Spool::into_file(
            File::options().write(true).open("/dev/full").unwrap(),
        ));
        assert_eq!(reader.file_len(), None);
        assert!(reader.map(Result::unwrap).eq(0..100_000));
    }

    #[test]
    fn recovery_stops_at_the_damage() {
        let file = tempfile::tempfile().unwrap();
        fill(Spool::into_file(file.try_clone().unwrap()));
        file.write_all_at(b"rot", 100_000).unwrap();
        let numbers: Vec<u64> = SpoolReader::recover(file).0.map(Result::unwrap).collect();
        assert!((1..100_000).contains(&numbers.len()));
        assert!(numbers.iter().copied().eq(0..numbers.len() as u64));
    }
}
