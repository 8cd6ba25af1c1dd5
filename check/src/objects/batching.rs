//! Groups the objects into batches for hashing.
//!
//! A batch keeps the hash lanes full only if its files are of like size. So the small files go into
//! batches as they come, while the large ones are held back until there are enough of them, and are
//! then dealt out evenly among the threads.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::iter::Fuse;
use std::mem;

/// From this many bytes on, a file is large.
const LARGE_FILE: u64 = 128 << 10;
/// The most files in a batch.
const BATCH_FILES: usize = 512;
/// The most bytes that are held back for each thread, so that damage is found as the check goes.
const MOST_HELD_BACK: u64 = 16 << 30;
/// No file counts for more than this, so that even huge ones are hashed a few side by side.
const MOST_COUNTED_OF_A_FILE: u64 = MOST_HELD_BACK / 4;

/// Groups `items` for this many threads. `size` says how many bytes of an item will be read.
pub(super) fn by_size<T>(
    items: impl Iterator<Item = T>,
    size: impl Fn(&T) -> u64,
    threads: usize,
) -> impl Iterator<Item = Vec<T>> {
    SizeBatcher {
        items: items.fuse(),
        size,
        threads,
        small: Vec::new(),
        large: Vec::new(),
        held_back_bytes: 0,
        dealt: VecDeque::new(),
    }
}

struct SizeBatcher<I: Iterator, F> {
    items: Fuse<I>,
    size: F,
    threads: usize,
    /// The next batch of small items.
    small: Vec<I::Item>,
    /// The large items that are held back.
    large: Vec<LargeItem<I::Item>>,
    held_back_bytes: u64,
    /// The batches of large items that have not been taken yet.
    dealt: VecDeque<Vec<I::Item>>,
}

struct LargeItem<T> {
    bytes: u64,
    item: T,
}

impl<I: Iterator, F: Fn(&I::Item) -> u64> SizeBatcher<I, F> {
    fn add(&mut self, item: I::Item) {
        let bytes = (self.size)(&item);
        if bytes < LARGE_FILE {
            self.small.push(item);
            return;
        }
        self.large.push(LargeItem { bytes, item });
        self.held_back_bytes += bytes.min(MOST_COUNTED_OF_A_FILE);
        if self.large.len() == BATCH_FILES * self.threads
            || self.held_back_bytes >= MOST_HELD_BACK * self.threads as u64
        {
            self.deal_large();
        }
    }

    /// Deals the large items out like cards, the largest first, into one batch for each thread.
    fn deal_large(&mut self) {
        let mut large = mem::take(&mut self.large);
        self.held_back_bytes = 0;
        large.sort_by_key(|large| Reverse(large.bytes));
        let mut batches = Vec::new();
        batches.resize_with(large.len().min(self.threads), Vec::new);
        for (position, large) in large.into_iter().enumerate() {
            batches[position % self.threads].push(large.item);
        }
        self.dealt.extend(batches);
    }
}

impl<I: Iterator, F: Fn(&I::Item) -> u64> Iterator for SizeBatcher<I, F> {
    type Item = Vec<I::Item>;

    fn next(&mut self) -> Option<Vec<I::Item>> {
        while self.dealt.is_empty() && self.small.len() < BATCH_FILES {
            let Some(item) = self.items.next() else {
                self.deal_large();
                break;
            };
            self.add(item);
        }
        if let Some(batch) = self.dealt.pop_front() {
            return Some(batch);
        }
        if self.small.is_empty() {
            return None;
        }
        Some(mem::take(&mut self.small))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_item_comes_once_and_large_ones_are_spread() {
        let sizes: Vec<u64> = (0..9000)
            .map(|n| if n % 3 == 0 { LARGE_FILE + n } else { n })
            .collect();
        let mut batched: Vec<_> = by_size(sizes.iter().copied(), |size| *size, 2)
            .flatten()
            .collect();
        batched.sort_by_key(|size| size % LARGE_FILE);
        assert_eq!(batched, sizes);
        let batches: Vec<_> = by_size([1, 2, 3, 0].into_iter(), |n| n * LARGE_FILE, 2).collect();
        assert_eq!(batches, [vec![3, 1], vec![2], vec![0]]);
    }
}
