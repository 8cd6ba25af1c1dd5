//! Contents that are packed, sometimes damaged, and read again.

use std::collections::HashSet;
use std::io;

use hbackup_hash::{Content, Sha256};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::blob::LARGEST_BLOB;
use crate::list::{self, Part, PartKind};
use crate::*;

/// Packs in memory, each with an index of its own.
#[derive(Clone, Default)]
struct Shelf {
    packs: Vec<(PackName, Vec<u8>)>,
    indexes: Vec<Vec<u8>>,
    ids: HashSet<Sha256>,
}

struct OpenShelf<'a> {
    shelf: &'a Shelf,
    indexes: Vec<Index<&'a [u8]>>,
}

impl<'a> PackSource for OpenShelf<'a> {
    type Bytes = &'a [u8];

    fn indexes(&self) -> &[Index<&'a [u8]>] {
        &self.indexes
    }

    fn open_pack(&self, name: PackName) -> io::Result<Option<&'a [u8]>> {
        let found = self.shelf.packs.iter().find(|(own, _)| *own == name);
        Ok(found.map(|(_, bytes)| &bytes[..]))
    }
}

impl Shelf {
    /// Makes one pack of the blobs that these contents add.
    fn pack(&mut self, contents: &[&[u8]]) {
        let mut writer = PackWriter::new(Vec::new()).unwrap();
        for &bytes in contents {
            let keep = |blob: Blob<'_>| match self.ids.insert(blob.id) {
                true => writer.add(blob),
                false => Ok(()),
            };
            split(bytes, Sha256::of(bytes), bytes.len() as u64, keep).unwrap();
        }
        self.put(writer);
    }

    fn put(&mut self, writer: PackWriter<Vec<u8>>) {
        let pack = writer.finish().unwrap();
        let mut index = Vec::new();
        let name = write_index(&mut index, pack.name, &pack.entries).unwrap();
        assert_eq!(name, Sha256::of(&index));
        assert_eq!(pack.name.0, Sha256::of(&pack.output));
        self.indexes.push(index);
        self.packs.push((pack.name, pack.output));
    }

    fn open(&self) -> OpenShelf<'_> {
        let indexes = self
            .indexes
            .iter()
            .flat_map(|bytes| Index::open(&bytes[..]));
        OpenShelf {
            shelf: self,
            indexes: indexes.collect(),
        }
    }

    /// Reads a content as a restore would, and checks every byte that is handed out.
    fn read(&self, expected: &[u8]) -> Result<()> {
        let shelf = self.open();
        let mut blobs = BlobReader::new(&shelf);
        let size = expected.len() as u64;
        let mut content = PackedContent::open(&mut blobs, Sha256::of(expected), size)?;
        let mut read = Vec::new();
        let copied = content.copy_verified(&mut blobs, &mut read);
        assert!(expected.starts_with(&read));
        assert_eq!(copied?, Content::of(expected));
        Ok(())
    }
}

fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

fn damage_of<T>(result: Result<T>) -> Damage {
    match result {
        Err(Error::Damaged(damage)) => damage,
        Err(error) => panic!("{error}"),
        Ok(_) => panic!("no damage was found"),
    }
}

#[test]
fn contents_of_every_size_come_back() {
    for size in [0, 1, LARGEST_BLOB, LARGEST_BLOB + 1, 6 << 20] {
        for bytes in [noise(1, size), vec![0; size]] {
            let mut shelf = Shelf::default();
            shelf.pack(&[&bytes]);
            shelf.read(&bytes).unwrap();
        }
    }
}

#[test]
fn any_range_of_a_large_content_can_be_read_in_any_order() {
    let bytes = noise(1, 12 << 20);
    let mut shelf = Shelf::default();
    shelf.pack(&[&bytes]);
    let shelf = shelf.open();
    let mut blobs = BlobReader::new(&shelf);
    let size = bytes.len() as u64;
    let mut content = PackedContent::open(&mut blobs, Sha256::of(&bytes), size).unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let offset = rng.usize(..bytes.len());
        let found = content.bytes_at(&mut blobs, offset as u64).unwrap();
        assert!(!found.is_empty() && bytes[offset..].starts_with(found));
    }
    assert!(content.bytes_at(&mut blobs, size).unwrap().is_empty());
}

