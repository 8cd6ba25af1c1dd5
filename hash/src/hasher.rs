//! Both digests of many files at once.
//!
//! One stream of either digest is a chain of dependent steps that leaves most of a core idle, so
//! callers gather a `Round` of streams, and these advance side by side.

use serde::{Deserialize, Serialize};

use crate::stream::{Sha256Stream, StreamState};

use crate::stream::Md5Stream;
use crate::{Content, lanes};

/// The digests of one stream so far.
#[derive(Clone, Default)]
pub struct Hasher {
    md5: Md5Stream,
    sha256: Sha256Stream,
}

/// A `Hasher` between two rounds, in a form that can be stored.
#[doc(hidden)]
#[derive(Clone, Serialize, Deserialize)]
pub struct HasherState {
    md5: StreamState,
    sha256: StreamState,
}

impl Hasher {
    #[doc(hidden)]
    pub fn state(&self) -> HasherState {
        HasherState {
            md5: self.md5.save(),
            sha256: self.sha256.save(),
        }
    }

    #[doc(hidden)]
    pub fn resume(state: &HasherState) -> Hasher {
        Hasher {
            md5: Md5Stream::resume(&state.md5),
            sha256: Sha256Stream::resume(&state.sha256),
        }
    }

    pub fn update(&mut self, bytes: &[u8]) {
        let mut round = Round::default();
        round.add(self, bytes);
        round.run();
    }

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
}

/// The next bytes of several streams. Their digests are wrong unless it is run.
#[derive(Default)]
#[must_use]
pub struct Round<'a>(lanes::Waiting<'a>);

impl<'a> Round<'a> {
    pub fn add(&mut self, hasher: &'a mut Hasher, bytes: &'a [u8]) {
        self.0.md5.push(hasher.md5.absorb(bytes));
        self.add_sha256(&mut hasher.sha256, bytes);
    }

    pub fn add_sha256(&mut self, stream: &'a mut Sha256Stream, bytes: &'a [u8]) {
        self.0.sha256.push(stream.absorb(bytes));
    }

    pub fn run(self) {
        lanes::run(&lanes::KERNELS, self.0);
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use sha2::Digest;

    use super::lanes::{KERNELS, Timed};
    use super::*;
    use crate::{Md5, Sha256};

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn every_kernel_agrees_with_the_reference(
            streams in vec((vec(any::<u8>(), 0..700), any::<prop::sample::Index>()), 0..40),
        ) {
            let halves: Vec<_> =
                streams.iter().map(|(bytes, cut)| bytes.split_at(cut.index(bytes.len() + 1))).collect();
            // A kernel that costs next to nothing is chosen whenever it can run.
            let favoured = |timed: &Timed| [&KERNELS[..2], &[(timed.0, 0.01)]].concat();
            for kernels in KERNELS.iter().map(favoured).chain([KERNELS.clone()]) {
                let mut hashers = vec![Hasher::default(); streams.len()];
                for second in [false, true] {
                    let mut round = Round::default();
                    for (hasher, half) in hashers.iter_mut().zip(&halves) {
                        round.add(hasher, if second { half.1 } else { half.0 });
                    }
                    lanes::run(&kernels, round.0);
                }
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
