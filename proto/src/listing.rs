//! Sorted listings of entries, and the one merge behind the stat cache, the changes on the wire,
//! diff and check.

use std::cmp::Ordering;
use std::iter::Fuse;

use serde::{Deserialize, Serialize};

use crate::{Entry, RelPath, limits};

/// Something that has a place in a sorted listing.
pub trait Placed {
    fn path(&self) -> &RelPath;
}

impl Placed for Entry {
    fn path(&self) -> &RelPath {
        &self.path
    }
}

/// What two listings hold at one path.
#[derive(Debug, PartialEq, Eq)]
pub enum Pair<L, R> {
    Left(L),
    Right(R),
    Both(L, R),
}

impl<L, R> Pair<L, R> {
    pub fn split(self) -> (Option<L>, Option<R>) {
        match self {
            Pair::Left(left) => (Some(left), None),
            Pair::Right(right) => (None, Some(right)),
            Pair::Both(left, right) => (Some(left), Some(right)),
        }
    }
}

pub struct Merge<A, B, L, R> {
    lefts: Fuse<A>,
    rights: Fuse<B>,
    left: Option<L>,
    right: Option<R>,
}

/// Walks two sorted listings together. It reads no further than it must, so either side may be
/// something that blocks.
pub fn merge<A, B, L, R, E>(lefts: A, rights: B) -> Merge<A, B, L, R>
where
    A: Iterator<Item = Result<L, E>>,
    B: Iterator<Item = Result<R, E>>,
{
    Merge {
        lefts: lefts.fuse(),
        rights: rights.fuse(),
        left: None,
        right: None,
    }
}

impl<A, B, L: Placed, R: Placed, E> Merge<A, B, L, R>
where
    A: Iterator<Item = Result<L, E>>,
    B: Iterator<Item = Result<R, E>>,
{
    fn step(&mut self) -> Result<Option<Pair<L, R>>, E> {
        if self.left.is_none() {
            self.left = self.lefts.next().transpose()?;
        }
        if self.right.is_none() {
            self.right = self.rights.next().transpose()?;
        }
        let order = match (&self.left, &self.right) {
            (Some(left), Some(right)) => left.path().cmp(right.path()),
            (Some(_), None) => Ordering::Less,
            (None, _) => Ordering::Greater,
        };
        Ok(match order {
            Ordering::Less => self.left.take().map(Pair::Left),
            Ordering::Greater => self.right.take().map(Pair::Right),
            Ordering::Equal => self
                .left
                .take()
                .zip(self.right.take())
                .map(|(l, r)| Pair::Both(l, r)),
        })
    }
}

impl<A, B, L: Placed, R: Placed, E> Iterator for Merge<A, B, L, R>
where
    A: Iterator<Item = Result<L, E>>,
    B: Iterator<Item = Result<R, E>>,
{
    type Item = Result<Pair<L, R>, E>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step().transpose()
    }
}

/// One step from an older listing to a newer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    Put(Entry),
    Remove(RelPath),
}

impl Change {
    /// The change, if any, that turns `old` into `new` at one path.
    pub fn between(old: Option<&Entry>, new: Option<&Entry>) -> Option<Change> {
        match (old, new) {
            _ if old == new => None,
            (_, Some(new)) => Some(Change::Put(new.clone())),
            (old, None) => old.map(|old| Change::Remove(old.path.clone())),
        }
    }
}

impl Placed for Change {
    fn path(&self) -> &RelPath {
        match self {
            Change::Put(entry) => &entry.path,
            Change::Remove(path) => path,
        }
    }
}

/// How one path differs between two listings, as people are told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Difference {
    Added,
    Removed,
    /// Its content, its target or its type.
    Modified,
    Metadata,
}

impl Difference {
    /// A directory's time follows what is in it, so that alone is no difference.
    pub fn between(old: Option<&Entry>, new: Option<&Entry>, metadata: bool) -> Option<Difference> {
        match (old, new) {
            (None, None) => None,
            (None, Some(_)) => Some(Difference::Added),
            (Some(_), None) => Some(Difference::Removed),
            (Some(old), Some(new)) if !old.kind.same_as(&new.kind) => Some(Difference::Modified),
            (Some(old), Some(new)) => {
                let (a, b) = (&old.meta, &new.meta);
                let same = (a.mode, a.uid, a.gid, &a.xattrs) == (b.mode, b.uid, b.gid, &b.xattrs)
                    && (old.is_dir() || a.mtime == b.mtime);
                (metadata && !same).then_some(Difference::Metadata)
            }
        }
    }

    pub fn sign(self) -> char {
        ['+', '-', 'M', 'm'][self as usize]
    }

    pub fn word(self) -> &'static str {
        ["added", "removed", "modified", "metadata"][self as usize]
    }
}

