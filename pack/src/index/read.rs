//! Searches an index where it lies.

use std::ops::Range;

use hbackup_hash::Sha256;

use super::IndexRow;
use super::layout::{self, HEADER_LEN, NAME_LEN, ROW_LEN, StoredRow, id_of};
use crate::read_at::{self, ReadAt};
use crate::{Damage, PackName, Result};

/// How many rows are read at a time in a search. They are about a page.
const SEARCH_ROWS: u64 = 76;
/// How often a search guesses a row's position from its id, before it turns to halving.
const MOST_GUESSES: usize = 4;
/// The most copies of one blob that a search returns.
const MOST_COPIES: u64 = 16;
/// How many rows are read at a time when all are.
const SCAN_ROWS: u64 = 1024;

/// An open index. Several threads can search it at once.
pub struct Index<R> {
    source: R,
    packs: u32,
    rows: u64,
}

impl<R: ReadAt> Index<R> {
    /// Reads only the header. Damage elsewhere may make a search fail or miss, and only `verify`
    /// is sure to show it.
    pub fn open(source: R) -> Result<Index<R>> {
        let header = read_at::read(&source, 0, HEADER_LEN)?;
        let packs = layout::decode_header(&header).ok_or(Damage::Index)?;
        let row_bytes = source.size()?.checked_sub(start_of_name(packs));
        match row_bytes {
            Some(bytes) if bytes.is_multiple_of(ROW_LEN as u64) => Ok(Index {
                source,
                packs,
                rows: bytes / ROW_LEN as u64,
            }),
            _ => Err(Damage::CutShort.into()),
        }
    }

    /// Reads all of it, and checks that it has the digest `name`.
    pub fn verify(&self, name: Sha256) -> Result<()> {
        if read_at::digest(&self.source)? != name {
            return Err(Damage::WrongName.into());
        }
        Ok(())
    }

    /// Yields the packs that it covers.
    pub fn packs(&self) -> impl Iterator<Item = Result<PackName>> {
        (0..self.packs).map(|number| self.pack(number))
    }

    /// Returns the copies of the blob `id`.
    pub fn find(&self, id: Sha256) -> Result<Vec<IndexRow>> {
        let first = self.first_row_from(id)?;
        let mut copies = Vec::new();
        for row in self.read_rows(first..self.rows.min(first + MOST_COPIES))? {
            if id_of(&row) == id {
                let stored = StoredRow::decode(&row).ok_or(Damage::Index)?;
                copies.push(IndexRow {
                    pack: self.pack(stored.pack_number)?,
                    entry: stored.entry,
                });
            }
        }
        Ok(copies)
    }

    /// Returns the number of the first row whose id is not below `id`.
    ///
    /// Digests are spread evenly, so an id's start says about where its row is. That takes two or
    /// three reads, where halving would take a dozen.
    fn first_row_from(&self, id: Sha256) -> Result<u64> {
        // The answer is within `rows` or at its end, and the ids there start within `keys`.
        let mut rows = 0..self.rows;
        let mut keys = 0..u64::MAX;
        let mut guesses = 0;
        while !rows.is_empty() {
            let mut middle = rows.start.midpoint(rows.end);
            if guesses < MOST_GUESSES {
                guesses += 1;
                middle = interpolate(key_of(id), &keys, &rows);
            }
            let start = middle.saturating_sub(SEARCH_ROWS / 2).max(rows.start);
            let end = rows.end.min(start + SEARCH_ROWS);
            let window = self.read_rows(start..end)?;
            let below = window.partition_point(|row| id_of(row) < id);
            if below == 0 {
                rows.end = start;
                keys.end = key_of(id_of(&window[0]));
            } else if below == window.len() {
                rows.start = end;
                keys.start = key_of(id_of(&window[below - 1]));
            } else {
                return Ok(start + below as u64);
            }
        }
        Ok(rows.start)
    }

    /// Yields all the rows in order, as they are stored.
    pub(super) fn stored_rows(&self) -> impl Iterator<Item = Result<StoredRow>> {
        let starts = (0..self.rows).step_by(SCAN_ROWS as usize);
        starts.flat_map(
            |start| match self.read_rows(start..self.rows.min(start + SCAN_ROWS)) {
                Ok(rows) => rows.iter().map(decode).collect(),
                Err(error) => vec![Err(error)],
            },
        )
    }

    fn pack(&self, number: u32) -> Result<PackName> {
        if number >= self.packs {
            return Err(Damage::Index.into());
        }
        let name = read_at::read(&self.source, start_of_name(number), NAME_LEN)?;
        Ok(PackName(Sha256(
            name.try_into().expect("it has that length"),
        )))
    }

    fn read_rows(&self, rows: Range<u64>) -> Result<Vec<[u8; ROW_LEN]>> {
        let offset = start_of_name(self.packs) + rows.start * ROW_LEN as u64;
        let len = (rows.end - rows.start) as usize * ROW_LEN;
        let bytes = read_at::read(&self.source, offset, len)?;
        Ok(bytes.as_chunks().0.to_vec())
    }
}

fn decode(row: &[u8; ROW_LEN]) -> Result<StoredRow> {
    Ok(StoredRow::decode(row).ok_or(Damage::Index)?)
}

/// Where the name of a pack starts. The rows start where one more name would.
fn start_of_name(number: u32) -> u64 {
    HEADER_LEN as u64 + u64::from(number) * NAME_LEN as u64
}

fn key_of(id: Sha256) -> u64 {
    u64::from_be_bytes(*id.0.first_chunk().expect("a digest has 32 bytes"))
}

/// The row that lies as far into `rows` as `key` does into `keys`. `rows` must not be empty.
fn interpolate(key: u64, keys: &Range<u64>, rows: &Range<u64>) -> u64 {
    let width = keys.end.saturating_sub(keys.start).max(1);
    let position = key.saturating_sub(keys.start).min(width);
    let last = rows.end - rows.start - 1;
    rows.start + (u128::from(position) * u128::from(last) / u128::from(width)) as u64
}
