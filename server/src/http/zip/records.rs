//! The bytes of a zip's records. All numbers are little-endian, and the records come in this order:
//!
//! 1. For each member, its local header and its content. A file also has a data descriptor.
//! 2. The central directory, which has another header for each member.
//! 3. The Zip64 end record and its locator, if a number does not fit into the next.
//! 4. The end record.

use bytes::BufMut;
use hbackup_proto_core::{Meta, RelPath};
use jiff::Timestamp;
use jiff::tz::Offset;

// The signatures with which the records start.
const LOCAL_HEADER: &[u8] = b"PK\x03\x04";
const DATA_DESCRIPTOR: &[u8] = b"PK\x07\x08";
const CENTRAL_HEADER: &[u8] = b"PK\x01\x02";
const ZIP64_END: &[u8] = b"PK\x06\x06";
const ZIP64_LOCATOR: &[u8] = b"PK\x06\x07";
const END: &[u8] = b"PK\x05\x06";

// The versions of the format that a reader may need: 2.0, and 4.5.
const VERSION_FOR_DEFLATE: u16 = 20;
const VERSION_FOR_ZIP64: u16 = 45;
/// The high byte stands for Unix, so that readers take the members' modes.
const MADE_BY: u16 = 3 << 8 | VERSION_FOR_ZIP64;

// A header's flags.
const HAS_DATA_DESCRIPTOR: u16 = 1 << 3;
const NAME_IS_UTF8: u16 = 1 << 11;

// The methods of compression.
const STORED: u16 = 0;
const DEFLATED: u16 = 8;

// The ids of a header's extra fields.
const ZIP64_FIELD: u16 = 1;
const UNIX_TIME_FIELD: u16 = 0x5455;

/// In a field of 32 bits, this says that the value is in the Zip64 field.
const SEE_ZIP64: u32 = u32::MAX;
/// Room for any header without its name, so that its buffer is allocated only once.
const LARGEST_HEADER: usize = 96;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum MemberKind {
    Directory,
    Link,
    /// Its CRC and sizes follow its content. A reader of streams can find the content's end only if
    /// that is a deflate stream, so it always is.
    File,
}

/// A directory, link or file in a zip.
pub(super) struct ZipMember {
    kind: MemberKind,
    name: Vec<u8>,
    /// They have no setuid, setgid or sticky bit.
    permissions: u32,
    /// It is in seconds since 1970.
    mtime: i64,
    /// Where its local header starts.
    offset: u64,
    /// Whether its sizes pass 32 bits. Some readers of streams take the descriptor's width from the
    /// local header, and others from the bytes that they have counted, so this must be exact.
    pub(super) has_wide_sizes: bool,
    pub(super) crc: u32,
    pub(super) size: u64,
    pub(super) compressed_size: u64,
}

impl ZipMember {
    /// A member without content. `path` must be shorter than 65,535 bytes.
    pub(super) fn new(kind: MemberKind, path: &RelPath, meta: &Meta, offset: u64) -> ZipMember {
        let mut name = harmless_name(path);
        if kind == MemberKind::Directory {
            name.push(b'/');
        }
        ZipMember {
            kind,
            name,
            permissions: meta.mode & 0o777,
            mtime: meta.mtime.secs,
            offset,
            has_wide_sizes: false,
            crc: 0,
            size: 0,
            compressed_size: 0,
        }
    }

    pub(super) fn local_header(&self) -> Vec<u8> {
        let zip64 = self.zip64_sizes();
        let extra = self.extra_fields(&zip64);
        let mut header = Vec::with_capacity(LARGEST_HEADER + self.name.len());
        header.put_slice(LOCAL_HEADER);
        header.put_u16_le(version_needed(&zip64));
        self.put_shared_fields(&mut header, &extra);
        header.put_slice(&self.name);
        header.put_slice(&extra);
        header
    }

    pub(super) fn data_descriptor(&self) -> Vec<u8> {
        let mut descriptor = Vec::with_capacity(LARGEST_HEADER);
        descriptor.put_slice(DATA_DESCRIPTOR);
        descriptor.put_u32_le(self.crc);
        if self.has_wide_sizes {
            descriptor.put_u64_le(self.compressed_size);
            descriptor.put_u64_le(self.size);
        } else {
            descriptor.put_u32_le(self.compressed_size as u32);
            descriptor.put_u32_le(self.size as u32);
        }
        descriptor
    }

    pub(super) fn central_header(&self) -> Vec<u8> {
        let mut zip64 = self.zip64_sizes();
        if narrow(self.offset) == SEE_ZIP64 {
            zip64.put_u64_le(self.offset);
        }
        let extra = self.extra_fields(&zip64);
        let mut header = Vec::with_capacity(LARGEST_HEADER + self.name.len());
        header.put_slice(CENTRAL_HEADER);
        header.put_u16_le(MADE_BY);
        header.put_u16_le(version_needed(&zip64));
        self.put_shared_fields(&mut header, &extra);
        header.put_u16_le(0); // The length of its comment.
        header.put_u16_le(0); // The disk on which it starts.
        header.put_u16_le(0); // Its internal attributes.
        header.put_u32_le(self.unix_mode() << 16); // Its external attributes.
        header.put_u32_le(narrow(self.offset));
        header.put_slice(&self.name);
        header.put_slice(&extra);
        header
    }

