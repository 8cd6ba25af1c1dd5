//! Walks two sorted listings together.

use std::cmp::Ordering;
use std::iter::Fuse;

use crate::{Entry, RelPath};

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
