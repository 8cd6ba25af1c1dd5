//! The names and signatures of the first release. Nothing in hbackup uses them.
//!
//! Its spools and sorters failed with an `io::Error`, so here they are wrapped to do that.

#![allow(deprecated)]

use std::fs::File;
use std::io;

use hbackup_proto_core::wire::Batch;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Dir, FileWriter, Scratch, SpoolError};

impl Dir {
    #[deprecated = "use `file_without_atime`"]
    pub fn file_unnoticed(&self, name: &[u8]) -> io::Result<File> {
        self.file_without_atime(name)
    }
}

impl FileWriter {
    /// Continues a file that is `len` bytes long: as `sparse` with `holes`, and else as `dense`.
    #[deprecated = "use `sparse` or `dense`, and `starting_at`"]
    pub fn new(file: File, len: u64, holes: bool) -> FileWriter {
        if holes {
            FileWriter::sparse(file).starting_at(len)
        } else {
            FileWriter::dense(file).starting_at(len)
        }
    }
}

impl Scratch {
    #[deprecated = "use `hbackup_os_core::Spool::new`"]
    pub fn spool<T>(&self) -> io::Result<Spool<T>> {
        Ok(Spool(crate::Spool::new(self)?))
    }
}

fn with_io_error<T>(item: Result<T, SpoolError>) -> io::Result<T> {
    Ok(item?)
}

#[deprecated = "use `hbackup_os_core::Spool`"]
pub struct Spool<T>(crate::Spool<T>);

impl<T> Spool<T> {
    pub fn into_file(file: File) -> Spool<T> {
        Spool(crate::Spool::into_file(file))
    }

    pub fn reader(&self) -> SpoolReader<T> {
        SpoolReader(self.0.reader())
    }

    pub fn append(&mut self, batch: &Batch<T>) -> io::Result<()> {
        Ok(self.0.append(batch)?)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        Ok(self.0.flush()?)
    }

    pub fn finish(self) -> io::Result<SpoolReader<T>> {
        Ok(SpoolReader(self.0.finish()?))
    }
}

impl<T: Serialize> Spool<T> {
    pub fn push(&mut self, item: &T) -> io::Result<()> {
        Ok(self.0.push(item)?)
    }
}

#[deprecated = "use `hbackup_os_core::SpoolReader`"]
pub struct SpoolReader<T>(crate::SpoolReader<T>);

impl<T> SpoolReader<T> {
    #[doc(hidden)]
    pub fn into_inner(self) -> crate::SpoolReader<T> {
        self.0
    }

    pub fn empty() -> SpoolReader<T> {
        SpoolReader(crate::SpoolReader::empty())
    }

    pub fn recover(file: File) -> (SpoolReader<T>, u64) {
        let (reader, len) = crate::SpoolReader::recover(file);
        (SpoolReader(reader), len)
    }

    pub fn rewound(&self) -> SpoolReader<T> {
        SpoolReader(self.0.rewound())
    }

    pub fn follower(&self) -> (SpoolReader<T>, impl Fn() + use<T>) {
        let (reader, stop) = self.0.follower();
        (SpoolReader(reader), stop)
    }

    pub fn same_as(&mut self, other: SpoolReader<T>) -> io::Result<bool> {
        Ok(self.0.same_as(other.0)?)
    }

    pub fn is_abandoned(&self) -> bool {
        self.0.is_abandoned()
    }

    pub fn file_len(&self) -> Option<u64> {
        self.0.file_len()
    }

    pub fn next_batch(&mut self) -> io::Result<Option<Batch<T>>> {
        Ok(self.0.next_batch()?)
    }
}

impl<T: DeserializeOwned> Iterator for SpoolReader<T> {
    type Item = io::Result<T>;

    fn next(&mut self) -> Option<io::Result<T>> {
        self.0.next().map(with_io_error)
    }
}

#[deprecated = "use `hbackup_os_core::Sorter`"]
pub struct Sorter<T>(crate::Sorter<T>);

impl<T: Ord + Serialize + DeserializeOwned> Sorter<T> {
    pub fn new(scratch: Scratch) -> Sorter<T> {
        Sorter(crate::Sorter::new(scratch))
    }

    pub fn push(&mut self, item: T) -> io::Result<()> {
        Ok(self.0.push(item)?)
    }

    pub fn finish(self) -> io::Result<Sorted<T>> {
        Ok(Sorted(self.0.finish()?))
    }
}

#[deprecated = "use `hbackup_os_core::Sorted`"]
pub struct Sorted<T>(crate::Sorted<T>);

impl<T: Ord + DeserializeOwned> Sorted<T> {
    pub fn peek(&self) -> Option<&T> {
        self.0.peek()
    }

    pub fn seek(&mut self, before: impl Fn(&T) -> bool) -> io::Result<Option<&T>> {
        Ok(self.0.seek(before)?)
    }
}

impl<T: Ord + DeserializeOwned> Iterator for Sorted<T> {
    type Item = io::Result<T>;

    fn next(&mut self) -> Option<io::Result<T>> {
        self.0.next().map(with_io_error)
    }
}
