//! Finds values by numbers, among more of them than fit in memory.
//!
//! The values lie in one temporary file. Another has a sorted row for each key, which says where its
//! value is, and is searched in place. Several keys may lead to one value, and one key to several.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::marker::PhantomData;
use std::os::unix::fs::FileExt;

use hbackup_proto_core::wire::Batch;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::spool::unnamed_file;
use crate::{Scratch, Sorter};

/// A key, and the offset and the length of its value.
type IndexRow = [u64; 3];

const ROW_BYTES: usize = size_of::<IndexRow>();

/// Takes the values of an index, in any order of their keys.
pub struct DiskIndexBuilder<V> {
    values: BufWriter<File>,
    values_len: u64,
    rows: Sorter<IndexRow>,
    value: PhantomData<fn(V)>,
}

/// An index that is complete. Several threads can search it at once.
pub struct DiskIndex<V> {
    values: File,
    rows: File,
    row_count: u64,
    value: PhantomData<fn() -> V>,
}

/// Where one value of an index is. Values that were inserted later have greater places.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ValuePlace {
    offset: u64,
    len: u64,
}

impl<V: Serialize> DiskIndexBuilder<V> {
    pub fn new() -> io::Result<DiskIndexBuilder<V>> {
        Ok(DiskIndexBuilder {
            values: BufWriter::new(unnamed_file()?),
            values_len: 0,
            rows: Sorter::new(Scratch::Anywhere),
            value: PhantomData,
        })
    }

    /// Adds a value that each of `keys` leads to.
    pub fn insert(&mut self, keys: &[u64], value: &V) -> io::Result<()> {
        let encoded = Batch::from_iter([value]);
        let len = encoded.as_bytes().len() as u64;
        self.values.write_all(encoded.as_bytes())?;
        for &key in keys {
            self.rows.push([key, self.values_len, len])?;
        }
        self.values_len += len;
        Ok(())
    }

    pub fn finish(self) -> io::Result<DiskIndex<V>> {
        let mut rows = BufWriter::new(unnamed_file()?);
        let mut row_count = 0;
        for row in self.rows.finish()? {
            rows.write_all(row?.map(u64::to_ne_bytes).as_flattened())?;
            row_count += 1;
        }
        Ok(DiskIndex {
            values: self.values.into_inner()?,
            rows: rows.into_inner()?,
            row_count,
            value: PhantomData,
        })
    }
}

impl<V: DeserializeOwned> DiskIndex<V> {
    /// The places of up to `most` of the values that `key` leads to, the last inserted first.
    pub fn find(&self, key: u64, most: usize) -> io::Result<Vec<ValuePlace>> {
        // This narrows down to the first row with a greater key.
        let mut range = 0..self.row_count;
        while !range.is_empty() {
            let middle = range.start.midpoint(range.end);
            let [found, ..] = self.row(middle)?;
            if found <= key {
                range.start = middle + 1;
            } else {
                range.end = middle;
            }
        }
        let mut places = Vec::new();
        for number in (0..range.start).rev().take(most) {
            let [found, offset, len] = self.row(number)?;
            if found != key {
                break;
            }
            places.push(ValuePlace { offset, len });
        }
        Ok(places)
    }

    /// Reads the value at a place that `find` has given.
    pub fn read(&self, place: ValuePlace) -> io::Result<V> {
        let mut bytes = vec![0; place.len as usize];
        self.values.read_exact_at(&mut bytes, place.offset)?;
        match Batch::from_bytes(bytes).next() {
            Some(Ok(value)) => Ok(value),
            Some(Err(_)) | None => Err(io::ErrorKind::InvalidData.into()),
        }
    }

    fn row(&self, number: u64) -> io::Result<IndexRow> {
        let mut fields = [[0; 8]; 3];
        self.rows
            .read_exact_at(fields.as_flattened_mut(), number * ROW_BYTES as u64)?;
        Ok(fields.map(u64::from_ne_bytes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_key_leads_to_its_own_values_and_the_latest_come_first() {
        let mut builder = DiskIndexBuilder::new().unwrap();
        for value in 0..300_u64 {
            builder.insert(&[1000 - value, value % 7], &value).unwrap();
        }
        let index = builder.finish().unwrap();
        let values = |key, most| -> Vec<u64> {
            let places = index.find(key, most).unwrap();
            places.iter().map(|&at| index.read(at).unwrap()).collect()
        };
        assert_eq!(values(1000, 5), [0]);
        assert_eq!(values(701, 5), [299]);
        assert_eq!(values(0, 3), [294, 287, 280]);
        assert!(values(500, 5).is_empty() && values(u64::MAX, 5).is_empty());
    }
}
