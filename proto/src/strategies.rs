//! Generators for the property tests.

use std::collections::BTreeMap;

use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{Content, Entry, Kind, Meta, Mtime, RelPath, Xattr};

pub(crate) fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

/// Short paths over bytes that sort around `/` or need escaping, so that they often meet.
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

fn meta() -> impl Strategy<Value = Meta> {
    let xattrs = btree_map(vec(1..=255u8, 1..5), vec(any::<u8>(), 0..5), 0..3);
    let user = prop::option::of("[a-z]{1,5}");
    (
        0..0o10000u32,
        any::<(u32, u32, i64)>(),
        0..1_000_000_000u32,
        user,
        xattrs,
    )
        .prop_map(|(mode, (uid, gid, secs), nanos, user, xattrs)| Meta {
            mode,
            uid,
            gid,
            user: user.map(Into::into),
            group: None,
            mtime: Mtime { secs, nanos },
            xattrs: xattrs
                .into_iter()
                .map(|(name, value)| Xattr { name, value })
                .collect(),
        })
}

/// A well-formed listing: sorted, with a directory above every entry.
pub(crate) fn listing() -> impl Strategy<Value = Vec<Entry>> {
    vec((path(), kind(), meta()), 0..20).prop_map(|items| {
        let mut tree = BTreeMap::new();
        for (path, kind, meta) in &items {
            tree.insert(
                path.clone(),
                Entry::new(path.clone(), kind.clone(), meta.clone()),
            );
        }
        let parents = items.iter().filter_map(|item| item.0.parent());
        let dirs = parents.flat_map(|parent| parent.prefixes().collect::<Vec<_>>());
        for dir in dirs.chain([RelPath::root()]) {
            tree.insert(dir.clone(), Entry::new(dir, Kind::Dir, Meta::default()));
        }
        tree.into_values().collect()
    })
}
