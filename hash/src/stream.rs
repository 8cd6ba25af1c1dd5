//! One digest of one stream of bytes.
//!
//! The kernels take only whole blocks, while callers bring any number of bytes. A `DigestStream`
//! hands the whole blocks on as a job for a lane, keeps the bytes that are left over for the next
//! call, and pads the last block at the end.

use serde::{Deserialize, Serialize};

use crate::kernel::{BLOCK_LEN, Block, LaneJob, MD5_WORDS, SHA256_WORDS};
use crate::{Md5, Sha256};

/// The state with which MD5 starts (RFC 1321, section 3.3).
const MD5_START: [u32; MD5_WORDS] = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476];

/// The state with which SHA-256 starts (FIPS 180-4, section 5.3.3).
#[rustfmt::skip]
const SHA256_START: [u32; SHA256_WORDS] = [
    0x6a09_e667, 0xbb67_ae85, 0x3c6e_f372, 0xa54f_f53a,
    0x510e_527f, 0x9b05_688c, 0x1f83_d9ab, 0x5be0_cd19,
];

/// The first byte of the padding: a single one bit.
const END_OF_INPUT: u8 = 0x80;
/// The bytes at the end of the padding, which hold the input's length in bits.
const LENGTH_FIELD: usize = 8;

/// A digest under way, whose state has `WORDS` words.
#[derive(Clone)]
pub struct DigestStream<const WORDS: usize> {
    state: [u32; WORDS],
    /// Mixes blocks into the state at once. It is for the odd block that is worth no lane.
    compress: fn(&mut [u32; WORDS], &[Block]),
    /// Starts with the bytes that came after the last whole block.
    partial_block: Block,
    size: u64,
}

pub(crate) type Md5Stream = DigestStream<MD5_WORDS>;
pub type Sha256Stream = DigestStream<SHA256_WORDS>;

/// A stream between two rounds, in a form that can be stored. The stat cache's checkpoints hold
/// it, so its fields keep their order.
#[derive(Clone, Serialize, Deserialize)]
pub struct StreamState {
    /// The digest's state. MD5 uses only the first half.
    words: [u32; SHA256_WORDS],
    /// Starts with the bytes that came after the last whole block.
    #[serde(with = "serde_bytes")]
    rest: Block,
    size: u64,
}

impl<const WORDS: usize> DigestStream<WORDS> {
    /// Takes in the stream's next bytes. Their whole blocks are returned as a job, which must be
    /// run before the stream is used again.
    pub(crate) fn absorb<'a>(&'a mut self, mut bytes: &'a [u8]) -> LaneJob<'a, WORDS> {
        let partial_len = self.partial_len();
        self.size += bytes.len() as u64;

        // A block that an earlier call began is completed first.
        if partial_len > 0 {
            let missing = BLOCK_LEN - partial_len;
            let (head, tail) = bytes.split_at(bytes.len().min(missing));
            self.partial_block[partial_len..][..head.len()].copy_from_slice(head);
            if head.len() == missing {
                (self.compress)(&mut self.state, &[self.partial_block]);
            }
            bytes = tail;
        }

        let (blocks, left_over) = bytes.as_chunks();
        self.partial_block[..left_over.len()].copy_from_slice(left_over);
        LaneJob {
            state: &mut self.state,
            blocks,
        }
    }

    /// How many bytes it has taken in.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// How many bytes of `partial_block` are in use.
    fn partial_len(&self) -> usize {
        (self.size % BLOCK_LEN as u64) as usize
    }

    /// Pads the input, and returns the state after that.
    ///
    /// Both digests append a one bit, zeros and the input's length in bits, so that the last block
    /// is full. They differ only in the byte order of that length.
    fn final_state(mut self, encode_length: fn(u64) -> [u8; LENGTH_FIELD]) -> [u32; WORDS] {
        let partial_len = self.partial_len();
        let fits_in_one_block = partial_len + 1 + LENGTH_FIELD <= BLOCK_LEN;
        let block_count = if fits_in_one_block { 1 } else { 2 };
        let mut buffer = [[0; BLOCK_LEN]; 2];
        let blocks = &mut buffer[..block_count];

        let bytes = blocks.as_flattened_mut();
        bytes[..partial_len].copy_from_slice(&self.partial_block[..partial_len]);
        bytes[partial_len] = END_OF_INPUT;
        let length_start = bytes.len() - LENGTH_FIELD;
        let bits = self.size.wrapping_mul(8);
        bytes[length_start..].copy_from_slice(&encode_length(bits));

        (self.compress)(&mut self.state, blocks);
        self.state
    }

    pub fn save(&self) -> StreamState {
        let mut words = [0; SHA256_WORDS];
        words[..WORDS].copy_from_slice(&self.state);
        StreamState {
            words,
            rest: self.partial_block,
            size: self.size,
        }
    }

    /// A stream that goes on where a saved one of the same digest stopped.
    pub fn resume(saved: &StreamState) -> Self
    where
        Self: Default,
    {
        let mut stream = DigestStream {
            partial_block: saved.rest,
            size: saved.size,
            ..Self::default()
        };
        stream.state.copy_from_slice(&saved.words[..WORDS]);
        stream
    }
}

impl Default for Md5Stream {
    fn default() -> Md5Stream {
        DigestStream {
            state: MD5_START,
            compress: md5::block_api::compress,
            partial_block: [0; BLOCK_LEN],
            size: 0,
        }
    }
}

impl Md5Stream {
    pub(crate) fn finish(self) -> Md5 {
        let words = self.final_state(u64::to_le_bytes);
        Md5(bytemuck::cast(words.map(u32::to_le_bytes)))
    }
}

impl Default for Sha256Stream {
    fn default() -> Sha256Stream {
        DigestStream {
            state: SHA256_START,
            compress: sha2::block_api::compress256,
            partial_block: [0; BLOCK_LEN],
            size: 0,
        }
    }
}

impl Sha256Stream {
    pub fn finish(self) -> Sha256 {
        let words = self.final_state(u64::to_be_bytes);
        Sha256(bytemuck::cast(words.map(u32::to_be_bytes)))
    }
}
