//! Writes a zip as a stream, with Zip64 where it is needed.
//!
//! The zip crates keep the central directory in memory, a few hundred bytes for each entry. Here it
//! waits in a temporary file.

mod stored;

use flate2::{Compress, Compression, FlushCompress, Status};
use hbackup_os_core::Spool;
use hbackup_proto_core::{Meta, RelPath};
use jiff::Timestamp;
use jiff::tz::Offset;
use serde_bytes::ByteBuf;

use self::stored::StoredBlocks;
use super::response::ResponseWriter;
use super::{HttpError, Result};

/// Larger files are not compressed: most are compressed already, and would only be slowed.
const COMPRESSED: u64 = 8 << 20;
/// In a field of 32 bits, this says that the value is in the Zip64 field.
const SEE_ZIP64: u32 = u32::MAX;
/// Unix, and version 4.5 of the format.
const MADE_BY: u16 = 3 << 8 | 45;

/// The fields, each in little-endian order.
macro_rules! fields {
    ($($field:expr),*) => { [$(&$field.to_le_bytes()[..]),*].concat() };
}

struct Member {
    name: Vec<u8>,
    /// With the bits of its type.
    mode: u32,
    mtime: i64,
    /// If so, its sizes and CRC follow its content. Readers of streams need it deflated for that.
    streamed: bool,
    /// Whether its sizes pass 32 bits. Some readers of streams take the descriptor's width from the
    /// local header, and others from the bytes that they have counted, so this must be exact.
    huge: bool,
    offset: u64,
    crc: u32,
    size: u64,
    packed: u64,
}

/// The name as it is, unless Windows would read it as a path that leaves the folder.
fn harmless(path: &RelPath) -> Vec<u8> {
    let name = path.as_bytes();
    let climbs = name
        .split(|byte| b"/\\".contains(byte))
        .any(|part| matches!(part, b"" | b".."));
    let defuse = |(at, &byte): (usize, &u8)| match byte {
        b'\\' if climbs => b'_',
        b':' if at == 1 && name[0].is_ascii_alphabetic() => b'_',
        _ => byte,
    };
    name.iter().enumerate().map(defuse).collect()
}

/// The date and the time in MS-DOS's form, which holds the years from 1980 to 2107.
fn dos_time(secs: i64) -> u32 {
    let time = Timestamp::from_second(secs.clamp(315_532_800, 4_354_819_198)).unwrap_or_default();
    let at = Offset::UTC.to_datetime(time);
    let parts = [
        (at.month(), 21),
        (at.day(), 16),
        (at.hour(), 11),
        (at.minute(), 5),
        (at.second() / 2, 0),
    ];
    parts
        .iter()
        .fold((at.year() as u32 - 1980) << 25, |all, &(part, shift)| {
            all | (part as u32) << shift
        })
}

impl Member {
    /// The fields that both headers have, and the name with the extra fields.
    fn header(&self, zip64: &[u8]) -> (Vec<u8>, Vec<u8>) {
        let mtime = self.mtime.clamp(i32::MIN.into(), u32::MAX.into()) as u32;
        let mut extra = fields![0x5455_u16, 5_u16, 1_u8, mtime];
        if !zip64.is_empty() {
            extra.extend([&fields![1_u16, zip64.len() as u16], zip64].concat());
        }
        let version: u16 = if zip64.is_empty() { 20 } else { 45 };
        let flags =
            u16::from(self.streamed) << 3 | u16::from(str::from_utf8(&self.name).is_ok()) << 11;
        let method: u16 = if self.streamed { 8 } else { 0 };
        let narrow = |size: u64| if self.huge { SEE_ZIP64 } else { size as u32 };
        let (packed, size, time) = (narrow(self.packed), narrow(self.size), dos_time(self.mtime));
        let lengths = fields![self.name.len() as u16, extra.len() as u16];
        let fixed = fields![version, flags, method, time, self.crc, packed, size];
        ([fixed, lengths].concat(), [&self.name[..], &extra].concat())
    }

    fn wide_sizes(&self) -> Vec<u8> {
        if self.huge {
            fields![self.size, self.packed]
        } else {
            Vec::new()
        }
    }

    fn local_header(&self) -> Vec<u8> {
        let (shared, tail) = self.header(&self.wide_sizes());
        [&b"PK\x03\x04"[..], &shared, &tail].concat()
    }

    fn descriptor(&self) -> Vec<u8> {
        let sizes = match self.huge {
            true => fields![self.packed, self.size],
            false => fields![self.packed as u32, self.size as u32],
        };
        [&b"PK\x07\x08"[..], &fields![self.crc], &sizes].concat()
    }

    fn central_header(&self) -> Vec<u8> {
        let (mut zip64, offset) = (self.wide_sizes(), narrow(self.offset));
        if offset == SEE_ZIP64 {
            zip64.extend(self.offset.to_le_bytes());
        }
        let (shared, tail) = self.header(&zip64);
        let place = fields![0_u16, 0_u16, 0_u16, self.mode << 16, offset];
        [
            &b"PK\x01\x02"[..],
            &fields![MADE_BY],
            &shared,
            &place,
            &tail,
        ]
        .concat()
    }
}

