//! Large files are read a little at a time, in turns, to keep the hash lanes full. A spinning disk
//! would seek for each turn, so the kernel is asked to fetch each file in long runs.

use std::fs::File;
use std::num::NonZeroU64;
use std::ops::Range;

use rustix::fs::{Advice, fadvise};

const RUN: u64 = 8 << 20;
/// The kernel cuts one request down to the device's largest transfer.
const REQUEST: u64 = 512 << 10;

/// Called before `range` is read from a file of `size` bytes, which is read from start to end.
pub fn read_ahead(file: &File, range: Range<u64>, size: u64) {
    let run = range.start.next_multiple_of(RUN);
    if run < range.end && size > REQUEST {
        for start in (run..size.min(run + RUN)).step_by(REQUEST as usize) {
            fadvise(file, start, NonZeroU64::new(REQUEST), Advice::WillNeed).ok();
        }
    }
}
