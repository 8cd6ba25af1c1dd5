//! One digest's state between two calls: whole blocks go to the lanes, and the rest waits here.

use serde::{Deserialize, Serialize};

use super::lanes::Job;
use crate::{Md5, Sha256};

const BLOCK: usize = 64;
pub(super) type Block = [u8; BLOCK];

/// A digest whose state has `W` words.
#[derive(Clone)]
pub struct Stream<const W: usize> {
    state: [u32; W],
    compress: fn(&mut [u32; W], &[Block]),
    /// The bytes after the last whole block.
    rest: Block,
    size: u64,
}

pub(super) type Md5Stream = Stream<4>;
pub type Sha256Stream = Stream<8>;

impl Default for Md5Stream {
    fn default() -> Md5Stream {
        let state = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476];
        Stream {
            state,
            compress: md5::block_api::compress,
            rest: [0; BLOCK],
            size: 0,
        }
    }
}

impl Default for Sha256Stream {
    fn default() -> Sha256Stream {
        #[rustfmt::skip]
        let state = [
            0x6a09_e667, 0xbb67_ae85, 0x3c6e_f372, 0xa54f_f53a,
            0x510e_527f, 0x9b05_688c, 0x1f83_d9ab, 0x5be0_cd19,
        ];
        Stream {
            state,
            compress: sha2::block_api::compress256,
            rest: [0; BLOCK],
            size: 0,
        }
    }
}

impl Md5Stream {
    pub(super) fn finish(self) -> Md5 {
        Md5(bytemuck::cast(
            self.padded(u64::to_le_bytes).map(u32::to_le_bytes),
        ))
    }
}

impl Sha256Stream {
    pub fn finish(self) -> Sha256 {
        Sha256(bytemuck::cast(
            self.padded(u64::to_be_bytes).map(u32::to_be_bytes),
        ))
    }
}

/// A stream between two calls, in a form that can be stored.
#[derive(Clone, Serialize, Deserialize)]
pub struct StreamState {
    /// As many as the longest digest has.
    words: [u32; 8],
    #[serde(with = "serde_bytes")]
    rest: Block,
    size: u64,
}

impl<const W: usize> Stream<W> {
    pub fn save(&self) -> StreamState {
        let mut words = [0; 8];
        words[..W].copy_from_slice(&self.state);
        StreamState {
            words,
            rest: self.rest,
            size: self.size,
        }
    }

    pub fn resume(saved: &StreamState) -> Stream<W>
    where
        Stream<W>: Default,
    {
        let mut stream = Stream {
            rest: saved.rest,
            size: saved.size,
            ..Stream::default()
        };
        stream.state.copy_from_slice(&saved.words[..W]);
        stream
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    fn held(&self) -> usize {
        (self.size % BLOCK as u64) as usize
    }

    /// Takes in `bytes`, all but the whole blocks, which it returns as work for the lanes.
    pub(super) fn absorb<'a>(&'a mut self, mut bytes: &'a [u8]) -> Job<'a, W> {
        let held = self.held();
        self.size += bytes.len() as u64;
        if held > 0 {
            let head;
            (head, bytes) = bytes.split_at(bytes.len().min(BLOCK - held));
            self.rest[held..held + head.len()].copy_from_slice(head);
            if held + head.len() == BLOCK {
                (self.compress)(&mut self.state, &[self.rest]);
            }
        }
        let (blocks, rest) = bytes.as_chunks();
        self.rest[..rest.len()].copy_from_slice(rest);
        Job {
            state: &mut self.state,
            blocks,
        }
    }

    /// The last state. Both digests pad alike, but for how they spell the length.
    fn padded(mut self, spell: fn(u64) -> [u8; 8]) -> [u32; W] {
        let held = self.held();
        let mut padding = [[0; BLOCK]; 2];
        let blocks = &mut padding[..if held < BLOCK - 8 { 1 } else { 2 }];
        let bytes = blocks.as_flattened_mut();
        bytes[..held].copy_from_slice(&self.rest[..held]);
        bytes[held] = 0x80;
        let end = bytes.len() - 8;
        bytes[end..].copy_from_slice(&spell(self.size.wrapping_mul(8)));
        (self.compress)(&mut self.state, blocks);
        self.state
    }
}