fn narrow(value: u64) -> u32 {
    value.try_into().unwrap_or(SEE_ZIP64)
}

pub(super) struct Zip<'a> {
    response: &'a mut ResponseWriter,
    written: u64,
    members: u64,
    directory: Spool<ByteBuf>,
    deflater: Compress,
    deflated: Vec<u8>,
}

type Take<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

impl<'a> Zip<'a> {
    pub(super) fn new(response: &'a mut ResponseWriter) -> Result<Zip<'a>> {
        Ok(Zip {
            response,
            written: 0,
            members: 0,
            directory: Spool::anywhere(),
            deflater: Compress::new(Compression::new(2), false),
            deflated: Vec::with_capacity(256 << 10),
        })
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.written += bytes.len() as u64;
        self.response.write(bytes)
    }

    fn member(&self, path: &RelPath, meta: &Meta, kind: u32) -> Result<Member> {
        if path.as_bytes().len() >= u16::MAX.into() {
            return Err(HttpError::bad_request("a path is too long for a zip"));
        }
        Ok(Member {
            name: harmless(path),
            mode: kind | meta.mode & 0o777,
            mtime: meta.mtime.secs,
            streamed: false,
            huge: false,
            offset: self.written,
            crc: 0,
            size: 0,
            packed: 0,
        })
    }

    fn enter(&mut self, member: &Member) -> Result<()> {
        self.members += 1;
        Ok(self.directory.push(&member.central_header().into())?)
    }

    pub(super) fn directory(&mut self, path: &RelPath, meta: &Meta) -> Result<()> {
        let mut member = self.member(path, meta, 0o040_000)?;
        member.name.push(b'/');
        self.write(&member.local_header())?;
        self.enter(&member)
    }

    pub(super) fn link(&mut self, path: &RelPath, meta: &Meta, target: &[u8]) -> Result<()> {
        let (crc, size) = (crc32fast::hash(target), target.len() as u64);
        let member = Member {
            crc,
            size,
            packed: size,
            ..self.member(path, meta, 0o120_000)?
        };
        self.write(&[&member.local_header(), target].concat())?;
        self.enter(&member)
    }

    /// A file of `size` bytes, which `read` hands over piece by piece.
    pub(super) fn file(
        &mut self,
        path: &RelPath,
        meta: &Meta,
        size: u64,
        read: impl FnOnce(Take<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut stored = (size > COMPRESSED).then(|| StoredBlocks::new(size));
        let huge = stored.as_ref().is_some_and(StoredBlocks::needs_zip64);
        let member = Member {
            streamed: true,
            huge,
            ..self.member(path, meta, 0o100_000)?
        };
        self.write(&member.local_header())?;
        let start = self.written;
        let mut crc = crc32fast::Hasher::new();
        if stored.is_none() {
            self.deflater.reset();
        }
        read(&mut |piece| {
            crc.update(piece);
            match &mut stored {
                Some(blocks) => self.write(blocks.frame(piece)),
                None => self.deflate(piece, FlushCompress::None),
            }
        })?;
        match stored {
            Some(blocks) => self.write(&blocks.end())?,
            None => self.deflate(&[], FlushCompress::Finish)?,
        }
        let member = Member {
            crc: crc.finalize(),
            size,
            packed: self.written - start,
            ..member
        };
        self.write(&member.descriptor())?;
        self.enter(&member)
    }

    fn deflate(&mut self, mut input: &[u8], flush: FlushCompress) -> Result<()> {
        let deflater = &mut self.deflater;
        let mut status = Status::Ok;
        while !input.is_empty() || (flush == FlushCompress::Finish && status != Status::StreamEnd) {
            let before = deflater.total_in();
            self.deflated.clear();
            status = deflater
                .compress_vec(input, &mut self.deflated, flush)
                .map_err(HttpError::unavailable)?;
            input = &input[(deflater.total_in() - before) as usize..];
            self.written += self.deflated.len() as u64;
            self.response.write(&self.deflated)?;
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<()> {
        let Zip {
            response,
            written: start,
            members,
            directory,
            ..
        } = self;
        let mut size = 0;
        for header in directory.finish()? {
            let header = header?;
            size += header.len() as u64;
            response.write(&header)?;
        }
        let count = u16::try_from(members).unwrap_or(u16::MAX);
        if count == u16::MAX || narrow(start + size) == SEE_ZIP64 {
            let end = fields![
                44_u64, MADE_BY, 45_u16, 0_u32, 0_u32, members, members, size, start
            ];
            let locator = fields![0_u32, start + size, 1_u32];
            response.write(&[&b"PK\x06\x06"[..], &end, b"PK\x06\x07", &locator].concat())?;
        }
        let end = fields![
            0_u16,
            0_u16,
            count,
            count,
            narrow(size),
            narrow(start),
            0_u16
        ];
        response.write(&[&b"PK\x05\x06"[..], &end].concat())
    }
}
