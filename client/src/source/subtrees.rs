//! The parts of a folder that must be scanned again, as a bounded set of subtrees.

use std::collections::BTreeSet;

use hbackup_proto_core::RelPath;

use super::ScanScope;

/// Bytes of paths beyond which it is simpler to scan everything.
const MOST: usize = 2 << 20;

#[derive(Clone, Default)]
pub(crate) struct SubtreeSet {
    /// None lies within another, so a path's neighbours in the order tell all about it.
    tops: BTreeSet<RelPath>,
    bytes: usize,
}

impl ScanScope for SubtreeSet {
    fn visits(&self, path: &RelPath) -> bool {
        self.concerns(path)
    }
}

impl SubtreeSet {
    pub(crate) fn everything() -> SubtreeSet {
        SubtreeSet {
            tops: BTreeSet::from([RelPath::root()]),
            bytes: 0,
        }
    }

    pub(crate) fn is_everything(&self) -> bool {
        self.covers(&RelPath::root())
    }

    pub(crate) fn add(&mut self, path: RelPath) {
        if self.covers(&path) {
            return;
        }
        while let Some(inner) = self.first_within(&path).cloned() {
            self.tops.remove(&inner);
        }
        self.bytes += size_of::<RelPath>() + path.as_bytes().len();
        self.tops.insert(path);
        if self.bytes > MOST {
            *self = SubtreeSet::everything();
        }
    }

    pub(crate) fn add_all(&mut self, other: SubtreeSet) {
        for path in other.tops {
            self.add(path);
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.tops.is_empty()
    }

    pub(crate) fn into_paths(self) -> impl Iterator<Item = RelPath> {
        self.tops.into_iter()
    }

    /// Whether `path` is in a touched subtree, or on the way to one.
    pub(crate) fn concerns(&self, path: &RelPath) -> bool {
        self.covers(path) || self.first_within(path).is_some()
    }

    pub(crate) fn covers(&self, path: &RelPath) -> bool {
        self.tops
            .range(..=path)
            .next_back()
            .is_some_and(|top| path.is_within(top))
    }

    fn first_within(&self, path: &RelPath) -> Option<&RelPath> {
        self.tops
            .range(path..)
            .next()
            .filter(|top| top.is_within(path))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(text: &str) -> RelPath {
        RelPath::new(text).unwrap()
    }

    #[test]
    fn only_subtrees_and_the_ways_to_them_are_concerned() {
        let mut touched = SubtreeSet::default();
        ["a/b/c", "a/b", "a/b/d", "z"]
            .into_iter()
            .for_each(|it| touched.add(path(it)));
        for yes in ["", "a", "a/b", "a/b/e/f", "z/y"] {
            assert!(touched.concerns(&path(yes)), "{yes}");
        }
        for no in ["a/a", "a/b.c", "a/c", "b", "zz"] {
            assert!(!touched.concerns(&path(no)), "{no}");
        }
    }

    #[test]
    fn a_flood_becomes_everything() {
        let mut touched = SubtreeSet::default();
        (0..100_000).for_each(|number| touched.add(path(&number.to_string())));
        assert!(touched.is_everything() && touched.tops.len() == 1);
    }
}
