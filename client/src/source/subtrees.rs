//! The parts of a source that must be scanned again, as a set of subtrees in bounded memory.

use std::collections::BTreeSet;

use hbackup_proto_core::RelPath;

use super::scope::ScanScope;

/// The most memory that the paths may take. Beyond that, it is simpler to scan everything.
const MOST_BYTES: usize = 2 << 20;

/// Some paths, each with all that is below it. The set may grow to more than was added, but never
/// loses anything.
#[derive(Clone, Default)]
pub(crate) struct SubtreeSet {
    /// The top of each subtree. None lies within another, so every question about a path can be
    /// answered from its two neighbours in the order.
    tops: BTreeSet<RelPath>,
    /// The memory of all the paths that have been tops.
    bytes: usize,
}

impl SubtreeSet {
    pub(crate) fn everything() -> SubtreeSet {
        SubtreeSet {
            tops: BTreeSet::from([RelPath::root()]),
            bytes: 0,
        }
    }

    pub(crate) fn is_everything(&self) -> bool {
        self.contains(&RelPath::root())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.tops.is_empty()
    }

    /// Adds `path` and all that is below it.
    pub(crate) fn add(&mut self, path: RelPath) {
        if self.contains(&path) {
            return;
        }
        while let Some(inner) = self.first_top_within(&path).cloned() {
            self.tops.remove(&inner);
        }
        self.bytes += size_of::<RelPath>() + path.as_bytes().len();
        self.tops.insert(path);
        if self.bytes > MOST_BYTES {
            *self = SubtreeSet::everything();
        }
    }

    pub(crate) fn add_all(&mut self, other: SubtreeSet) {
        for top in other.tops {
            self.add(top);
        }
    }

    pub(crate) fn into_tops(self) -> impl Iterator<Item = RelPath> {
        self.tops.into_iter()
    }

    /// Whether `path` is in one of the subtrees.
    pub(crate) fn contains(&self, path: &RelPath) -> bool {
        let nearest_before = self.tops.range(..=path).next_back();
        nearest_before.is_some_and(|top| path.is_within(top))
    }

    /// Whether `path` is in one of the subtrees, or is a directory above one.
    pub(crate) fn overlaps(&self, path: &RelPath) -> bool {
        self.contains(path) || self.first_top_within(path).is_some()
    }

    fn first_top_within(&self, path: &RelPath) -> Option<&RelPath> {
        let nearest_after = self.tops.range(path..).next();
        nearest_after.filter(|top| top.is_within(path))
    }
}

impl ScanScope for SubtreeSet {
    fn includes(&self, path: &RelPath) -> bool {
        self.overlaps(path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(text: &str) -> RelPath {
        RelPath::new(text).unwrap()
    }

    #[test]
    fn only_subtrees_and_the_directories_above_them_overlap() {
        let mut subtrees = SubtreeSet::default();
        for top in ["a/b/c", "a/b", "a/b/d", "z"] {
            subtrees.add(path(top));
        }
        for yes in ["", "a", "a/b", "a/b/e/f", "z/y"] {
            assert!(subtrees.overlaps(&path(yes)), "{yes}");
        }
        for no in ["a/a", "a/b.c", "a/c", "b", "zz"] {
            assert!(!subtrees.overlaps(&path(no)), "{no}");
        }
    }

    #[test]
    fn a_flood_becomes_everything() {
        let mut subtrees = SubtreeSet::default();
        for number in 0..100_000 {
            subtrees.add(path(&number.to_string()));
        }
        assert!(subtrees.is_everything() && subtrees.tops.len() == 1);
    }
}
