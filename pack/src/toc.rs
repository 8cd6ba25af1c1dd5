//! A pack's table of contents. It is text, so that a shell script can read it, and lies in a frame
//! that `zstd` skips.

use std::fmt::Write;
use std::io;

use hbackup_hash::Sha256;

use crate::read_at::{self, ReadAt};
use crate::{BlobKind, BlobPlace, Damage, Result};

/// The most blobs in a pack.
pub(crate) const MOST_BLOBS: usize = 32_768;
/// The most bytes in a table, compressed or not. No line has more than 128.
const LARGEST_TOC: usize = 128 * (MOST_BLOBS + 1);

const FIRST_LINE: &str = "hbackup pack 1";
/// What a skippable frame of zstd starts with. Its length follows.
const SKIPPABLE_MAGIC: u32 = 0x184d_2a50;
/// A pack ends with the length of the compressed table in ten digits, and then with this.
const LAST_BYTES: &str = " hbpk\n";
const TRAILER_LEN: usize = 10 + LAST_BYTES.len();

/// One line of a table of contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TocEntry {
    pub id: Sha256,
    pub kind: BlobKind,
    pub place: BlobPlace,
}

/// Returns the frame that ends a pack with these blobs.
pub(crate) fn encode(
    entries: &[TocEntry],
    compressor: &mut zstd::bulk::Compressor<'_>,
) -> io::Result<Vec<u8>> {
    let mut text = format!("{FIRST_LINE}\n");
    for TocEntry { id, kind, place } in entries {
        let kind = match kind {
            BlobKind::Data => "data",
            BlobKind::File => "file",
        };
        writeln!(
            text,
            "{id} {kind} {} {} {} {}",
            place.frame_offset, place.frame_len, place.offset, place.len
        )
        .expect("a string takes any text");
    }
    let table = compressor.compress(text.as_bytes())?;
    let trailer = format!("{:010}{LAST_BYTES}", table.len());

    let mut frame = Vec::new();
    frame.extend(SKIPPABLE_MAGIC.to_le_bytes());
    frame.extend(((table.len() + trailer.len()) as u32).to_le_bytes());
    frame.extend(table);
    frame.extend(trailer.as_bytes());
    Ok(frame)
}

/// Reads the table at the end of a pack.
pub(crate) fn read(pack: &impl ReadAt) -> Result<Vec<TocEntry>> {
    let size = pack.size()?;
    let trailer_start = size.checked_sub(TRAILER_LEN as u64).ok_or(Damage::Toc)?;
    let trailer = read_at::read(pack, trailer_start, TRAILER_LEN)?;
    let len = parse_trailer(&trailer).ok_or(Damage::Toc)?;
    let start = trailer_start.checked_sub(len as u64).ok_or(Damage::Toc)?;

    let table = read_at::read(pack, start, len)?;
    let text = zstd::bulk::decompress(&table, LARGEST_TOC).map_err(|_| Damage::Toc)?;
    Ok(parse_table(&text).ok_or(Damage::Toc)?)
}

/// Returns the length of the compressed table.
fn parse_trailer(trailer: &[u8]) -> Option<usize> {
    let digits = str::from_utf8(trailer).ok()?.strip_suffix(LAST_BYTES)?;
    let len = digits.parse().ok()?;
    (len <= LARGEST_TOC).then_some(len)
}

fn parse_table(text: &[u8]) -> Option<Vec<TocEntry>> {
    let mut lines = str::from_utf8(text).ok()?.lines();
    if lines.next()? != FIRST_LINE {
        return None;
    }
    let mut entries = Vec::new();
    for line in lines {
        entries.push(parse_line(line)?);
    }
    (entries.len() <= MOST_BLOBS).then_some(entries)
}

fn parse_line(line: &str) -> Option<TocEntry> {
    let mut words = line.split(' ');
    let id = words.next()?.parse().ok()?;
    let kind = match words.next()? {
        "data" => BlobKind::Data,
        "file" => BlobKind::File,
        _ => return None,
    };
    let place = BlobPlace {
        frame_offset: words.next()?.parse().ok()?,
        frame_len: words.next()?.parse().ok()?,
        offset: words.next()?.parse().ok()?,
        len: words.next()?.parse().ok()?,
    };
    let is_valid = words.next().is_none() && place.is_valid();
    is_valid.then_some(TocEntry { id, kind, place })
}