    /// The fields that both headers have, from the flags to the length of the extra fields.
    fn put_shared_fields(&self, header: &mut Vec<u8>, extra: &[u8]) {
        let mut flags = 0;
        let mut method = STORED;
        if self.kind == MemberKind::File {
            flags |= HAS_DATA_DESCRIPTOR;
            method = DEFLATED;
        }
        if str::from_utf8(&self.name).is_ok() {
            flags |= NAME_IS_UTF8;
        }
        header.put_u16_le(flags);
        header.put_u16_le(method);
        header.put_u32_le(dos_time(self.mtime));
        header.put_u32_le(self.crc);
        if self.has_wide_sizes {
            header.put_u32_le(SEE_ZIP64);
            header.put_u32_le(SEE_ZIP64);
        } else {
            header.put_u32_le(self.compressed_size as u32);
            header.put_u32_le(self.size as u32);
        }
        header.put_u16_le(self.name.len() as u16);
        header.put_u16_le(extra.len() as u16);
    }

    /// The exact time, which MS-DOS's form cannot hold, and then the `zip64` values if there are
    /// any.
    fn extra_fields(&self, zip64: &[u8]) -> Vec<u8> {
        // Some readers take the time as signed and others as unsigned, so both ranges are kept.
        let mtime = self.mtime.clamp(i32::MIN.into(), u32::MAX.into()) as u32;
        let mut extra = Vec::with_capacity(LARGEST_HEADER);
        extra.put_u16_le(UNIX_TIME_FIELD);
        extra.put_u16_le(5); // The length of the rest of this field.
        extra.put_u8(1); // Only the time of modification follows.
        extra.put_u32_le(mtime);
        if !zip64.is_empty() {
            extra.put_u16_le(ZIP64_FIELD);
            extra.put_u16_le(zip64.len() as u16);
            extra.put_slice(zip64);
        }
        extra
    }

    /// The sizes for the Zip64 field, or nothing if they do not go there.
    fn zip64_sizes(&self) -> Vec<u8> {
        let mut sizes = Vec::new();
        if self.has_wide_sizes {
            sizes.put_u64_le(self.size);
            sizes.put_u64_le(self.compressed_size);
        }
        sizes
    }

    /// Its type and permissions, as in `st_mode`.
    fn unix_mode(&self) -> u32 {
        let type_bits = match self.kind {
            MemberKind::Directory => 0o040_000,
            MemberKind::Link => 0o120_000,
            MemberKind::File => 0o100_000,
        };
        type_bits | self.permissions
    }
}

/// Where the central directory is, which is all that the end records say.
pub(super) struct CentralDirectory {
    pub(super) offset: u64,
    pub(super) size: u64,
    pub(super) members: u64,
}

impl CentralDirectory {
    pub(super) fn needs_zip64(&self) -> bool {
        self.members >= u16::MAX.into() || narrow(self.offset + self.size) == SEE_ZIP64
    }

    /// The Zip64 end record and its locator, which must come right after the directory.
    pub(super) fn zip64_end_records(&self) -> Vec<u8> {
        let mut records = ZIP64_END.to_vec();
        records.put_u64_le(44); // The length of the rest of this record.
        records.put_u16_le(MADE_BY);
        records.put_u16_le(VERSION_FOR_ZIP64);
        records.put_u32_le(0); // The number of this disk.
        records.put_u32_le(0); // The disk on which the directory starts.
        records.put_u64_le(self.members); // Those on this disk.
        records.put_u64_le(self.members);
        records.put_u64_le(self.size);
        records.put_u64_le(self.offset);

        records.put_slice(ZIP64_LOCATOR);
        records.put_u32_le(0); // The disk that has the record above.
        records.put_u64_le(self.offset + self.size); // Where that record starts.
        records.put_u32_le(1); // The number of disks.
        records
    }

    pub(super) fn end_record(&self) -> Vec<u8> {
        let members = u16::try_from(self.members).unwrap_or(u16::MAX);
        let mut record = END.to_vec();
        record.put_u16_le(0); // The number of this disk.
        record.put_u16_le(0); // The disk on which the directory starts.
        record.put_u16_le(members); // Those on this disk.
        record.put_u16_le(members);
        record.put_u32_le(narrow(self.size));
        record.put_u32_le(narrow(self.offset));
        record.put_u16_le(0); // The length of the zip's comment.
        record
    }
}

/// `value` for a field of 32 bits.
fn narrow(value: u64) -> u32 {
    value.try_into().unwrap_or(SEE_ZIP64)
}

/// The version that can read a header with these Zip64 values.
fn version_needed(zip64: &[u8]) -> u16 {
    if zip64.is_empty() {
        VERSION_FOR_DEFLATE
    } else {
        VERSION_FOR_ZIP64
    }
}

/// The path as it is, unless Windows would read it as one that leaves the folder. There a backslash
/// separates names too, and a letter with a colon is a drive.
fn harmless_name(path: &RelPath) -> Vec<u8> {
    let mut name = path.as_bytes().to_vec();
    let leaves_folder = name
        .split(|byte| matches!(byte, b'/' | b'\\'))
        .any(|part| matches!(part, b"" | b".."));
    if leaves_folder {
        for byte in &mut name {
            if *byte == b'\\' {
                *byte = b'_';
            }
        }
    }
    if let [drive, colon @ b':', ..] = name.as_mut_slice()
        && drive.is_ascii_alphabetic()
    {
        *colon = b'_';
    }
    name
}

/// The date and the time in MS-DOS's form, in UTC. It holds the years from 1980 to 2107, and only
/// even seconds.
fn dos_time(secs: i64) -> u32 {
    const START_OF_1980: i64 = 315_532_800;
    const END_OF_2107: i64 = 4_354_819_198;
    let timestamp = Timestamp::from_second(secs.clamp(START_OF_1980, END_OF_2107));
    let time = Offset::UTC.to_datetime(timestamp.unwrap_or_default());
    (time.year() as u32 - 1980) << 25
        | (time.month() as u32) << 21
        | (time.day() as u32) << 16
        | (time.hour() as u32) << 11
        | (time.minute() as u32) << 5
        | (time.second() as u32 / 2)
}
