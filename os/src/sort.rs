//! Sorts more items than fit in memory.
//!
//! Items gather in memory until there are enough for a run, which is sorted and written to a spool.
//! At the end, all the runs are merged as they are read. Each run holds a descriptor and a buffer,
//! so whenever there are too many of one size, they are merged into one of the next size.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem;

use hbackup_proto_core::wire::Batch;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Scratch, Spool, SpoolError, SpoolReader};

/// How many bytes of items are held in memory before they become a run.
const RUN_BYTES: usize = if cfg!(test) { 512 } else { 4 << 20 };
/// The most runs that there are of one level.
const RUNS_PER_LEVEL: usize = 16;

/// Takes items in any order. Equal items are all kept.
pub struct Sorter<T> {
    scratch: Scratch,
    /// The items that are in no run yet.
    items: Vec<T>,
    /// About how much memory `items` takes.
    bytes: usize,
    /// The highest level comes first.
    runs: Vec<SortedRun<T>>,
}

/// Items in ascending order, in a spool.
struct SortedRun<T> {
    /// How many merges it took to make this run. One that comes straight from memory has level 0.
    level: u32,
    items: SpoolReader<T>,
}

impl<T: Ord + Serialize + DeserializeOwned> Sorter<T> {
    /// An empty sorter. It makes no file in `scratch` as long as its items fit in memory.
    pub fn new(scratch: Scratch) -> Sorter<T> {
        Sorter {
            scratch,
            items: Vec::new(),
            bytes: 0,
            runs: Vec::new(),
        }
    }

    /// Adds an item. After an error items may be lost, so the sorter must not be used any more.
    pub fn push(&mut self, item: T) -> Result<(), SpoolError> {
        self.bytes += size_of::<T>() + Batch::<T>::encoded_len(&item);
        self.items.push(item);
        if self.bytes >= RUN_BYTES {
            self.write_run()?;
        }
        Ok(())
    }

    /// Returns all the items, in ascending order.
    pub fn finish(self) -> Result<Sorted<T>, SpoolError> {
        let runs = self.runs.into_iter().map(|run| run.items).collect();
        Sorted::new(self.items, runs)
    }

    /// Writes the items in memory as a run. If its level is full, the runs of that level are merged
    /// into it, and it moves up a level, as a carry does in addition.
    fn write_run(&mut self) -> Result<(), SpoolError> {
        self.bytes = 0;
        let mut level = 0;
        let mut to_merge = Vec::new();
        while self.is_full(level) {
            let first_of_level = self.runs.len() - RUNS_PER_LEVEL;
            for run in self.runs.drain(first_of_level..) {
                to_merge.push(run.items);
            }
            level += 1;
        }
        let mut spool = Spool::new(&self.scratch)?;
        for item in Sorted::new(mem::take(&mut self.items), to_merge)? {
            spool.push(&item?)?;
        }
        let items = spool.finish()?;
        self.runs.push(SortedRun { level, items });
        Ok(())
    }

    fn is_full(&self, level: u32) -> bool {
        self.runs.iter().filter(|run| run.level == level).count() == RUNS_PER_LEVEL
    }
}

/// Yields the items of a sorter in ascending order, by merging its runs and what it had in memory.
pub struct Sorted<T> {
    /// The items that never left memory. They are in descending order, so the next is the last.
    in_memory: Vec<T>,
    runs: Vec<SpoolReader<T>>,
    /// The next item of each source that has one, with the least on top.
    heads: BinaryHeap<Reverse<MergeHead<T>>>,
}

/// The next item of one source.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct MergeHead<T> {
    item: T,
    /// An index into `runs`. The one after the last run stands for `in_memory`.
    source: usize,
}

impl<T: Ord + DeserializeOwned> Sorted<T> {
    fn new(mut in_memory: Vec<T>, runs: Vec<SpoolReader<T>>) -> Result<Sorted<T>, SpoolError> {
        in_memory.sort_unstable_by(|a, b| b.cmp(a));
        let mut sorted = Sorted {
            in_memory,
            runs,
            heads: BinaryHeap::new(),
        };
        for source in 0..=sorted.runs.len() {
            sorted.load_head(source)?;
        }
        Ok(sorted)
    }

    /// The next item, which is not taken.
    pub fn peek(&self) -> Option<&T> {
        let Reverse(head) = self.heads.peek()?;
        Some(&head.item)
    }

    /// Drops items as long as `before` holds for them, and then does as `peek`.
    pub fn seek(&mut self, before: impl Fn(&T) -> bool) -> Result<Option<&T>, SpoolError> {
        while self.peek().is_some_and(&before) {
            self.try_next()?;
        }
        Ok(self.peek())
    }

    /// As `next`, in the shape that suits `?`.
    pub fn try_next(&mut self) -> Result<Option<T>, SpoolError> {
        let Some(Reverse(head)) = self.heads.pop() else {
            return Ok(None);
        };
        self.load_head(head.source)?;
        Ok(Some(head.item))
    }

    /// Moves the next item of `source` into `heads`, if it has another.
    fn load_head(&mut self, source: usize) -> Result<(), SpoolError> {
        let next = match self.runs.get_mut(source) {
            Some(run) => run.next(),
            None => self.in_memory.pop().map(Ok),
        };
        if let Some(item) = next {
            let item = item?;
            self.heads.push(Reverse(MergeHead { item, source }));
        }
        Ok(())
    }
}

impl<T: Ord + DeserializeOwned> Iterator for Sorted<T> {
    type Item = Result<T, SpoolError>;

    fn next(&mut self) -> Option<Result<T, SpoolError>> {
        match self.try_next() {
            Ok(item) => item.map(Ok),
            Err(error) => Some(Err(error)),
        }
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
        for &number in &numbers {
            sorter.push(number).unwrap();
        }
        assert!(sorter.runs[0].level >= 2 && sorter.runs.len() <= 3 * RUNS_PER_LEVEL);
        numbers.sort_unstable();
        assert!(sorter.finish().unwrap().map(Result::unwrap).eq(numbers));
    }
}
