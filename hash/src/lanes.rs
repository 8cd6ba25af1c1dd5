//! Shares streams of unequal length among the lanes of whichever kernel suits their number.

use std::sync::LazyLock;
use std::time::Instant;

use crate::stream::Block;

/// One stream's state, and the blocks that it has yet to take in.
pub(super) struct Job<'a, const W: usize> {
    pub(super) state: &'a mut [u32; W],
    pub(super) blocks: &'a [Block],
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Both<M, S> {
    pub(super) md5: M,
    pub(super) sha256: S,
}

pub(super) type Waiting<'a> = Both<Vec<Job<'a, 4>>, Vec<Job<'a, 8>>>;
pub(super) type Jobs<'a, 'b> = Both<&'b mut [Job<'a, 4>], &'b mut [Job<'a, 8>]>;

/// Advances several streams by the same number of blocks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Kernel {
    /// It takes up to this many streams of each digest, and at least one if it takes any.
    pub(super) lanes: Both<usize, usize>,
    pub(super) run: fn(Jobs<'_, '_>, usize),
}

/// One stream of either digest, on any processor.
const PORTABLE: [Kernel; 2] = [
    Kernel {
        lanes: Both { md5: 1, sha256: 0 },
        run: |jobs, count| {
            let job = &mut jobs.md5[0];
            md5::block_api::compress(job.state, &job.blocks[..count]);
        },
    },
    Kernel {
        lanes: Both { md5: 0, sha256: 1 },
        run: |jobs, count| {
            let job = &mut jobs.sha256[0];
            sha2::block_api::compress256(job.state, &job.blocks[..count]);
        },
    },
];

/// A kernel, and the nanoseconds that it takes for a few blocks.
pub(super) type Timed = (Kernel, f32);

/// All that this processor can run, the two portable ones first. Which is the fastest differs from one
/// processor to the next, even of one make, so each is timed: in all, for a third of a millisecond.
pub(super) static KERNELS: LazyLock<Vec<Timed>> = LazyLock::new(|| {
    let kernels = PORTABLE.into_iter();
    #[cfg(target_arch = "x86_64")]
    let kernels = kernels.chain(super::x86::kernels());
    let mut timed: Vec<Timed> = kernels.map(|kernel| (kernel, f32::MAX)).collect();
    for _ in 0..4 {
        timed
            .iter_mut()
            .for_each(|(kernel, least)| *least = kernel.time().clamp(1.0, *least));
    }
    timed
});

impl Kernel {
    fn time(&self) -> f32 {
        let (mut md5, mut sha256, blocks) = ([0; 4], [0; 8], &[[0; 64]; 24]);
        let md5 = &mut [Job {
            state: &mut md5,
            blocks,
        }];
        let sha256 = &mut [Job {
            state: &mut sha256,
            blocks,
        }];
        let started = Instant::now();
        (self.run)(Both { md5, sha256 }, blocks.len());
        started.elapsed().as_nanos() as f32
    }

    /// How many streams it would advance, of each digest; none if it cannot run.
    fn takes(&self, waiting: &Waiting<'_>) -> Both<usize, usize> {
        let Both { md5, sha256 } = self.lanes;
        if (md5 > 0 && waiting.md5.is_empty()) || (sha256 > 0 && waiting.sha256.is_empty()) {
            return Both::default();
        }
        Both {
            md5: md5.min(waiting.md5.len()),
            sha256: sha256.min(waiting.sha256.len()),
        }
    }
}

/// The kernel that gets the most done in its time, if anything is left to do. A stream of either
/// digest counts for the time that it would take with only its own kind.
fn best<'a>(kernels: &'a [Timed], waiting: &Waiting<'_>) -> Option<&'a Kernel> {
    let usable = || {
        kernels
            .iter()
            .map(|(kernel, nanos)| (kernel, kernel.takes(waiting), *nanos))
    };
    let mut apart = Both {
        md5: f32::MAX,
        sha256: f32::MAX,
    };
    for (_, Both { md5, sha256 }, nanos) in usable() {
        match (md5, sha256) {
            (1.., 0) => apart.md5 = apart.md5.min(nanos / md5 as f32),
            (0, 1..) => apart.sha256 = apart.sha256.min(nanos / sha256 as f32),
            _ => {}
        }
    }
    let rated = usable().map(|(kernel, Both { md5, sha256 }, nanos)| {
        (
            (md5 as f32 * apart.md5 + sha256 as f32 * apart.sha256) / nanos,
            kernel,
        )
    });
    rated
        .filter(|rated| rated.0 > 0.0)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|rated| rated.1)
}

/// Puts the longest jobs last, to go first, so that the lanes run dry at about the same time.
fn arrange<const W: usize>(jobs: &mut Vec<Job<'_, W>>) {
    jobs.retain(|job| !job.blocks.is_empty());
    jobs.sort_unstable_by_key(|job| job.blocks.len());
}

/// Moves the jobs from `first` on past `count` blocks, and drops those that are done.
fn advance<const W: usize>(jobs: &mut Vec<Job<'_, W>>, first: usize, count: usize) {
    let done = jobs.extract_if(first.., |job| {
        job.blocks = &job.blocks[count..];
        job.blocks.is_empty()
    });
    done.for_each(drop);
}

/// Runs all the jobs.
pub(super) fn run(kernels: &[Timed], mut waiting: Waiting<'_>) {
    arrange(&mut waiting.md5);
    arrange(&mut waiting.sha256);
    while let Some(kernel) = best(kernels, &waiting) {
        let takes = kernel.takes(&waiting);
        let first = (
            waiting.md5.len() - takes.md5,
            waiting.sha256.len() - takes.sha256,
        );
        let (md5, sha256) = (&mut waiting.md5[first.0..], &mut waiting.sha256[first.1..]);
        let blocks = md5
            .iter()
            .map(|job| job.blocks)
            .chain(sha256.iter().map(|job| job.blocks));
        let count = blocks.map(<[Block]>::len).min().unwrap_or(0);
        (kernel.run)(Both { md5, sha256 }, count);
        advance(&mut waiting.md5, first.0, count);
        advance(&mut waiting.sha256, first.1, count);
    }
}
