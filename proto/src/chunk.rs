//! Cuts a large file into chunks, so that a changed version can name the parts that it has in
//! common with the one before, and need not send them.
//!
//! The cuts are chosen by the content. A cheap *gear hash* rolls over the bytes, and a chunk ends
//! where that happens to be small. Its value depends only on the last 64 bytes, so after an
//! insertion the cuts soon fall on the same bytes as before, and only the chunk around it changes.
//! `docs/protocol.md` gives the rule.
//!
//! # Why this is not left to a crate
//!
//! - Client and server each cut the file by themselves, and all their releases must agree. So the
//!   places of the cuts are part of the protocol, and must not move with a dependency's version.
//! - The chunks grow with the file, so that their list stays short, and in a huge file they have
//!   gigabytes. The chunker therefore holds no bytes: it hashes them as they pass, in the same
//!   round as the file's own digests.

use hbackup_hash::{Round, Sha256Stream, StreamState};
use serde::{Deserialize, Serialize};

use crate::Sha256;

/// The size from which a file is cut into chunks. A smaller one has all its bytes sent.
pub const SMALLEST_FILE: u64 = 4 << 20;

/// No chunk of any file is shorter than this.
const SHORTEST_CHUNK: u64 = 256 << 10;
/// A file that could have more chunks than this gets chunks that are `CHUNK_GROWTH` times as long.
const MOST_CHUNKS: u64 = 8192;
const CHUNK_GROWTH: u64 = 8;

/// A stream's chunks grow no further than this shortest length, since a sender holds one in memory.
const LARGEST_SHORTEST_IN_STREAM: u64 = 8 << 20;

/// No chunk of a stream starts at or after this offset, so that their list stays short.
const END_OF_STREAM_CHUNKS: u64 = 512 << 30;

/// A random-looking number for each value of a byte: the first 256 of SplitMix64 from a seed of
/// zero.
const GEAR_TABLE: [u64; 256] = {
    let mut table = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        let mut bits = (byte as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        table[byte] = bits ^ (bits >> 31);
        byte += 1;
    }
    table
};

/// A part of a file. It starts where the chunk before it ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chunk {
    pub len: u64,
    pub sha256: Sha256,
}

/// The length of the shortest chunk in a file of `size` bytes.
fn shortest_chunk_for(size: u64) -> u64 {
    let mut shortest = SHORTEST_CHUNK;
    while size / shortest > MOST_CHUNKS {
        shortest *= CHUNK_GROWTH;
    }
    shortest
}

/// The shortest length of the chunk that starts at `offset` in a stream. Its size is not known, so
/// the chunks grow along the way.
fn shortest_chunk_at(offset: u64) -> u64 {
    let shortest = (offset + 1).next_power_of_two() / MOST_CHUNKS;
    shortest.clamp(SHORTEST_CHUNK, LARGEST_SHORTEST_IN_STREAM)
}

/// One digest for a whole list of chunks, by which two ends find out that they have the same.
#[doc(hidden)]
pub fn digest_of_list(chunks: &[Chunk]) -> Sha256 {
    let digests: Vec<u8> = chunks.iter().flat_map(|chunk| chunk.sha256.0).collect();
    Sha256::of(&digests)
}

/// Finds the chunks of one file. They do not depend on the portions in which its bytes arrive.
pub struct Chunker {
    /// The length of the shortest chunk in this file.
    shortest: u64,
    /// Where the open chunk starts, if this is a stream.
    stream_offset: Option<u64>,
    /// The bytes so far in the open chunk, which is the one whose end has not been found.
    open_len: u64,
    /// The gear hash of the open chunk.
    gear: u64,
    /// The digests of the chunks that ended in the last round, and then that of the open chunk. It
    /// is never empty. A digest cannot be finished until its round has run.
    streams: Vec<Sha256Stream>,
    /// The finished chunks that have not been taken.
    chunks: Vec<Chunk>,
}

/// A `Chunker` between two rounds, in a form that can be stored.
#[doc(hidden)]
#[derive(Clone, Serialize, Deserialize)]
pub struct ChunkerState {
    shortest: u64,
    gear: u64,
    /// The digest of the open chunk.
    open: StreamState,
    chunks: Vec<Chunk>,
}

impl Chunker {
    pub fn for_file_of(size: u64) -> Chunker {
        Chunker {
            shortest: shortest_chunk_for(size),
            stream_offset: None,
            open_len: 0,
            gear: 0,
            streams: vec![Sha256Stream::default()],
            chunks: Vec::new(),
        }
    }

    /// A chunker for a stream. Up to 2 GiB it cuts where one for a file does.
    #[doc(hidden)]
    pub fn for_stream() -> Chunker {
        Chunker {
            stream_offset: Some(0),
            ..Chunker::for_file_of(0)
        }
    }

    /// Whether this is a stream that is so long that no more of it is cut.
    #[doc(hidden)]
    pub fn is_exhausted(&self) -> bool {
        self.stream_offset >= Some(END_OF_STREAM_CHUNKS)
    }

    /// Cuts and hashes the file's next bytes by themselves.
    pub fn update(&mut self, bytes: &[u8]) {
        let mut round = Round::default();
        self.add_to(&mut round, bytes);
        round.run();
    }

