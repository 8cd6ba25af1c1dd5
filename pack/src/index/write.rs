//! Writes the index of one pack, and merges indexes into one.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};
use std::io::{self, BufWriter, Write};

use hbackup_hash::Sha256;
use sha2::Digest;

use super::Index;
use super::layout::{self, ROW_LEN, StoredRow};
use crate::{Damage, PackName, ReadAt, Result, TocEntry};

/// Writes the index of a pack that has these blobs, and returns its name.
pub fn write_index(output: impl Write, pack: PackName, entries: &[TocEntry]) -> Result<Sha256> {
    let mut rows = Vec::with_capacity(entries.len());
    for &entry in entries {
        let pack_number = 0;
        rows.push(StoredRow { pack_number, entry }.encode());
    }
    rows.sort_unstable();
    let mut writer = IndexWriter::start(output, &[pack])?;
    for row in &rows {
        writer.write(row)?;
    }
    Ok(writer.finish()?)
}

/// Writes one index in place of several, and returns its name. It leaves out the packs that are not
/// `wanted`, and holds only the names of the packs in memory.
///
/// The caller must have verified the indexes, or their damage would get a sound name.
pub fn merge_indexes(
    output: impl Write,
    indexes: &[Index<impl ReadAt>],
    wanted: impl Fn(PackName) -> bool,
) -> Result<Sha256> {
    let mut packs = Vec::new();
    let mut seen = HashSet::new();
    let mut inputs = Vec::new();
    for index in indexes {
        let mut new_numbers = Vec::new();
        for pack in index.packs() {
            let pack = pack?;
            // A pack that two indexes cover gets its rows from the first.
            let mut new_number = None;
            if wanted(pack) && seen.insert(pack) {
                new_number = Some(packs.len() as u32);
                packs.push(pack);
            }
            new_numbers.push(new_number);
        }
        let rows = index.stored_rows();
        inputs.push(MergeInput { rows, new_numbers });
    }

    let mut writer = IndexWriter::start(output, &packs)?;
    // This has the next row of each input, with the least on top.
    let mut heads = BinaryHeap::new();
    for (position, input) in inputs.iter_mut().enumerate() {
        if let Some(row) = input.next_row()? {
            heads.push(Reverse((row, position)));
        }
    }
    while let Some(Reverse((row, position))) = heads.pop() {
        writer.write(&row)?;
        if let Some(next) = inputs[position].next_row()? {
            heads.push(Reverse((next, position)));
        }
    }
    Ok(writer.finish()?)
}

struct MergeInput<I> {
    rows: I,
    /// For each of its packs, the number in the merged index. It is `None` if that is left out.
    new_numbers: Vec<Option<u32>>,
}

impl<I: Iterator<Item = Result<StoredRow>>> MergeInput<I> {
    /// The next row that is kept, as the merged index has it.
    fn next_row(&mut self) -> Result<Option<[u8; ROW_LEN]>> {
        for row in &mut self.rows {
            let StoredRow { pack_number, entry } = row?;
            let new_number = self.new_numbers.get(pack_number as usize);
            if let Some(pack_number) = *new_number.ok_or(Damage::Index)? {
                return Ok(Some(StoredRow { pack_number, entry }.encode()));
            }
        }
        Ok(None)
    }
}

struct IndexWriter<W: Write> {
    output: BufWriter<W>,
    sha256: sha2::Sha256,
}

impl<W: Write> IndexWriter<W> {
    /// Writes all that comes before the rows.
    fn start(output: W, packs: &[PackName]) -> io::Result<IndexWriter<W>> {
        let mut writer = IndexWriter {
            output: BufWriter::new(output),
            sha256: sha2::Sha256::new(),
        };
        writer.write(&layout::encode_header(packs.len() as u32))?;
        for PackName(name) in packs {
            writer.write(&name.0)?;
        }
        Ok(writer)
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.sha256.update(bytes);
        self.output.write_all(bytes)
    }

    fn finish(mut self) -> io::Result<Sha256> {
        self.output.flush()?;
        Ok(Sha256(self.sha256.finalize().into()))
    }
}
