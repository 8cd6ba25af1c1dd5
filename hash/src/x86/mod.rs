//! The kernels for x86-64. Most take MD5 and SHA-256 through their 64 steps in turn, so that each
//! runs while the other waits for its last result.

/// The same value, computed here and in this way. Left alone, the compiler gathers each hash's steps
/// again, and moves the addition of a constant to the end of a sum, where the next step waits for it.
macro_rules! pinned {
    ($class:ident $name:literal, $value:expr) => {{
        let mut value = $value;
        #[allow(unsafe_code)]
        // SAFETY: the assembly is only a comment.
        unsafe {
            std::arch::asm!($name, inout($class) value, options(nomem, nostack, preserves_flags))
        };
        value
    }};
    (reg, $value:expr) => {
        pinned!(reg "/* {0:e} */", $value)
    };
    ($class:ident, $value:expr) => {
        pinned!($class "/* {0} */", $value)
    };
}

mod md5;
mod sha256;
mod transpose;

use std::array::from_fn;

use super::lanes::{Both, Job, Jobs, Kernel};

/// Calls `step` on each of the hashes, for each step.
macro_rules! steps {
    ($hashes:tt) => {
        steps!($hashes 0 8 16 24 32 40 48 56)
    };
    ($hashes:tt $($first:literal)*) => {
        $(steps!(@eight $hashes $first: 0 1 2 3 4 5 6 7);)*
    };
    (@eight $hashes:tt $first:literal: $($next:literal)*) => {
        $(steps!(@one $hashes { $first + $next });)*
    };
    (@one ($($hash:ident)*) $step:block) => {
        $($hash.step::<$step>();)*
    };
}

/// The kernel of these parts, if the processor has these features.
macro_rules! kernel {
    ([$($feature:tt),*], $($jobs:ident: $part:ty [$lanes:literal]),*) => {{
        $(#[target_feature(enable = $feature)])*
        fn run(jobs: Jobs<'_, '_>, count: usize) {
            // Spare lanes repeat the first job, and their results are dropped.
            let inputs = Parts {
                $($jobs: from_fn::<_, $lanes, _>(|lane| &job(jobs.$jobs, lane).blocks[..count]),)*
            };
            $(let mut $jobs = <$part>::new(from_fn(|lane| *job(jobs.$jobs, lane).state));)*
            for block in 0..count {
                $($jobs.begin(&inputs.$jobs, block);)*
                steps!(($($jobs)*));
                $($jobs.end();)*
            }
            $(for (job, state) in jobs.$jobs.iter_mut().zip($jobs.states()) {
                *job.state = state;
            })*
        }
        struct Parts<'a> {
            $($jobs: [&'a [crate::stream::Block]; $lanes],)*
        }
        let mut lanes = Both { md5: 0, sha256: 0 };
        $(lanes.$jobs = $lanes;)*
        #[allow(unsafe_code, unused_unsafe)]
        // SAFETY: `run` asks only that the processor has these features, and there is a kernel that
        // calls it only where they were detected.
        let run = |jobs: Jobs<'_, '_>, count| unsafe { run(jobs, count) };
        [$(is_x86_feature_detected!($feature)),*]
            .iter()
            .all(|found: &bool| *found)
            .then_some(Kernel { lanes, run })
    }};
}

fn job<'a, 'b, const W: usize>(jobs: &'b [Job<'a, W>], lane: usize) -> &'b Job<'a, W> {
    jobs.get(lane).unwrap_or(&jobs[0])
}

/// Those that this processor can run.
pub(super) fn kernels() -> impl Iterator<Item = Kernel> {
    use self::md5::{Avx2, Avx512, Avx512x4, Scalar};
    use self::sha256::Native;
    let kernels = [
        kernel!([], md5: Scalar<2> [2]),
        kernel!(["avx2"], md5: Avx2 [8]),
        kernel!(["avx512f", "avx512vl"], md5: Avx512 [16]),
        kernel!(["sha", "sse4.1"], sha256: Native<2> [2]),
        kernel!(["avx512f", "avx512bw"], sha256: sha256::Avx512 [16]),
        kernel!(["sha", "sse4.1"], md5: Scalar<1> [1], sha256: Native<1> [1]),
        kernel!(["sha", "sse4.1"], md5: Scalar<1> [1], sha256: Native<2> [2]),
        kernel!(["sha", "sse4.1"], md5: Scalar<2> [2], sha256: Native<2> [2]),
        kernel!(["sha", "sse4.1"], md5: Scalar<2> [2], sha256: Native<4> [4]),
        kernel!(["sha", "avx512f", "avx512vl"], md5: Avx512x4 [4], sha256: Native<1> [1]),
        kernel!(["sha", "avx512f", "avx512vl"], md5: Avx512x4 [4], sha256: Native<2> [2]),
        kernel!(["sha", "avx512f", "avx512vl"], md5: Avx512x4 [4], sha256: Native<3> [3]),
        kernel!(["sha", "avx512f", "avx512vl"], md5: Avx512x4 [4], sha256: Native<4> [4]),
        kernel!(["avx512f", "avx512vl", "avx512bw"], md5: Avx512 [16], sha256: sha256::Avx512 [16]),
    ];
    kernels.into_iter().flatten()
}
