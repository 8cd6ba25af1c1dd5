//! A deflate stream that does not compress (RFC 1951, section 3.2.4). Unlike a compressor's, its
//! length is known before its first byte, which a zip's local header needs.

/// The most content in one block.
const BLOCK: u64 = u16::MAX as u64;
const HEADER: u64 = 5;
/// The first byte of a block's header.
const MORE_FOLLOW: u8 = 0;
const LAST: u8 = 1;

pub(super) struct StoredBlocks {
    size: u64,
    /// Bytes of content that have been framed.
    done: u64,
    framed: Vec<u8>,
}

fn header(kind: u8, len: u16) -> [u8; HEADER as usize] {
    let [low, high] = len.to_le_bytes();
    [kind, low, high, !low, !high]
}

impl StoredBlocks {
    /// For content of exactly `size` bytes.
    pub(super) fn new(size: u64) -> StoredBlocks {
        StoredBlocks {
            size,
            done: 0,
            framed: Vec::new(),
        }
    }

    /// The length of the content, its headers, and the empty block that ends the stream.
    fn unpadded_len(&self) -> u64 {
        self.size + HEADER * (self.size.div_ceil(BLOCK) + 1)
    }

    pub(super) fn needs_zip64(&self) -> bool {
        self.unpadded_len() >= u32::MAX.into()
    }

    /// The stream's bytes for the next `piece` of the content.
    pub(super) fn frame(&mut self, mut piece: &[u8]) -> &[u8] {
        self.framed.clear();
        while !piece.is_empty() {
            let in_block = self.done % BLOCK;
            if in_block == 0 {
                let len = self.size.saturating_sub(self.done).min(BLOCK);
                self.framed.extend(header(MORE_FOLLOW, len as u16));
            }
            let (taken, rest) = piece.split_at(piece.len().min((BLOCK - in_block) as usize));
            self.framed.extend_from_slice(taken);
            self.done += taken.len() as u64;
            piece = rest;
        }
        &self.framed
    }

    /// The stream's last bytes. Readers disagree whether a length of exactly 2³² − 1 needs Zip64, so
    /// an empty block takes the stream past that.
    pub(super) fn end(&self) -> Vec<u8> {
        let mut end = Vec::new();
        if self.unpadded_len() == u64::from(u32::MAX) {
            end.extend(header(MORE_FOLLOW, 0));
        }
        end.extend(header(LAST, 0));
        end
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn the_stream_inflates_to_the_content_and_has_the_foreseen_length() {
        for size in [1, BLOCK - 1, BLOCK, BLOCK + 1, 3 * BLOCK, 300_000] {
            let content: Vec<u8> = (0..size).map(|at| (at % 251) as u8).collect();
            for piece_len in [1000, BLOCK as usize, 128 << 10] {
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
            let len = blocks.unpadded_len() - HEADER + blocks.end().len() as u64;
            assert_ne!(len, limit);
            assert_eq!(blocks.needs_zip64(), len > limit, "{size}");
        }
    }
}
