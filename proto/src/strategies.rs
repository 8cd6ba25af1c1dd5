//! Generators for the property tests.

use std::collections::BTreeMap;

use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{Content, Entry, Kind, Meta, Mtime, RelPath, Xattr};

/// Makes a test try the same cases in every run.
pub(crate) fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

/// Short paths over bytes that sort around `/` or need escaping, and so few that two paths often
/// have a part in common.
pub(crate) fn path() -> impl Strategy<Value = RelPath> {
    let byte = prop::sample::select(b"a0.-\x01\n\"\xff".to_vec());
    vec(vec(byte, 1..3), 0..4).prop_filter_map("dots", |parts| RelPath::new(parts.join(&b'/')).ok())
}

fn kind() -> impl Strategy<Value = Kind> {
    prop_oneof![
        Just(Kind::Dir),
        Just(Kind::Fifo),
        any::<(u8, bool)>().prop_map(|(byte, sparse)| Kind::File {
            content: Content::of(&[byte]),
            sparse
        }),
        vec(1..=255u8, 1..9).prop_map(|target| Kind::Symlink { target }),
        any::<(u32, u32)>().prop_map(|(major, minor)| Kind::Block { major, minor }),
        any::<(u32, u32)>().prop_map(|(major, minor)| Kind::Char { major, minor }),
        ".{0,9}".prop_map(|reason| Kind::Skipped { reason }),
    ]
}

prop_compose! {
    fn meta()(
        mode in 0..0o10000u32,
        uid in any::<u32>(),
        gid in any::<u32>(),
        secs in any::<i64>(),
        nanos in 0..1_000_000_000u32,
        user in prop::option::of("[a-z]{1,5}"),
        xattrs in btree_map(vec(1..=255u8, 1..5), vec(any::<u8>(), 0..5), 0..3),
    ) -> Meta {
        Meta {
            mode,
            uid,
            gid,
            user: user.map(Into::into),
            group: None,
            mtime: Mtime { secs, nanos },
            xattrs: xattrs.into_iter().map(|(name, value)| Xattr { name, value }).collect(),
        }
    }
}

/// A well-formed listing: sorted, with a directory above every entry.
pub(crate) fn listing() -> impl Strategy<Value = Vec<Entry>> {
    let entry =
        (path(), kind(), meta()).prop_map(|(path, kind, meta)| Entry::new(path, kind, meta));
    vec(entry, 0..20).prop_map(into_tree)
}

/// Sorts `entries`, and makes a directory of the root and of every path that lies above another.
fn into_tree(entries: Vec<Entry>) -> Vec<Entry> {
    let mut dirs = vec![RelPath::root()];
    let mut tree = BTreeMap::new();
    for entry in entries {
        if let Some(parent) = entry.path.parent() {
            dirs.extend(parent.prefixes());
        }
        tree.insert(entry.path.clone(), entry);
    }
    for dir in dirs {
        tree.insert(dir.clone(), Entry::new(dir, Kind::Dir, Meta::default()));
    }
    tree.into_values().collect()
}
