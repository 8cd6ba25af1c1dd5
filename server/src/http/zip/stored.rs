//! A deflate stream that does not compress (RFC 1951, section 3.2.4). Unlike a compressor's, its
//! length is known before its first byte, which a zip's local header needs.

/// The bytes of content in each block but the last. No block can hold more.
const BLOCK_SIZE: u64 = u16::MAX as u64;
const HEADER_SIZE: u64 = 5;

// The first byte of a block's header says whether it ends the stream.
const MORE_FOLLOW: u8 = 0;
const LAST: u8 = 1;

/// Cuts content into blocks, and puts a header before each.
pub(super) struct StoredBlocks {
    /// The size of all the content.
    size: u64,
    /// How much of the content `frame` has had.
    framed_bytes: u64,
    /// What `frame` returned last. Its room is used again.
    buffer: Vec<u8>,
}

/// The length comes twice, the second time with its bits inverted.
fn block_header(kind: u8, len: u16) -> [u8; HEADER_SIZE as usize] {
    let [low, high] = len.to_le_bytes();
    [kind, low, high, !low, !high]
}

impl StoredBlocks {
    /// For content of exactly `size` bytes.
    pub(super) fn new(size: u64) -> StoredBlocks {
        StoredBlocks {
            size,
            framed_bytes: 0,
            buffer: Vec::new(),
        }
    }

    /// The length of the content, its headers, and the empty block that ends the stream.
    fn unpadded_len(&self) -> u64 {
        self.size + HEADER_SIZE * (self.size.div_ceil(BLOCK_SIZE) + 1)
    }

    /// Whether the stream, with the padding of `end`, is too long for a size of 32 bits.
    pub(super) fn needs_zip64(&self) -> bool {
        self.unpadded_len() >= u32::MAX.into()
    }

    /// The stream's bytes for the next `piece` of the content, which may have any length.
    pub(super) fn frame(&mut self, mut piece: &[u8]) -> &[u8] {
        self.buffer.clear();
        while !piece.is_empty() {
            let in_block = self.framed_bytes % BLOCK_SIZE;
            if in_block == 0 {
                let len = self.size.saturating_sub(self.framed_bytes).min(BLOCK_SIZE);
                self.buffer.extend(block_header(MORE_FOLLOW, len as u16));
            }
            let room = (BLOCK_SIZE - in_block) as usize;
            let (taken, rest) = piece.split_at(piece.len().min(room));
            self.buffer.extend_from_slice(taken);
            self.framed_bytes += taken.len() as u64;
            piece = rest;
        }
        &self.buffer
    }

    /// The stream's last bytes. Readers disagree whether a length of exactly 2³² − 1 needs Zip64,
    /// so an empty block takes the stream past that.
    pub(super) fn end(&self) -> Vec<u8> {
        let mut end = Vec::new();
        if self.unpadded_len() == u64::from(u32::MAX) {
            end.extend(block_header(MORE_FOLLOW, 0));
        }
        end.extend(block_header(LAST, 0));
        end
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn the_stream_inflates_to_the_content_and_has_the_foreseen_length() {
        for size in [
            1,
            BLOCK_SIZE - 1,
            BLOCK_SIZE,
            BLOCK_SIZE + 1,
            3 * BLOCK_SIZE,
            300_000,
        ] {
            let content: Vec<u8> = (0..size).map(|at| (at % 251) as u8).collect();
            for piece_len in [1000, BLOCK_SIZE as usize, 128 << 10] {
                let mut blocks = StoredBlocks::new(size);
                let mut stream = Vec::new();
                for piece in content.chunks(piece_len) {
                    stream.extend(blocks.frame(piece));
                }
                stream.extend(blocks.end());
                assert_eq!(stream.len() as u64, blocks.unpadded_len());
                let mut inflated = Vec::new();
                flate2::read::DeflateDecoder::new(&stream[..])
                    .read_to_end(&mut inflated)
                    .unwrap();
                assert!(inflated == content, "{size} bytes in pieces of {piece_len}");
            }
        }
    }

    #[test]
    fn zip64_is_used_exactly_where_the_stream_passes_32_bits() {
        assert!(!StoredBlocks::new(3900 << 20).needs_zip64());
        let limit = u64::from(u32::MAX);
        for size in limit - 400_000..limit + 10 {
            let blocks = StoredBlocks::new(size);
            let len = blocks.unpadded_len() - HEADER_SIZE + blocks.end().len() as u64;
            assert_ne!(len, limit);
            assert_eq!(blocks.needs_zip64(), len > limit, "{size}");
        }
    }
}
