//! Manifests that are written, sometimes damaged, and read again.

use std::io::Write;

use proptest::prelude::*;

use super::*;
use crate::strategies::{listing, seeded};
use crate::{Content, Entry, Kind, Meta, RelPath, Sha256};

/// The bytes of a manifest of `entries`, and its name.
fn written(entries: &[Entry]) -> (Vec<u8>, Sha256) {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes).unwrap();
    for entry in entries {
        writer.push(entry).unwrap();
    }
    let digest = writer.finish().unwrap().digest;
    (bytes, digest)
}

fn opened(bytes: &[u8]) -> Result<Manifest, Error> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).unwrap();
    Manifest::open(file)
}

/// A listing of a root with this many files directly in it.
fn flat(files: usize) -> Vec<Entry> {
    let file = |number: usize| {
        let kind = Kind::File {
            content: Content::of(&number.to_le_bytes()),
            sparse: false,
        };
        Entry::new(
            RelPath::new(format!("{number:06}")).unwrap(),
            kind,
            Meta::default(),
        )
    };
    let root = Entry::new(
        RelPath::root(),
        Kind::Dir,
        Meta {
            mode: 0o755,
            ..Meta::default()
        },
    );
    [root].into_iter().chain((0..files).map(file)).collect()
}

#[test]
fn plain_zstd_reads_the_lines_whose_digest_is_the_name() {
    let (bytes, digest) = written(&flat(0));
    let lines = zstd::decode_all(&bytes[..]).unwrap();
    let root = r#"{"path":".","type":"dir","mode":"0755","uid":0,"gid":0,"mtime":0,"mtime_ns":0}"#;
    assert_eq!(lines, format!("{root}\n").as_bytes());
    assert_eq!(Sha256::of(&lines), digest);
}

#[test]
fn a_jump_does_not_read_the_frames_before_its_goal() {
    let entries = flat(5000);
    let (mut bytes, digest) = written(&entries);
    bytes[100] ^= 1;
    let manifest = opened(&bytes).unwrap();
    assert!(manifest.verify(&digest).is_err());
    let mut reader = manifest.entries();
    reader
        .skip_while_path(|path| *path < entries[4321].path)
        .unwrap();
    assert_eq!(
        reader.map(Result::unwrap).collect::<Vec<_>>(),
        entries[4321..]
    );
}

#[test]
fn no_flipped_bit_or_truncation_changes_the_entries_unnoticed() {
    let entries = flat(3);
    let (bytes, digest) = written(&entries);
    for at in 0..bytes.len() {
        let mut flipped = bytes.clone();
        flipped[at] ^= 4;
        for damaged in [&flipped[..], &bytes[..at]] {
            if let Ok(manifest) = opened(damaged)
                && manifest.verify(&digest).is_ok()
            {
                assert_eq!(
                    manifest.entries().map(Result::unwrap).collect::<Vec<_>>(),
                    entries
                );
            }
        }
    }
}

#[test]
fn a_damaged_frame_yields_no_wrong_entry_to_a_reader_that_does_not_verify() {
    let entries = flat(1000);
    let (bytes, _) = written(&entries);
    for at in (0..bytes.len()).step_by(bytes.len() / 100) {
        let mut flipped = bytes.clone();
        flipped[at] ^= 1;
        let read = opened(&flipped)
            .into_iter()
            .flat_map(|manifest| manifest.entries().map_while(Result::ok));
        assert!(entries.starts_with(&read.collect::<Vec<_>>()), "byte {at}");
    }
}

#[test]
fn an_endless_line_is_refused() {
    let bytes = zstd::encode_all(&vec![b' '; 2 * crate::limits::LINE][..], 1).unwrap();
    assert!(matches!(
        opened(&bytes).unwrap().entries().next(),
        Some(Err(Error::Line(_)))
    ));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn entries_come_back_as_written(entries in listing()) {
        let (bytes, digest) = written(&entries);
        let manifest = opened(&bytes).unwrap();
        prop_assert!(manifest.verify(&digest).is_ok());
        prop_assert_eq!(manifest.entries().map(Result::unwrap).collect::<Vec<_>>(), entries);
    }
}
