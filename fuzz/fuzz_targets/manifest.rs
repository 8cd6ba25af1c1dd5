//! Fuzzes the reading of a manifest, both as a whole file and as the lines in one. Whatever is
//! accepted must come back the same after it has been written again.
#![no_main]

use std::io::Write;

use hbackup_proto_core::Entry;
use hbackup_proto_core::manifest::{Manifest, Writer};

/// A valid root, and the start of a second line. The fuzzer supplies the rest of that, and so need
/// not first discover the fields that every line must have.
const FIRST_LINES: &[u8] =
    br#"{"path":".","type":"dir","mode":"0755","uid":0,"gid":0,"mtime":0,"mtime_ns":0}
{"mode":"0644","uid":0,"gid":0,"mtime":0,"mtime_ns":0,"#;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    read_entries(input);

    let lines = [FIRST_LINES, input, b"}\n"].concat();
    let entries = read_entries(&zstd::bulk::compress(&lines, 1).unwrap());
    assert_eq!(read_entries(&write_manifest(&entries)), entries);
});

/// The entries of a manifest with these bytes, up to the first error.
fn read_entries(bytes: &[u8]) -> Vec<Entry> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).unwrap();
    let Ok(manifest) = Manifest::open(file) else {
        return Vec::new();
    };
    // A jump by the index may fail, but must not panic.
    let _ = manifest
        .entries()
        .skip_while_path(|path| path.as_bytes() < &b"m"[..]);
    manifest.entries().map_while(Result::ok).collect()
}

fn write_manifest(entries: &[Entry]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes).unwrap();
    for entry in entries {
        writer.push(entry).unwrap();
    }
    writer.finish().unwrap();
    bytes
}