    /// Cuts the file's next bytes, and leaves their hashing to `round`, which must then be run.
    pub fn add_to<'a>(&'a mut self, round: &mut Round<'a>, mut bytes: &'a [u8]) {
        self.finish_ended_chunks();

        let mut parts = Vec::new();
        while !self.is_exhausted()
            && let Some(cut) = self.find_cut(bytes)
        {
            parts.push(&bytes[..cut]);
            bytes = &bytes[cut..];
            self.open_next_chunk(self.open_len + cut as u64);
        }
        if self.is_exhausted() {
            bytes = &[];
        }
        parts.push(bytes);
        self.open_len += bytes.len() as u64;

        // The first part continues the chunk that was open, and each of the others starts one.
        self.streams.resize_with(parts.len(), Sha256Stream::default);
        for (stream, part) in self.streams.iter_mut().zip(parts) {
            round.add_sha256(stream, part);
        }
    }

    /// The chunks that have ended and have not been taken, in order.
    #[doc(hidden)]
    pub fn ended(&mut self) -> &[Chunk] {
        self.finish_ended_chunks();
        &self.chunks
    }

    /// Hands over the chunks that have ended since the last call, in order.
    pub fn take(&mut self) -> Vec<Chunk> {
        self.finish_ended_chunks();
        std::mem::take(&mut self.chunks)
    }

    /// Ends the file, and hands over the chunks that have not been taken.
    ///
    /// What follows the last cut is left out if it is shorter than the shortest chunk. A client can
    /// find out whether the server has a chunk, so a login that may not read could otherwise guess
    /// the few bytes of a short one.
    pub fn finish(mut self) -> Vec<Chunk> {
        if self.open_len >= self.shortest {
            // Opening another chunk ends this one.
            self.streams.push(Sha256Stream::default());
        }
        self.take()
    }

    /// Starts the chunk that follows one of `ended_len` bytes.
    fn open_next_chunk(&mut self, ended_len: u64) {
        self.open_len = 0;
        self.gear = 0;
        if let Some(offset) = &mut self.stream_offset {
            *offset += ended_len;
            self.shortest = shortest_chunk_at(*offset);
        }
    }

    /// How many of `bytes` belong to the open chunk, or `None` if it goes on after them.
    ///
    /// The search starts when the chunk has the shortest length. It ends the chunk on average a
    /// quarter of that length later, and at the latest at three times that length.
    fn find_cut(&mut self, bytes: &[u8]) -> Option<usize> {
        let longest = 3 * self.shortest;
        let threshold = u64::MAX / (self.shortest / 4);
        let start = self.bytes_until(self.shortest, bytes);
        let end = self.bytes_until(longest, bytes);

        // The loop works on a copy, which can stay in a register.
        let mut gear = self.gear;
        let found = bytes[start..end].iter().position(|&byte| {
            gear = (gear << 1).wrapping_add(GEAR_TABLE[usize::from(byte)]);
            gear < threshold
        });
        self.gear = gear;

        if let Some(offset) = found {
            return Some(start + offset + 1);
        }
        if self.open_len + end as u64 == longest {
            return Some(end);
        }
        None
    }

    /// How many of `bytes` the open chunk takes until it has the length `len`, or all of them.
    fn bytes_until(&self, len: u64, bytes: &[u8]) -> usize {
        let missing = len.saturating_sub(self.open_len);
        missing.min(bytes.len() as u64) as usize
    }

    /// Finishes the digests of all chunks but the open one, and moves those to `chunks`.
    fn finish_ended_chunks(&mut self) {
        let ended = self.streams.len() - 1;
        for stream in self.streams.drain(..ended) {
            self.chunks.push(Chunk {
                len: stream.size(),
                sha256: stream.finish(),
            });
        }
    }

    /// The state includes the chunks that have not been taken.
    #[doc(hidden)]
    pub fn state(&mut self) -> ChunkerState {
        self.finish_ended_chunks();
        ChunkerState {
            shortest: self.shortest,
            gear: self.gear,
            open: self.streams[0].save(),
            chunks: self.chunks.clone(),
        }
    }

    /// A chunker that goes on where the one that gave `state` stopped.
    #[doc(hidden)]
    pub fn resume(state: ChunkerState) -> Chunker {
        let open = Sha256Stream::resume(&state.open);
        Chunker {
            shortest: state.shortest,
            stream_offset: None,
            open_len: open.size(),
            gear: state.gear,
            streams: vec![open],
            chunks: state.chunks,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chunks(bytes: &[u8], step: usize) -> Vec<Chunk> {
        let mut chunker = Chunker::for_file_of(bytes.len() as u64);
        for part in bytes.chunks(step) {
            chunker.update(part);
        }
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
    fn a_stream_is_cut_as_a_file_is_until_its_chunks_grow() {
        let bytes = noise(6 << 20);
        let mut stream = Chunker::for_stream();
        stream.update(&bytes);
        assert_eq!(stream.finish(), chunks(&bytes, 70_001));

        let offsets = [0, (2 << 30) - 1, 2 << 30, 4 << 30, 500 << 30];
        let shortest = [256 << 10, 256 << 10, 512 << 10, 1 << 20, 8 << 20];
        assert_eq!(offsets.map(shortest_chunk_at), shortest);
    }

    #[test]
    fn the_end_of_a_huge_stream_has_no_chunks() {
        let mut stream = Chunker::for_stream();
        stream.stream_offset = Some(END_OF_STREAM_CHUNKS - 1);
        stream.update(&noise(6 << 20));
        assert!(stream.is_exhausted());
        assert_eq!(stream.finish().len(), 1);
    }

    #[test]
    fn a_short_tail_is_no_chunk() {
        assert_eq!(chunks(&noise(1000), 1000), []);
    }
}