#[test]
fn an_edited_content_adds_little() {
    let old = noise(1, 12 << 20);
    let new = [&old[..5_000_000], b"inserted", &old[5_000_000..]].concat();
    let mut shelf = Shelf::default();
    shelf.pack(&[&old]);
    shelf.pack(&[&new]);
    assert!(shelf.packs[1].1.len() < 100_000);
    shelf.read(&old).unwrap();
    shelf.read(&new).unwrap();
}

#[test]
fn bytes_that_are_not_the_content_never_get_its_id() {
    for size in [100, 1 << 20] {
        let bytes = noise(1, size);
        let id = Sha256::of(&bytes);
        for wrong in [&noise(2, size), &bytes[1..], &[&bytes[..], b"x"].concat()] {
            let keep = |blob: Blob<'_>| {
                assert_ne!(blob.id, id);
                Ok(())
            };
            let outcome = split(wrong, id, size as u64, keep);
            assert!(matches!(outcome, Err(Error::WrongContent)));
        }
    }
}

#[test]
fn plain_zstd_reads_a_pack_and_its_table() {
    let mut shelf = Shelf::default();
    shelf.pack(&[b"abc", b"de"]);
    let pack = &shelf.packs[0].1;
    assert_eq!(zstd::decode_all(&pack[..]).unwrap(), b"abcde");

    let (rest, trailer) = pack.split_at(pack.len() - 16);
    let digits = str::from_utf8(trailer).unwrap().strip_suffix(" hbpk\n");
    let table = &rest[rest.len() - digits.unwrap().parse::<usize>().unwrap()..];
    let expected = format!(
        "hbackup pack 1\n{} data 0 18 0 3\n{} data 0 18 3 2\n",
        Sha256::of(b"abc"),
        Sha256::of(b"de")
    );
    assert_eq!(zstd::decode_all(table).unwrap(), expected.as_bytes());
}

#[test]
fn a_pack_alone_rebuilds_its_index() {
    let mut shelf = Shelf::default();
    shelf.pack(&[b"", b"small", &noise(1, 1 << 20)]);
    let (name, pack) = &shelf.packs[0];
    let entries = PackReader::new(&pack[..]).toc().unwrap();
    let mut rebuilt = Vec::new();
    write_index(&mut rebuilt, *name, &entries).unwrap();
    assert!(rebuilt == shelf.indexes[0]);
}

#[test]
fn a_damaged_frame_costs_only_what_lies_in_it_and_a_second_copy_makes_up_for_that() {
    let contents: Vec<_> = (0..12).map(|seed| noise(seed, 64 << 10)).collect();
    let mut shelf = Shelf::default();
    shelf.pack(&contents.iter().map(Vec::as_slice).collect::<Vec<_>>());
    shelf.packs[0].1[300_000] ^= 1;

    let (name, pack) = &shelf.packs[0];
    let reader = PackReader::new(&pack[..]);
    let verified = reader.verify(*name, reader.toc().unwrap()).unwrap();
    assert!(!verified.has_right_name);
    assert_eq!((verified.sound.len(), verified.damaged.len()), (8, 4));
    for (number, bytes) in contents.iter().enumerate() {
        assert_eq!(shelf.read(bytes).is_err(), (4..8).contains(&number));
    }

    shelf.ids.clear();
    shelf.pack(&[&contents[5]]);
    shelf.read(&contents[5]).unwrap();
    shelf.packs.pop();
    assert!(shelf.read(&contents[5]).is_err());
}

#[test]
fn a_list_that_does_not_add_up_is_damage() {
    let chunk = noise(1, LARGEST_BLOB);
    let whole = chunk.repeat(2);
    let id = Sha256::of(&whole);
    let part = |kind, len: usize| Part {
        kind,
        id: Sha256::of(&chunk),
        len: len as u64,
    };
    let read_with = |parts: &[Part], claimed| {
        let top = list::encode_file(parts, claimed);
        let mut writer = PackWriter::new(Vec::new()).unwrap();
        writer.add(Blob::of_data(&chunk)).unwrap();
        let kind = BlobKind::File;
        let bytes = top.as_bytes();
        writer.add(Blob { id, kind, bytes }).unwrap();
        let mut shelf = Shelf::default();
        shelf.put(writer);
        shelf.read(&whole)
    };
    let sound = part(PartKind::Chunk, chunk.len());
    read_with(&[sound, sound], id).unwrap();
    let other = Sha256::of(b"other");
    assert_eq!(
        damage_of(read_with(&[sound, sound], other)),
        Damage::Blob(id)
    );
    for parts in [
        &[sound][..],
        &[part(PartKind::Chunk, whole.len())],
        &[sound, part(PartKind::List, chunk.len())],
    ] {
        assert_eq!(damage_of(read_with(parts, id)), Damage::List(id));
    }
}

