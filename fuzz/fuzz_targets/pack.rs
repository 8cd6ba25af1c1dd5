//! Fuzzes the reading of packs, their tables, their indexes and the lists of chunks. Any of them may
//! be refused, but none may cause a panic.
#![no_main]

use std::io;

use hbackup_pack::{
    Blob, BlobKind, BlobReader, Index, PackName, PackReader, PackSource, PackWriter, PackedContent,
    merge_indexes, write_index,
};
use hbackup_proto_core::Sha256;

const ANY_ID: Sha256 = Sha256([0x80; 32]);
/// The size of the content whose list is fuzzed.
const SIZE: u64 = 200_000;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    read_as_pack(input);
    read_as_pack(&pack_with_table(input));
    read_as_index(input);
    read_as_list(input);
});

fn read_as_pack(bytes: &[u8]) {
    let reader = PackReader::new(bytes);
    if let Ok(entries) = reader.toc() {
        let _ = reader.verify(PackName(ANY_ID), entries);
    }
}

/// A pack of one frame, whose table has these lines. The fuzzer could not find its way through zstd.
fn pack_with_table(lines: &[u8]) -> Vec<u8> {
    let frame = zstd::bulk::compress(b"blobs", 1).unwrap();
    let table = zstd::bulk::compress(&[b"hbackup pack 1\n", lines].concat(), 1).unwrap();
    let trailer = format!("{:010} hbpk\n", table.len());
    [frame, table, trailer.into_bytes()].concat()
}

fn read_as_index(bytes: &[u8]) {
    if let Ok(index) = Index::open(bytes) {
        let _ = index.find(ANY_ID);
        let _ = merge_indexes(io::sink(), &[index], |_| true);
    }
}

struct OnePack<'a> {
    pack: &'a [u8],
    indexes: [Index<&'a [u8]>; 1],
}

impl<'a> PackSource for OnePack<'a> {
    type Bytes = &'a [u8];

    fn indexes(&self) -> &[Index<&'a [u8]>] {
        &self.indexes
    }

    fn open_pack(&self, _name: PackName) -> io::Result<Option<&'a [u8]>> {
        Ok(Some(self.pack))
    }
}

fn read_as_list(lines: &[u8]) {
    let top = [format!("file {ANY_ID}\n").as_bytes(), lines].concat();
    let mut writer = PackWriter::new(Vec::new()).unwrap();
    let blob = Blob {
        id: ANY_ID,
        kind: BlobKind::File,
        bytes: &top[..top.len().min(128 << 10)],
    };
    writer.add(blob).unwrap();
    let pack = writer.finish().unwrap();
    let mut index = Vec::new();
    write_index(&mut index, pack.name, &pack.entries).unwrap();

    let source = OnePack {
        pack: &pack.output,
        indexes: [Index::open(&index[..]).unwrap()],
    };
    let mut blobs = BlobReader::new(&source);
    if let Ok(mut content) = PackedContent::open(&mut blobs, ANY_ID, SIZE) {
        assert!(content.copy_verified(&mut blobs, io::sink()).is_err());
    }
}
