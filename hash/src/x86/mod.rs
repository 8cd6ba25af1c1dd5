//! The kernels for x86-64. The crate's own documentation says why they are written here.
//!
//! # Vectors
//!
//! A vector register is a small array of 32-bit words: 4 in an `__m128i`, 8 in an `__m256i` and 16
//! in an `__m512i`. Each position is a *lane*. One instruction does the same thing in all lanes, in
//! about the time that an ordinary one takes for a single word. Rust has a function for each
//! instruction. Its name gives the width, the operation and the size of a lane, so
//! `_mm256_add_epi32` adds eight pairs of 32-bit words.
//!
//! One digest cannot be spread over lanes, since each of its steps needs the one before. Several
//! streams can. Where the textbook has a variable `a`, the code has a vector with the `a` of every
//! stream, and otherwise it is the textbook's algorithm.
//!
//! # Interleaving
//!
//! A core can start several instructions at once, but only if none needs another's result. So most
//! kernels take MD5 and SHA-256 through their 64 steps in turn, and each runs while the other waits
//! for its last result.
//!
//! # Engines
//!
//! A kernel is put together from one or two *engines*, each of which computes one digest in a fixed
//! number of lanes. All engines have these methods:
//!
//! | Method | What it does |
//! |---|---|
//! | `new(states)` | Takes the state of each lane's stream. |
//! | `begin_block(inputs, block)` | Loads the block with this number from each lane's input. |
//! | `step::<STEP>()` | Does one of the 64 steps, on working variables that start as the state. |
//! | `end_block()` | Adds the working variables to the state. |
//! | `states()` | Returns the state of each lane's stream. |
//!
//! They are no trait, because a trait's safe methods cannot have `#[target_feature]`. That
//! attribute lets a function use instructions which not every processor has. All the methods must
//! be inlined, so that a kernel becomes one stretch of code with its variables in registers.

/// Evaluates to `$value`, and makes the compiler compute that here and in this way.
///
/// Left alone, the compiler undoes the interleaving by gathering each digest's steps again. It also
/// moves the addition of a constant to the end of a sum, where the next step has to wait for it.
/// It cannot see through assembly, so the value is passed through some that does nothing. `$class`
/// is the kind of register that holds the value.
macro_rules! opaque {
    (@template $template:literal, $class:ident, $value:expr) => {{
        let mut value = $value;
        #[allow(unsafe_code)]
        // SAFETY: the assembly is only a comment.
        unsafe {
            std::arch::asm!(
                $template,
                inout($class) value,
                options(nomem, nostack, preserves_flags),
            )
        };
        value
    }};
    // An ordinary register has 64 bits, and `:e` names its lower half.
    (reg, $value:expr) => {
        opaque!(@template "/* {0:e} */", reg, $value)
    };
    ($class:ident, $value:expr) => {
        opaque!(@template "/* {0} */", $class, $value)
    };
}

mod md5;
mod sha256;
mod transpose;

use std::array;

use self::md5::{Md5Avx2, Md5Avx512, Md5Avx512x4, Md5Scalar};
use self::sha256::{Sha256Avx512, Sha256Ni};
use crate::kernel::{Block, Kernel, KernelJobs, LaneJob, PerDigest};

/// Takes some engines through the 64 steps of a block in turn. `all_steps!((a b))` becomes
/// `a.step::<0>(); b.step::<0>(); a.step::<1>();` and so on.
///
/// A loop would not do. A step's number must be a constant, so that its function, its rotation and
/// its word of the block are chosen when the code is compiled.
macro_rules! all_steps {
    ($engines:tt) => {
        all_steps!(@from $engines 0 8 16 24 32 40 48 56)
    };
    (@from $engines:tt $($first:literal)*) => {
        $(all_steps!(@eight $engines $first: 0 1 2 3 4 5 6 7);)*
    };
    (@eight $engines:tt $first:literal: $($offset:literal)*) => {
        $(all_steps!(@one $engines { $first + $offset });)*
    };
    (@one ($($engine:ident)*) $step:block) => {
        $($engine.step::<$step>();)*
    };
}

