//! The frozen store is read through the first release's interface.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use hbackup_proto::{Entry, Kind, RelPath};
use hbackup_store::{Store, manifest_entries};
use tar::EntryType;
use tempfile::TempDir;

const ARCHIVE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/frozen/1/store.tar.zst");

/// Each record is `length key=value` and a newline. The tar crate's own parser fails on a newline
/// in a value.
fn pax_records(mut header: impl Read) -> HashMap<String, Vec<u8>> {
    let (mut bytes, mut records) = (Vec::new(), HashMap::new());
    header.read_to_end(&mut bytes).unwrap();
    while let Some(equals) = bytes.iter().position(|&byte| byte == b'=') {
        let (len, key) = str::from_utf8(&bytes[..equals])
            .unwrap()
            .split_once(' ')
            .unwrap();
        let len: usize = len.parse().unwrap();
        records.insert(key.to_owned(), bytes[equals + 1..len - 1].to_vec());
        bytes.drain(..len);
    }
    records
}

/// Unpacks the store and opens it. Owners, modes and attributes are left out, so any user can.
fn thawed() -> (TempDir, Store) {
    let dir = TempDir::new().unwrap();
    let mut archive = tar::Archive::new(zstd::Decoder::new(File::open(ARCHIVE).unwrap()).unwrap());
    let mut extended = HashMap::new();
    for mut entry in archive.entries().unwrap().raw(true).map(Result::unwrap) {
        let kind = entry.header().entry_type();
        if kind == EntryType::XHeader {
            extended = pax_records(&mut entry);
            continue;
        }
        let pax = std::mem::take(&mut extended);
        let field = |key: &str, short: &[u8]| {
            PathBuf::from(OsStr::from_bytes(pax.get(key).map_or(short, Vec::as_slice)))
        };
        let name = field("path", &entry.path_bytes());
        if !name.starts_with("store") {
            continue;
        }
        let path = dir.path().join(name);
        let target = field("linkpath", &entry.link_name_bytes().unwrap_or_default());
        match kind {
            EntryType::Directory => fs::create_dir(path).unwrap(),
            EntryType::Link => fs::hard_link(dir.path().join(target), path).unwrap(),
            EntryType::Symlink => symlink(target, path).unwrap(),
            EntryType::Regular => {
                io::copy(&mut entry, &mut File::create(path).unwrap()).unwrap();
            }
            other => panic!("the store holds an entry of type {other:?}"),
        }
    }
    let store = Store::open_existing(&dir.path().join("store")).unwrap();
    (dir, store)
}

#[test]
fn the_backups_are_listed() {
    let (_dir, store) = thawed();
    let catalog = store.catalog().unwrap();
    assert!(catalog.unreadable.is_empty() && catalog.strays.is_empty());
    let mut listed: Vec<_> = catalog
        .records
        .iter()
        .map(|it| format!("{} {} {} {}", it.id, it.host, it.name, it.sequence))
        .collect();
    listed.sort();
    assert_eq!(
        listed,
        [
            "@2026-12-21T093944Z-1c0d laptop adopted 0",
            "@2026-12-21T093944Z-587b laptop docs 2",
            "@2026-12-21T093944Z-94e9 laptop recent 1",
            "@2026-12-21T093944Z-ba44 laptop docs 1",
            "@2026-12-21T093944Z-f6b2 laptop docs 3",
            "@2026-12-21T093945Z-3320 laptop many 1",
            "@2026-12-21T093946Z-0dc5 laptop partial 1",
            "@2026-12-21T093946Z-4a33 laptop shared 1",
            "@2026-12-21T093946Z-6f8e laptop special 1",
            "@2026-12-21T093946Z-abfc laptop dump.sql 1",
            "@2026-12-21T093946Z-d157 laptop large 1",
            "@2026-12-21T093946Z-e86a laptop rotten 1",
            "@2026-12-21T093946Z-ebf9 desktop replica 1",
        ]
    );
}

#[test]
fn a_manifest_and_a_file_are_read() {
    let (_dir, store) = thawed();
    let records = store.catalog().unwrap().records;
    let record = records
        .iter()
        .find(|it| it.id.to_string() == "@2026-12-21T093944Z-f6b2")
        .unwrap();

    let manifest = store.verified_manifest(&record.manifest).unwrap();
    let entries: Vec<Entry> = manifest_entries(&manifest, record.manifest)
        .map(Result::unwrap)
        .collect();
    let listed: Vec<_> = entries
        .iter()
        .map(|it| (it.path.as_bytes(), it.kind.word(), it.size()))
        .collect();
    let expected: [(&[u8], &str, u64); 10] = [
        (b"", "dir", 0),
        (b"empty", "dir", 0),
        (b"fifo", "fifo", 0),
        (b"hello", "file", 8),
        (b"nothing", "file", 0),
        (b"sparse", "file", 300_004),
        (b"sub", "dir", 0),
        (b"sub/link", "symlink", 0),
        (b"sub/same", "file", 8),
        (b"sub/\xff\n\"name", "file", 10),
    ];
    assert_eq!(listed, expected);
    let target = b"../\xfe".to_vec();
    assert_eq!(entries[7].kind, Kind::Symlink { target });

    let backup = store.reader().open_record(record).unwrap();
    let path = RelPath::new("hello").unwrap();
    let entry = backup.entry(&path, true).unwrap().unwrap();
    assert_eq!(entry, entries[3]);
    let content = entry.content().unwrap();
    assert_eq!(content.md5.to_string(), "ec1bebaea2c042beb68f7679ddd106a4");
    let file = backup.contents().unwrap().open(&path, content).unwrap();
    assert_eq!(io::read_to_string(file).unwrap(), "changed\n");
}
