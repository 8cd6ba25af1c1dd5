//! Walks two sorted listings together, and pairs up what they hold at each path.

use std::cmp::Ordering;
use std::iter::Fuse;

use crate::{Entry, RelPath};

/// Something that has a place in a sorted listing.
pub trait Placed {
    /// The path by which it is sorted. No two items of one listing may have the same.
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
    /// Only the left listing has the path.
    Left(L),
    /// Only the right listing has the path.
    Right(R),
    /// Both have it, though their items may differ.
    Both(L, R),
}

impl<L, R> Pair<L, R> {
    /// The left item and the right one. At least one of them is there.
    pub fn split(self) -> (Option<L>, Option<R>) {
        match self {
            Pair::Left(left) => (Some(left), None),
            Pair::Right(right) => (None, Some(right)),
            Pair::Both(left, right) => (Some(left), Some(right)),
        }
    }
}

/// Walks two sorted listings together, and yields a [`Pair`] for each path that either has.
///
/// It reads an item only when it needs that for the next pair, so either side may be something that
/// blocks. An error from either side is yielded when it is read, and does not end the merge.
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

/// The iterator that [`merge`] returns.
pub struct Merge<A, B, L, R> {
    lefts: Fuse<A>,
    rights: Fuse<B>,
    /// The item that has been read from each side, and waits for the other side to catch up.
    left: Option<L>,
    right: Option<R>,
}

impl<A, B, L: Placed, R: Placed> Merge<A, B, L, R> {
    /// Takes whichever waiting item has the lesser path, or both if their paths are equal.
    fn take_first(&mut self) -> Option<Pair<L, R>> {
        let Some(left) = &self.left else {
            return self.right.take().map(Pair::Right);
        };
        let Some(right) = &self.right else {
            return self.left.take().map(Pair::Left);
        };
        let pair = match left.path().cmp(right.path()) {
            Ordering::Less => Pair::Left(self.left.take()?),
            Ordering::Greater => Pair::Right(self.right.take()?),
            Ordering::Equal => Pair::Both(self.left.take()?, self.right.take()?),
        };
        Some(pair)
    }
}

impl<A, B, L: Placed, R: Placed, E> Iterator for Merge<A, B, L, R>
where
    A: Iterator<Item = Result<L, E>>,
    B: Iterator<Item = Result<R, E>>,
{
    type Item = Result<Pair<L, R>, E>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Err(error) = refill(&mut self.left, &mut self.lefts) {
            return Some(Err(error));
        }
        if let Err(error) = refill(&mut self.right, &mut self.rights) {
            return Some(Err(error));
        }
        self.take_first().map(Ok)
    }
}

/// Reads the next item of one side, unless one is waiting already or the side has ended.
fn refill<T, E>(
    waiting: &mut Option<T>,
    items: &mut impl Iterator<Item = Result<T, E>>,
) -> Result<(), E> {
    if waiting.is_none()
        && let Some(item) = items.next()
    {
        *waiting = Some(item?);
    }
    Ok(())
}