/// An index of one pack, whose blobs have these ids.
fn index_of(pack: u8, ids: impl Iterator<Item = Sha256>) -> Vec<u8> {
    let place = BlobPlace {
        frame_offset: 0,
        frame_len: 9,
        offset: 0,
        len: 0,
    };
    let kind = BlobKind::Data;
    let entries: Vec<_> = ids.map(|id| TocEntry { id, kind, place }).collect();
    let mut index = Vec::new();
    write_index(&mut index, PackName(Sha256([pack; 32])), &entries).unwrap();
    index
}

#[test]
fn a_merged_index_finds_each_copy_in_the_packs_that_are_wanted() {
    let spread = |number: u32| Sha256::of(&number.to_le_bytes());
    // Someone who chooses a file's bytes can make digests that start alike.
    let crowded = |number: u32| {
        let mut id = Sha256::of(&number.to_le_bytes());
        id.0[..9].fill(0x80);
        id
    };
    for id_of in [spread as fn(u32) -> Sha256, crowded] {
        let parts = [(1, 0..3000), (2, 2000..5000), (1, 0..3000), (3, 5000..6000)];
        let files = parts.map(|(pack, numbers)| index_of(pack, numbers.map(id_of)));
        let indexes = files.each_ref().map(|file| Index::open(&file[..]).unwrap());
        let mut merged = Vec::new();
        let name = merge_indexes(&mut merged, &indexes, |pack| pack.0.0[0] != 3).unwrap();

        let index = Index::open(&merged[..]).unwrap();
        index.verify(name).unwrap();
        assert_eq!(damage_of(indexes[0].verify(name)), Damage::WrongName);
        for number in 0..6000 {
            let rows = index.find(id_of(number)).unwrap();
            let packs: Vec<_> = rows.iter().map(|row| row.pack.0.0[0]).collect();
            let expected: &[u8] = match number {
                0..2000 => &[1],
                2000..3000 => &[1, 2],
                3000..5000 => &[2],
                _ => &[],
            };
            assert_eq!(packs, expected);
        }
    }
}

/// Overwrites some bytes, and perhaps cuts the end off.
fn spoil(
    bytes: &mut Vec<u8>,
    edits: &[(prop::sample::Index, u8)],
    cut: Option<prop::sample::Index>,
) {
    for (position, byte) in edits {
        *position.get_mut(bytes) = *byte;
    }
    if let Some(cut) = cut {
        bytes.truncate(cut.index(bytes.len()));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn no_damage_gives_a_wrong_byte_or_goes_unnoticed(
        edits in vec(any::<(prop::sample::Index, u8)>(), 0..4),
        cut in prop::option::weighted(0.2, any::<prop::sample::Index>()),
        is_in_index in any::<bool>(),
    ) {
        let contents = [b"small".to_vec(), vec![1; 200_000], vec![2; 200_000]];
        let mut sound = Shelf::default();
        sound.pack(&contents.each_ref().map(Vec::as_slice));
        let mut shelf = sound.clone();
        let spoilt = if is_in_index { &mut shelf.indexes[0] } else { &mut shelf.packs[0].1 };
        spoil(spoilt, &edits, cut);

        for bytes in &contents {
            prop_assert!(matches!(shelf.read(bytes), Ok(()) | Err(Error::Damaged(_))));
        }
        let (name, pack) = &shelf.packs[0];
        let reader = PackReader::new(&pack[..]);
        let verified = reader.verify(*name, reader.toc().unwrap_or_default()).unwrap();
        prop_assert_eq!(verified.has_right_name, *pack == sound.packs[0].1);
        let merged = merge_indexes(io::sink(), &shelf.open().indexes, |_| true);
        prop_assert!(matches!(merged, Ok(_) | Err(Error::Damaged(_))));
    }

    #[test]
    fn an_index_of_any_rows_is_searched_to_an_end(
        seed in any::<u64>(),
        rows in 0..3000_usize,
        id in any::<[u8; 32]>(),
    ) {
        let mut bytes = index_of(1, std::iter::empty());
        bytes.extend(noise(seed, rows * 53));
        let found = Index::open(&bytes[..]).unwrap().find(Sha256(id));
        prop_assert!(found.unwrap().is_empty());
    }
}
