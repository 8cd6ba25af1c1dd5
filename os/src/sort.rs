//! Sorts more items than fit in memory: sorted runs in spools, merged a few at a time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hbackup_proto_core::wire::Batch;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Scratch, Spool, SpoolError, SpoolReader};

/// Bytes of items held before they become a run.
const RUN: usize = if cfg!(test) { 512 } else { 4 << 20 };
const FAN_IN: usize = 16;

pub struct Sorter<T> {
    scratch: Scratch,
    items: Vec<T>,
    bytes: usize,
    /// Each run, with how many merges made it.
    runs: Vec<(u32, SpoolReader<T>)>,
}

impl<T: Ord + Serialize + DeserializeOwned> Sorter<T> {
    pub fn new(scratch: Scratch) -> Sorter<T> {
        Sorter {
            scratch,
            items: Vec::new(),
            bytes: 0,
            runs: Vec::new(),
        }
    }

    pub fn push(&mut self, item: T) -> Result<(), SpoolError> {
        self.bytes += size_of::<T>() + Batch::<T>::encoded_len(&item);
        self.items.push(item);
        if self.bytes < RUN {
            return Ok(());
        }
        self.bytes = 0;
        let (mut level, mut merged) = (0, Vec::new());
        while self.runs.iter().filter(|run| run.0 == level).count() == FAN_IN {
            merged.extend(self.runs.drain(self.runs.len() - FAN_IN..).map(|run| run.1));
            level += 1;
        }
        let mut spool = Spool::new(&self.scratch)?;
        for item in Sorted::new(std::mem::take(&mut self.items), merged)? {
            spool.push(&item?)?;
        }
        self.runs.push((level, spool.finish()?));
        Ok(())
    }

    pub fn finish(self) -> Result<Sorted<T>, SpoolError> {
        Sorted::new(self.items, self.runs.into_iter().map(|run| run.1).collect())
    }
}

/// The items in ascending order.
pub struct Sorted<T> {
    /// Descending, so that the next is the last.
    items: Vec<T>,
    runs: Vec<SpoolReader<T>>,
    heads: BinaryHeap<Reverse<(T, usize)>>,
}

impl<T: Ord + DeserializeOwned> Sorted<T> {
    fn new(mut items: Vec<T>, runs: Vec<SpoolReader<T>>) -> Result<Sorted<T>, SpoolError> {
        items.sort_unstable_by(|a, b| b.cmp(a));
        let mut sorted = Sorted {
            items,
            runs,
            heads: BinaryHeap::new(),
        };
        (0..=sorted.runs.len()).try_for_each(|source| sorted.refill(source))?;
        Ok(sorted)
    }

    fn refill(&mut self, source: usize) -> Result<(), SpoolError> {
        let next = match self.runs.get_mut(source) {
            Some(run) => run.next().transpose()?,
            None => self.items.pop(),
        };
        self.heads.extend(next.map(|item| Reverse((item, source))));
        Ok(())
    }

    pub fn peek(&self) -> Option<&T> {
        self.heads.peek().map(|head| &head.0.0)
    }

    /// Passes over the items for which `before` holds, and shows the first for which it does not.
    pub fn seek(&mut self, before: impl Fn(&T) -> bool) -> Result<Option<&T>, SpoolError> {
        while self.peek().is_some_and(&before) {
            self.next().transpose()?;
        }
        Ok(self.peek())
    }
}

impl<T: Ord + DeserializeOwned> Iterator for Sorted<T> {
    type Item = Result<T, SpoolError>;

    fn next(&mut self) -> Option<Result<T, SpoolError>> {
        let Reverse((item, source)) = self.heads.pop()?;
        Some(self.refill(source).map(|()| item))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn several_levels_of_runs_come_out_sorted() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut numbers: Vec<u64> = (0..30_000).map(|_| rng.u64(..9999)).collect();
        let mut sorter = Sorter::new(Scratch::Anywhere);
        numbers
            .iter()
            .for_each(|&number| sorter.push(number).unwrap());
        assert!(sorter.runs[0].0 >= 2 && sorter.runs.len() <= 3 * FAN_IN);
        numbers.sort_unstable();
        assert!(sorter.finish().unwrap().map(Result::unwrap).eq(numbers));
    }
}