/// Makes a kernel of one or two engines. It evaluates to `None` if this processor lacks one of the
/// features.
///
/// Each engine is given as `md5: Type [lanes]` or `sha256: Type [lanes]`. The digest's name picks
/// its field of `PerDigest`, and also names the variable that holds the engine.
macro_rules! kernel {
    ([$($feature:tt),*], $($digest:ident: $engine:ty [$lanes:literal]),*) => {{
        /// The blocks that each lane is to hash.
        struct LaneInputs<'a> {
            $($digest: [&'a [Block]; $lanes],)*
        }

        $(#[target_feature(enable = $feature)])*
        fn run(jobs: KernelJobs<'_, '_>, count: usize) {
            let inputs = LaneInputs {
                $($digest: array::from_fn(|lane| &job_in(lane, jobs.$digest).blocks[..count]),)*
            };
            $(
                let states = array::from_fn(|lane| *job_in(lane, jobs.$digest).state);
                let mut $digest = <$engine>::new(states);
            )*
            for block in 0..count {
                $($digest.begin_block(&inputs.$digest, block);)*
                all_steps!(($($digest)*));
                $($digest.end_block();)*
            }
            $(
                for (job, state) in jobs.$digest.iter_mut().zip($digest.states()) {
                    *job.state = state;
                }
            )*
        }

        let mut lanes = PerDigest { md5: 0, sha256: 0 };
        $(lanes.$digest = $lanes;)*
        #[allow(unsafe_code, unused_unsafe)]
        // SAFETY: `run` asks only that the processor has these features, and this closure leaves
        // the macro only where they were detected.
        let run = |jobs: KernelJobs<'_, '_>, count| unsafe { run(jobs, count) };
        let detected: &[bool] = &[$(is_x86_feature_detected!($feature)),*];
        if detected.contains(&false) {
            None
        } else {
            Some(Kernel { lanes, run })
        }
    }};
}

/// The kernels that this processor can run. There are many mixtures, since the best one depends on
/// the processor and on how many streams of each digest are left.
#[rustfmt::skip]
pub(crate) fn kernels() -> impl Iterator<Item = Kernel> {
    let kernels = [
        // MD5 alone.
        kernel!([], md5: Md5Scalar<2> [2]),
        kernel!(["avx2"], md5: Md5Avx2 [8]),
        kernel!(["avx512f", "avx512vl"], md5: Md5Avx512 [16]),
        // SHA-256 alone.
        kernel!(["sha", "sse4.1"], sha256: Sha256Ni<2> [2]),
        kernel!(["avx512f", "avx512bw"], sha256: Sha256Avx512 [16]),
        // Both, for a few files, with MD5 in ordinary registers. A file that is cut into chunks
        // has more streams of SHA-256 than of MD5.
        kernel!(["sha", "sse4.1"], md5: Md5Scalar<1> [1], sha256: Sha256Ni<1> [1]),
        kernel!(["sha", "sse4.1"], md5: Md5Scalar<1> [1], sha256: Sha256Ni<2> [2]),
        kernel!(["sha", "sse4.1"], md5: Md5Scalar<2> [2], sha256: Sha256Ni<2> [2]),
        kernel!(["sha", "sse4.1"], md5: Md5Scalar<2> [2], sha256: Sha256Ni<4> [4]),
        // Both, for a few files, with MD5 in a narrow vector.
        kernel!(["sha", "avx512f", "avx512vl"], md5: Md5Avx512x4 [4], sha256: Sha256Ni<1> [1]),
        kernel!(["sha", "avx512f", "avx512vl"], md5: Md5Avx512x4 [4], sha256: Sha256Ni<2> [2]),
        kernel!(["sha", "avx512f", "avx512vl"], md5: Md5Avx512x4 [4], sha256: Sha256Ni<3> [3]),
        kernel!(["sha", "avx512f", "avx512vl"], md5: Md5Avx512x4 [4], sha256: Sha256Ni<4> [4]),
        // Both, for many files.
        kernel!(
            ["avx512f", "avx512vl", "avx512bw"],
            md5: Md5Avx512 [16], sha256: Sha256Avx512 [16]
        ),
    ];
    kernels.into_iter().flatten()
}

/// The job for a lane. A lane cannot be switched off, so spare lanes repeat the first job, and
/// their results are dropped.
fn job_in<'a, 'b, const WORDS: usize>(
    lane: usize,
    jobs: &'b [LaneJob<'a, WORDS>],
) -> &'b LaneJob<'a, WORDS> {
    jobs.get(lane).unwrap_or(&jobs[0])
}
