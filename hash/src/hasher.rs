//! Computes both digests of many files at once.
//!
//! One stream of either digest is a chain of dependent steps that leaves most of a core idle. So a
//! caller keeps a [`Hasher`] for each file, adds the next bytes of several files to one [`Round`],
//! and runs that. The files then advance side by side.

use serde::{Deserialize, Serialize};

use crate::Content;
use crate::lanes::{self, PendingJobs};
use crate::stream::{Md5Stream, Sha256Stream, StreamState};

/// The digests of one file, as far as it has been read.
#[derive(Clone, Default)]
pub struct Hasher {
    md5: Md5Stream,
    sha256: Sha256Stream,
}

/// A `Hasher` between two rounds, in a form that can be stored. A run that is interrupted in a
/// large file so need not hash it from its start again.
#[doc(hidden)]
#[derive(Clone, Serialize, Deserialize)]
pub struct HasherState {
    md5: StreamState,
    sha256: StreamState,
}

impl Hasher {
    /// Hashes the file's next bytes by themselves. For several files, a [`Round`] is faster.
    pub fn update(&mut self, bytes: &[u8]) {
        let mut round = Round::default();
        round.add(self, bytes);
        round.run();
    }

    /// How many bytes it has been given.
    pub fn size(&self) -> u64 {
        self.md5.size()
    }

    pub fn finish(self) -> Content {
        Content {
            size: self.size(),
            md5: self.md5.finish(),
            sha256: self.sha256.finish(),
        }
    }

    #[doc(hidden)]
    pub fn state(&self) -> HasherState {
        HasherState {
            md5: self.md5.save(),
            sha256: self.sha256.save(),
        }
    }

    /// A hasher that goes on where the one that gave `state` stopped.
    #[doc(hidden)]
    pub fn resume(state: &HasherState) -> Hasher {
        Hasher {
            md5: Md5Stream::resume(&state.md5),
            sha256: Sha256Stream::resume(&state.sha256),
        }
    }
}

impl Content {
    /// Hashes content that is all in memory.
    pub fn of(bytes: &[u8]) -> Content {
        let mut hasher = Hasher::default();
        hasher.update(bytes);
        hasher.finish()
    }
}

/// The next bytes of several files, which are hashed together.
///
/// A hasher counts its bytes as soon as they are added. So if a round is dropped without being run,
/// the digests of all its hashers are wrong.
#[derive(Default)]
#[must_use]
pub struct Round<'a> {
    jobs: PendingJobs<'a>,
}

impl<'a> Round<'a> {
    /// Adds the next bytes of one file, for both digests. The files may differ in length.
    pub fn add(&mut self, hasher: &'a mut Hasher, bytes: &'a [u8]) {
        self.jobs.md5.push(hasher.md5.absorb(bytes));
        self.add_sha256(&mut hasher.sha256, bytes);
    }

    /// Adds the next bytes of something that needs no MD5, such as a chunk.
    pub fn add_sha256(&mut self, stream: &'a mut Sha256Stream, bytes: &'a [u8]) {
        self.jobs.sha256.push(stream.absorb(bytes));
    }

    /// Hashes all that has been added.
    pub fn run(self) {
        lanes::run(&lanes::KERNELS, self.jobs);
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::Index;
    use proptest::test_runner::RngSeed;
    use sha2::Digest;

    use super::*;
    use crate::kernel::PORTABLE;
    use crate::lanes::{KERNELS, TimedKernel};
    use crate::{Md5, Sha256};

    /// A set that favours each kernel, and then the set that is really used.
    fn kernel_sets() -> Vec<Vec<TimedKernel>> {
        let mut sets = Vec::new();
        for timed in KERNELS.iter() {
            let mut set = KERNELS[..PORTABLE.len()].to_vec();
            // A kernel that costs next to nothing is chosen whenever it can run.
            set.push(TimedKernel {
                kernel: timed.kernel,
                nanos: 0.01,
            });
            sets.push(set);
        }
        sets.push(KERNELS.clone());
        sets
    }

    fn run_round(kernels: &[TimedKernel], hashers: &mut [Hasher], parts: &[&[u8]]) {
        let mut round = Round::default();
        for (hasher, part) in hashers.iter_mut().zip(parts) {
            round.add(hasher, part);
        }
        lanes::run(kernels, round.jobs);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn every_kernel_agrees_with_the_reference(
            streams in vec((vec(any::<u8>(), 0..700), any::<Index>()), 0..40),
        ) {
            let (heads, tails): (Vec<&[u8]>, Vec<&[u8]>) = streams
                .iter()
                .map(|(bytes, cut)| bytes.split_at(cut.index(bytes.len() + 1)))
                .unzip();
            for kernels in kernel_sets() {
                let mut hashers = vec![Hasher::default(); streams.len()];
                run_round(&kernels, &mut hashers, &heads);
                run_round(&kernels, &mut hashers, &tails);
                for (hasher, (bytes, _)) in hashers.into_iter().zip(&streams) {
                    let expected = Content {
                        md5: Md5(md5::Md5::digest(bytes).into()),
                        size: bytes.len() as u64,
                        sha256: Sha256::of(bytes),
                    };
                    prop_assert_eq!(hasher.finish(), expected, "{:?}", kernels.last());
                }
            }
        }
    }
}
