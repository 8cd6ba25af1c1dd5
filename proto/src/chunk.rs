//! Content-defined chunks of a large file, by which a changed version names what it shares with
//! the one before.
//!
//! Client and server must cut at the same places for ever, so the gear table and the rule are part
//! of the protocol and live here rather than in a crate. The cutter holds no bytes: memory does not
//! grow with the chunk size, and the chunk size grows with the file so that the list stays short.

use serde::{Deserialize, Serialize};

use crate::Sha256;
use hbackup_hash::{Round, Sha256Stream, StreamState};

/// Smaller files always travel whole.
pub const SMALLEST_FILE: u64 = 4 << 20;

/// SplitMix64 from a seed of zero.
const GEAR: [u64; 256] = {
    let mut table = [0; 256];
    let mut i = 0;
    while i < 256 {
        let mut z = (i as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        table[i] = z ^ (z >> 31);
        i += 1;
    }
    table
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chunk {
    pub len: u64,
    pub sha256: Sha256,
}

/// The length below which nothing is a chunk, in a file of `size` bytes.
pub(crate) fn shortest(size: u64) -> u64 {
    let mut shortest = 256 << 10;
    while size / shortest > 8192 {
        shortest *= 8;
    }
    shortest
}

pub struct Chunker {
    shortest: u64,
    len: u64,
    gear: u64,
    /// The chunks that the last round ended, and the one that it left open.
    hashing: Vec<Sha256Stream>,
    chunks: Vec<Chunk>,
}

/// A `Chunker` between two rounds, in a form that can be stored.
#[doc(hidden)]
#[derive(Clone, Serialize, Deserialize)]
pub struct ChunkerState {
    shortest: u64,
    gear: u64,
    open: StreamState,
    chunks: Vec<Chunk>,
}

impl Chunker {
    #[doc(hidden)]
    pub fn state(&mut self) -> ChunkerState {
        self.collect_ended();
        let open = self.hashing[0].save();
        ChunkerState {
            shortest: self.shortest,
            gear: self.gear,
            open,
            chunks: self.chunks.clone(),
        }
    }

    #[doc(hidden)]
    pub fn resume(
        ChunkerState {
            shortest,
            gear,
            open,
            chunks,
        }: ChunkerState,
    ) -> Chunker {
        let open = Sha256Stream::resume(&open);
        Chunker {
            shortest,
            len: open.size(),
            gear,
            hashing: vec![open],
            chunks,
        }
    }

    pub fn for_file_of(size: u64) -> Chunker {
        let hashing = vec![Sha256Stream::default()];
        Chunker {
            shortest: shortest(size),
            len: 0,
            gear: 0,
            hashing,
            chunks: Vec::new(),
        }
    }

    pub fn update(&mut self, bytes: &[u8]) {
        let mut round = Round::default();
        self.add_to(&mut round, bytes);
        round.run();
    }

    /// Cuts the file's next bytes, and leaves their hashing to `round`.
    pub fn add_to<'a>(&'a mut self, round: &mut Round<'a>, mut bytes: &'a [u8]) {
        self.collect_ended();
        let mut parts = Vec::new();
        while let Some(cut) = self.find_cut(bytes) {
            parts.push(&bytes[..cut]);
            (bytes, self.len, self.gear) = (&bytes[cut..], 0, 0);
        }
        parts.push(bytes);
        self.len += bytes.len() as u64;
        self.hashing.resize_with(parts.len(), Sha256Stream::default);
        self.hashing
            .iter_mut()
            .zip(parts)
            .for_each(|(chunk, part)| round.add_sha256(chunk, part));
    }

    /// Past the shortest length, a chunk ends where the gear hash has enough leading zeros: on
    /// average a quarter of that length later, and at the latest at three times that length.
    fn find_cut(&mut self, bytes: &[u8]) -> Option<usize> {
        let until = |len: u64| len.saturating_sub(self.len).min(bytes.len() as u64) as usize;
        let (start, end) = (until(self.shortest), until(3 * self.shortest));
        let threshold = u64::MAX / (self.shortest / 4);
        let mut gear = self.gear;
        let found = bytes[start..end].iter().position(|&byte| {
            gear = (gear << 1).wrapping_add(GEAR[usize::from(byte)]);
            gear < threshold
        });
        self.gear = gear;
        let longest = self.len + end as u64 == 3 * self.shortest;
        found.map(|at| start + at + 1).or(longest.then_some(end))
    }

    /// Moves the chunks that have ended to `chunks`.
    fn collect_ended(&mut self) {
        let ended = self.hashing.drain(..self.hashing.len() - 1);
        self.chunks.extend(ended.map(|chunk| Chunk {
            len: chunk.size(),
            sha256: chunk.finish(),
        }));
    }

    /// Hands over the chunks so far, in order.
    pub fn take(&mut self) -> Vec<Chunk> {
        self.collect_ended();
        std::mem::take(&mut self.chunks)
    }

    /// The rest of them. A short tail is none: a password that cannot read could guess its bytes.
    pub fn finish(mut self) -> Vec<Chunk> {
        if self.len >= self.shortest {
            self.hashing.push(Sha256Stream::default());
        }
        self.take()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chunks(bytes: &[u8], step: usize) -> Vec<Chunk> {
        let mut chunker = Chunker::for_file_of(bytes.len() as u64);
        bytes.chunks(step).for_each(|part| chunker.update(part));
        chunker.finish()
    }

    fn noise(len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        fastrand::Rng::with_seed(7).fill(&mut bytes);
        bytes
    }

    #[test]
    fn cuts_do_not_depend_on_how_the_bytes_arrive() {
        let mut bytes = noise(6 << 20);
        bytes[1 << 20..3 << 20].fill(0);
        let whole = chunks(&bytes, bytes.len());
        assert_eq!(chunks(&bytes, 1021), whole);
        let mut rest = &bytes[..];
        for chunk in whole {
            assert_eq!(
                Sha256::of(rest.split_off(..chunk.len as usize).unwrap()),
                chunk.sha256
            );
        }
    }

    #[test]
    fn an_insertion_changes_one_chunk() {
        let mut bytes = noise(8 << 20);
        let before = chunks(&bytes, 1 << 16);
        bytes.splice(3_000_000..3_000_000, *b"inserted");
        let after = chunks(&bytes, 1 << 16);
        assert!(after.len() > 20);
        assert_eq!(
            after.iter().filter(|chunk| !before.contains(chunk)).count(),
            1
        );
    }

    #[test]
    fn a_short_tail_is_no_chunk() {
        assert_eq!(chunks(&noise(1000), 1000), []);
    }
}
