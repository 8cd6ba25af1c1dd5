//! Both digests of many files at once.
//!
//! One MD5 stream is a chain of dependent steps that leaves most of a core idle, so callers hand
//! over a batch of streams, and these advance side by side in vector lanes.

mod lanes;
#[cfg(target_arch = "x86_64")]
mod x86;

use sha2::Digest;

use self::lanes::{BLOCK, Block, Engine, Job, State};
use crate::{Content, Md5, Sha256};

/// The digests of one stream so far.
#[derive(Clone)]
pub struct Hasher {
    md5: State,
    /// The bytes after the last whole MD5 block.
    rest: Block,
    sha256: sha2::Sha256,
    size: u64,
}

impl Default for Hasher {
    fn default() -> Hasher {
        let md5 = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476];
        Hasher { md5, rest: [0; BLOCK], sha256: sha2::Sha256::new(), size: 0 }
    }
}

impl Hasher {
    pub fn update(&mut self, bytes: &[u8]) {
        update_all([(self, bytes)]);
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn finish(mut self) -> Content {
        let held = self.held();
        let mut padding = [[0; BLOCK]; 2];
        let blocks = &mut padding[..if held < BLOCK - 8 { 1 } else { 2 }];
        let bytes = blocks.as_flattened_mut();
        bytes[..held].copy_from_slice(&self.rest[..held]);
        bytes[held] = 0x80;
        let end = bytes.len() - 8;
        bytes[end..].copy_from_slice(&self.size.wrapping_mul(8).to_le_bytes());
        md5::block_api::compress(&mut self.md5, blocks);
        Content {
            md5: Md5(bytemuck::cast(self.md5.map(u32::to_le_bytes))),
            size: self.size,
            sha256: Sha256(self.sha256.finalize().into()),
        }
    }

    fn held(&self) -> usize {
        (self.size % BLOCK as u64) as usize
    }

    /// Takes in `bytes`, all but the whole MD5 blocks, which it returns as work for the lanes.
    fn absorb<'a>(&'a mut self, mut bytes: &'a [u8]) -> Job<'a> {
        self.sha256.update(bytes);
        let held = self.held();
        self.size += bytes.len() as u64;
        if held > 0 {
            let head;
            (head, bytes) = bytes.split_at(bytes.len().min(BLOCK - held));
            self.rest[held..held + head.len()].copy_from_slice(head);
            if held + head.len() == BLOCK {
                md5::block_api::compress(&mut self.md5, &[self.rest]);
            }
        }
        let (blocks, rest) = bytes.as_chunks();
        self.rest[..rest.len()].copy_from_slice(rest);
        Job { state: &mut self.md5, blocks }
    }
}

/// Advances each hasher over its bytes.
pub fn update_all<'a>(streams: impl IntoIterator<Item = (&'a mut Hasher, &'a [u8])>) {
    update_with(Engine::best(), streams);
}

fn update_with<'a>(engine: Engine, streams: impl IntoIterator<Item = (&'a mut Hasher, &'a [u8])>) {
    engine.run(streams.into_iter().map(|(hasher, bytes)| hasher.absorb(bytes)).collect());
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::strategies::seeded;

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn every_lane_width_agrees_with_the_reference(
            streams in vec((vec(any::<u8>(), 0..700), any::<prop::sample::Index>()), 0..40),
        ) {
            let halves: Vec<_> =
                streams.iter().map(|(bytes, cut)| bytes.split_at(cut.index(bytes.len() + 1))).collect();
            for engine in Engine::available() {
                let mut hashers = vec![Hasher::default(); streams.len()];
                update_with(engine, hashers.iter_mut().zip(halves.iter().map(|half| half.0)));
                update_with(engine, hashers.iter_mut().zip(halves.iter().map(|half| half.1)));
                for (hasher, (bytes, _)) in hashers.into_iter().zip(&streams) {
                    let expected = Content {
                        md5: Md5(md5::Md5::digest(bytes).into()),
                        size: bytes.len() as u64,
                        sha256: Sha256::of(bytes),
                    };
                    prop_assert_eq!(hasher.finish(), expected, "{:?}", engine);
                }
            }
        }
    }
}
