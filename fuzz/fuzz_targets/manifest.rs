//! A manifest, as a file and as the lines in one. What is accepted must survive being written again.
#![no_main]

use std::io::Write;

use hbackup_proto_core::Entry;
use hbackup_proto_core::manifest::{Manifest, Writer};

const ROOT: &[u8] =
    br#"{"path":".","type":"dir","mode":"0755","uid":0,"gid":0,"mtime":0,"mtime_ns":0}
{"mode":"0644","uid":0,"gid":0,"mtime":0,"mtime_ns":0,"#;

fn read(bytes: &[u8]) -> Vec<Entry> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).unwrap();
    let Ok(manifest) = Manifest::open(file) else {
        return Vec::new();
    };
    manifest
        .entries()
        .skip_while_path(|path| path.as_bytes() < &b"m"[..])
        .ok();
    manifest.entries().map_while(Result::ok).collect()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    read(input);
    let entries = read(&zstd::bulk::compress(&[ROOT, input, b"}\n"].concat(), 1).unwrap());
    let mut again = Vec::new();
    let mut writer = Writer::new(&mut again).unwrap();
    entries.iter().for_each(|entry| writer.push(entry).unwrap());
    writer.finish().unwrap();
    assert_eq!(read(&again), entries);
});
