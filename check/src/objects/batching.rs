//! Groups the objects for hashing. The lanes of a batch stay full only if its files are of like
//! size, so the large ones are held back, and dealt out evenly among the threads.

use std::collections::VecDeque;

/// Bytes from which a file is large.
const LARGE: u64 = 128 << 10;
/// Files in a batch.
const BATCH: usize = 512;
/// The most bytes that are held back for each thread, so that damage is found as the check goes.
const HELD: u64 = 16 << 30;

/// `size` says how many bytes of an item will be read.
pub(crate) fn by_size<T>(
    items: impl Iterator<Item = T>,
    size: impl Fn(&T) -> u64,
    threads: usize,
) -> impl Iterator<Item = Vec<T>> {
    let (mut items, mut ready) = (items.fuse(), VecDeque::new());
    let (mut small, mut large, mut locked) = (Vec::new(), Vec::new(), 0);
    std::iter::from_fn(move || {
        while ready.is_empty() && small.len() < BATCH {
            let next = items.next().map(|item| (size(&item), item));
            let ended = next.is_none();
            match next {
                Some((..LARGE, item)) => small.push(item),
                Some((bytes, item)) => {
                    locked += bytes.min(HELD / 4);
                    large.push((bytes, item));
                }
                None => {}
            }
            if ended || large.len() == BATCH * threads || locked >= HELD * threads as u64 {
                (ready, locked) = (deal(std::mem::take(&mut large), threads), 0);
            }
            if ended {
                break;
            }
        }
        ready
            .pop_front()
            .or_else(|| (!small.is_empty()).then(|| std::mem::take(&mut small)))
    })
}

/// Each batch starts with its largest file.
fn deal<T>(mut large: Vec<(u64, T)>, threads: usize) -> VecDeque<Vec<T>> {
    large.sort_by_key(|(bytes, _)| std::cmp::Reverse(*bytes));
    let mut hands: VecDeque<Vec<T>> = large.iter().take(threads).map(|_| Vec::new()).collect();
    large
        .into_iter()
        .enumerate()
        .for_each(|(at, (_, item))| hands[at % threads].push(item));
    hands
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_item_comes_once_and_large_ones_are_spread() {
        let sizes: Vec<u64> = (0..9000)
            .map(|n| if n % 3 == 0 { LARGE + n } else { n })
            .collect();
        let mut batched: Vec<_> = by_size(sizes.iter().copied(), |size| *size, 2)
            .flatten()
            .collect();
        batched.sort_by_key(|size| size % LARGE);
        assert_eq!(batched, sizes);
        let batches: Vec<_> = by_size([1, 2, 3, 0].into_iter(), |n| n * LARGE, 2).collect();
        assert_eq!(batches, [vec![3, 1], vec![2], vec![0]]);
    }
}
