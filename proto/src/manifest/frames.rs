//! Decompresses a manifest frame by frame.
//!
//! A frame's checksum is at its end. An ordinary zstd reader hands out bytes before it gets there,
//! so a damaged frame would yield wrong entries first and an error later. This one holds back the
//! lines of a frame until all of it has been read.

use std::io::{self, BufRead, Read};

use zstd::stream::raw::{DParameter, Decoder, InBuffer, Operation, OutBuffer};

/// The most bytes that are held back. A larger frame is handed out in parts, to keep memory
/// bounded. Only a huge line, or another compressor, makes a frame so large.
const MOST_HELD_BACK: usize = 1 << 20;
/// A frame may refer back at most 2^23 bytes, which bounds the memory that it can make zstd take.
const LARGEST_WINDOW_LOG: u32 = 23;
/// The room that is made at the start of a frame. It is enough for all of an ordinary one.
const ROOM_FOR_FRAME: usize = 160 << 10;
/// The least room that zstd is given to go on with a frame.
const ROOM_TO_CONTINUE: usize = 4096;

/// Reads the lines in a sequence of zstd frames. It passes over skippable ones, such as the index.
pub(super) struct FrameReader<R> {
    input: R,
    decoder: Decoder<'static>,
    /// Whether the decoder has begun a frame and not reached its end.
    is_inside_frame: bool,
    /// The decompressed bytes of the current frame.
    lines: Vec<u8>,
    /// How many of those have been handed out.
    consumed: usize,
}

impl<R: BufRead> FrameReader<R> {
    /// `input` must be at the start of a frame.
    pub(super) fn new(input: R) -> io::Result<FrameReader<R>> {
        let mut decoder = Decoder::new()?;
        decoder.set_parameter(DParameter::WindowLogMax(LARGEST_WINDOW_LOG))?;
        Ok(FrameReader {
            input,
            decoder,
            is_inside_frame: false,
            lines: Vec::new(),
            consumed: 0,
        })
    }

    /// Decompresses the next frame into `lines`, which stays empty at the end of the input.
    fn decompress_frame(&mut self) -> io::Result<()> {
        while self.needs_more() {
            let mut input = InBuffer::around(self.input.fill_buf()?);
            let input_has_ended = input.src.is_empty();
            if input_has_ended && !self.is_inside_frame {
                break;
            }

            let len_before = self.lines.len();
            if len_before == 0 {
                self.lines.reserve(ROOM_FOR_FRAME);
            } else {
                self.lines.reserve(ROOM_TO_CONTINUE);
            }
            let mut output = OutBuffer::around_pos(&mut self.lines, len_before);
            let still_expected = self.decoder.run(&mut input, &mut output)?;
            self.is_inside_frame = still_expected != 0;

            // The decoder may have output left when the input ends. Once it has none, it is stuck.
            if input_has_ended && self.is_inside_frame && output.pos() == len_before {
                return Err(io::Error::new(
                    io::ErrorKind::UnexpectedEof,
                    "incomplete frame",
                ));
            }
            let used = input.pos();
            self.input.consume(used);
        }
        Ok(())
    }

    /// Whether there is nothing to hand out yet.
    fn needs_more(&self) -> bool {
        self.lines.is_empty() || (self.is_inside_frame && self.lines.len() < MOST_HELD_BACK)
    }
}

impl<R: BufRead> BufRead for FrameReader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed == self.lines.len() {
            self.lines.clear();
            self.consumed = 0;
            if let Err(error) = self.decompress_frame() {
                // A later call must not hand out what came of a damaged frame.
                self.lines.clear();
                return Err(error);
            }
        }
        Ok(&self.lines[self.consumed..])
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
    }
}

impl<R: BufRead> Read for FrameReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