/// An entry of the newer listing, and the entry that it took the place of.
pub struct Applied {
    pub entry: Entry,
    pub replaced: Option<Entry>,
}

/// The listing that `changes` make of `base`.
pub fn apply<E>(
    base: impl Iterator<Item = Result<Entry, E>>,
    changes: impl Iterator<Item = Result<Change, E>>,
) -> impl Iterator<Item = Result<Applied, E>> {
    merge(base, changes).filter_map(|pair| match pair.map(Pair::split) {
        Ok((replaced, Some(Change::Put(entry)))) => Some(Ok(Applied { entry, replaced })),
        Ok((Some(entry), None)) => Some(Ok(Applied {
            entry,
            replaced: None,
        })),
        Ok(_) => None,
        Err(error) => Some(Err(error)),
    })
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the entry {path} is invalid: {why}")]
pub struct InvalidEntry {
    path: RelPath,
    why: &'static str,
}

/// Admits only entries that form a tree: the root first, then ascending, each inside a directory of
/// the listing. So no entry lies behind a symlink, and no path comes twice.
#[derive(Default)]
pub struct Validator {
    last: Option<(RelPath, bool)>,
    count: u64,
}

impl Validator {
    pub fn admit(&mut self, entry: &Entry) -> Result<(), InvalidEntry> {
        let invalid = |why| InvalidEntry {
            path: entry.path.clone(),
            why,
        };
        entry.validate().map_err(invalid)?;
        self.place(entry).map_err(invalid)
    }

    fn place(&mut self, entry: &Entry) -> Result<(), &'static str> {
        match &self.last {
            None if !entry.path.is_root() => return Err("the root must come first"),
            None if !entry.kind.is_in_tree() => {
                return Err("the root must be a directory, a file or a symlink");
            }
            None => {}
            Some((last, _)) if entry.path <= *last => return Err("it is out of order"),
            Some((last, last_is_dir)) => {
                let parent = entry.path.parent_bytes();
                if !last.is_within_bytes(parent) || (!last_is_dir && last.as_bytes() == parent) {
                    return Err("its parent is not a directory of the backup");
                }
            }
        }
        self.count += 1;
        if self.count > limits::ENTRIES {
            return Err("the backup has more than 2^32 entries");
        }
        let last = self.last.get_or_insert_default();
        last.0.clone_from(&entry.path);
        last.1 = entry.is_dir();
        Ok(())
    }

    /// Fails if there was not even a root.
    pub fn finish(&self) -> Result<(), InvalidEntry> {
        let missing = || InvalidEntry {
            path: RelPath::root(),
            why: "it is missing",
        };
        self.last.as_ref().map(drop).ok_or_else(missing)
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use proptest::prelude::*;

    use super::*;
    use crate::strategies::{listing, seeded};
    use crate::{Kind, Meta};

    fn ok<T>(items: Vec<T>) -> impl Iterator<Item = Result<T, Infallible>> {
        items.into_iter().map(Ok)
    }

    fn refusal(items: &[(&str, Kind)]) -> &'static str {
        let mut validator = Validator::default();
        let mut entries = items.iter().map(|(path, kind)| {
            Entry::new(RelPath::new(*path).unwrap(), kind.clone(), Meta::default())
        });
        entries
            .try_for_each(|entry| validator.admit(&entry))
            .unwrap_err()
            .why
    }

    #[test]
    fn a_listing_that_is_no_tree_is_refused() {
        let link = || Kind::Symlink {
            target: b"/etc".to_vec(),
        };
        let orphan = "its parent is not a directory of the backup";
        assert_eq!(
            refusal(&[("", Kind::Dir), ("a", link()), ("a/passwd", Kind::Fifo)]),
            orphan
        );
        assert_eq!(refusal(&[("", link()), ("passwd", Kind::Fifo)]), orphan);
        assert_eq!(refusal(&[("", Kind::Dir), ("a/b", Kind::Fifo)]), orphan);
        assert_eq!(
            refusal(&[("", Kind::Dir), ("a", link()), ("a", Kind::Dir)]),
            "it is out of order"
        );
        assert_eq!(refusal(&[("a", Kind::Dir)]), "the root must come first");
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn changes_turn_one_listing_into_the_other(old in listing(), new in listing()) {
            let changes: Vec<_> = merge(ok(old.clone()), ok(new.clone()))
                .filter_map(|pair| {
                    let (old, new) = pair.unwrap().split();
                    Change::between(old.as_ref(), new.as_ref())
                })
                .collect();
            let applied: Vec<_> = apply(ok(old), ok(changes)).map(|step| step.unwrap().entry).collect();
            let mut validator = Validator::default();
            prop_assert_eq!(applied.iter().try_for_each(|entry| validator.admit(entry)), Ok(()));
            prop_assert_eq!(applied, new);
        }
    }
}
