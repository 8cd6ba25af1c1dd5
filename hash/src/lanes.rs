//! Spreads streams of unequal length over the lanes of whichever kernel suits their number.
//!
//! A wide kernel is the fastest while all its lanes are full, and wasteful when few are. So the
//! choice is made again each time that a stream ends: pick the best kernel for the streams that are
//! left, and run it until the shortest of those in its lanes is done.

use std::sync::LazyLock;
use std::time::Instant;

use crate::kernel::{
    BLOCK_LEN, Block, Kernel, LaneJob, MD5_WORDS, PORTABLE, PerDigest, SHA256_WORDS,
};

/// Each kernel is timed this often. Its best time counts, since any one may have been interrupted.
const TIMINGS: usize = 4;
/// The blocks that a kernel hashes in one timing.
const TIMED_BLOCKS: usize = 24;

/// The jobs of a round that are not done yet.
pub(crate) type PendingJobs<'a> =
    PerDigest<Vec<LaneJob<'a, MD5_WORDS>>, Vec<LaneJob<'a, SHA256_WORDS>>>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct TimedKernel {
    pub(crate) kernel: Kernel,
    /// How long it takes for `TIMED_BLOCKS` blocks in each lane. This is never zero.
    pub(crate) nanos: f32,
}

/// All the kernels that this processor can run, the portable ones first.
///
/// Which is the fastest differs from one processor to the next, even of one make. So each process
/// times them before it first hashes, which takes a third of a millisecond in all.
pub(crate) static KERNELS: LazyLock<Vec<TimedKernel>> = LazyLock::new(time_all_kernels);

/// Runs all the jobs to their end. `kernels` must include the portable ones.
pub(crate) fn run(kernels: &[TimedKernel], mut jobs: PendingJobs<'_>) {
    put_longest_last(&mut jobs.md5);
    put_longest_last(&mut jobs.sha256);
    while let Some(kernel) = best_kernel(kernels, &jobs) {
        let filled = filled_lanes(kernel, &jobs);
        let first_md5 = jobs.md5.len() - filled.md5;
        let first_sha256 = jobs.sha256.len() - filled.sha256;
        let md5 = &mut jobs.md5[first_md5..];
        let sha256 = &mut jobs.sha256[first_sha256..];

        let count = fewest_blocks(md5).min(fewest_blocks(sha256));
        (kernel.run)(PerDigest { md5, sha256 }, count);
        advance(&mut jobs.md5, first_md5, count);
        advance(&mut jobs.sha256, first_sha256, count);
    }
}

/// Sorts the jobs, and drops those with nothing to do. The lanes are filled from the end, so the
/// longest jobs start first, and all lanes run dry at about the same time.
fn put_longest_last<const WORDS: usize>(jobs: &mut Vec<LaneJob<'_, WORDS>>) {
    jobs.retain(|job| !job.blocks.is_empty());
    jobs.sort_unstable_by_key(|job| job.blocks.len());
}

/// The blocks of the shortest job. Without any job, there is no bound.
fn fewest_blocks<const WORDS: usize>(jobs: &[LaneJob<'_, WORDS>]) -> usize {
    let lengths = jobs.iter().map(|job| job.blocks.len());
    lengths.min().unwrap_or(usize::MAX)
}

/// Moves the jobs from `first` on past `count` blocks, and drops those that are then done.
fn advance<const WORDS: usize>(jobs: &mut Vec<LaneJob<'_, WORDS>>, first: usize, count: usize) {
    let mut kept = first;
    for index in first..jobs.len() {
        let job = &mut jobs[index];
        job.blocks = &job.blocks[count..];
        if !job.blocks.is_empty() {
            jobs.swap(kept, index);
            kept += 1;
        }
    }
    jobs.truncate(kept);
}

/// How many of the jobs `kernel` would take. That is none at all if it has lanes for a digest that
/// no job needs, since it cannot run then.
fn filled_lanes(kernel: &Kernel, jobs: &PendingJobs<'_>) -> PerDigest<usize> {
    let lacks_md5 = kernel.lanes.md5 > 0 && jobs.md5.is_empty();
    let lacks_sha256 = kernel.lanes.sha256 > 0 && jobs.sha256.is_empty();
    if lacks_md5 || lacks_sha256 {
        return PerDigest::default();
    }
    PerDigest {
        md5: kernel.lanes.md5.min(jobs.md5.len()),
        sha256: kernel.lanes.sha256.min(jobs.sha256.len()),
    }
}

/// The kernel that gets the most work done in its time, or `None` if no job is left.
///
/// A stream of MD5 and one of SHA-256 are not the same amount of work. Each counts for the time
/// that it would cost on the best kernel for its digest alone.
fn best_kernel<'a>(kernels: &'a [TimedKernel], jobs: &PendingJobs<'_>) -> Option<&'a Kernel> {
    let cost = cost_of_one_stream(kernels, jobs);
    let mut best = None;
    let mut best_rate = 0.0;
    for timed in kernels {
        let filled = filled_lanes(&timed.kernel, jobs);
        let work = filled.md5 as f32 * cost.md5 + filled.sha256 as f32 * cost.sha256;
        let rate = work / timed.nanos;
        if rate > 0.0 && rate >= best_rate {
            best = Some(&timed.kernel);
            best_rate = rate;
        }
    }
    best
}

/// The least nanoseconds that each of these jobs would cost on a kernel for only its own digest.
fn cost_of_one_stream(kernels: &[TimedKernel], jobs: &PendingJobs<'_>) -> PerDigest<f32> {
    let mut cost = PerDigest {
        md5: f32::MAX,
        sha256: f32::MAX,
    };
    for timed in kernels {
        let filled = filled_lanes(&timed.kernel, jobs);
        if filled.md5 > 0 && filled.sha256 == 0 {
            cost.md5 = cost.md5.min(timed.nanos / filled.md5 as f32);
        } else if filled.sha256 > 0 && filled.md5 == 0 {
            cost.sha256 = cost.sha256.min(timed.nanos / filled.sha256 as f32);
        }
    }
    cost
}

fn time_all_kernels() -> Vec<TimedKernel> {
    let kernels = PORTABLE.into_iter();
    #[cfg(target_arch = "x86_64")]
    let kernels = kernels.chain(crate::x86::kernels());

    let mut all = Vec::new();
    for kernel in kernels {
        all.push(TimedKernel {
            kernel,
            nanos: f32::MAX,
        });
    }
    for _ in 0..TIMINGS {
        for timed in &mut all {
            // A coarse clock may show no time at all, and the rates are divided by this.
            let nanos = time_once(&timed.kernel).max(1.0);
            timed.nanos = timed.nanos.min(nanos);
        }
    }
    all
}

/// The nanoseconds that `kernel` takes for a few blocks. One job of each digest will do, since
/// empty lanes take as long as full ones.
fn time_once(kernel: &Kernel) -> f32 {
    let blocks: &[Block] = &[[0; BLOCK_LEN]; TIMED_BLOCKS];
    let mut md5_state = [0; MD5_WORDS];
    let mut sha256_state = [0; SHA256_WORDS];
    let md5 = &mut [LaneJob {
        state: &mut md5_state,
        blocks,
    }];
    let sha256 = &mut [LaneJob {
        state: &mut sha256_state,
        blocks,
    }];
    let started = Instant::now();
    (kernel.run)(PerDigest { md5, sha256 }, blocks.len());
    started.elapsed().as_nanos() as f32
}
