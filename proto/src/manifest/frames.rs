//! Decompresses a manifest frame by frame. A frame's checksum is at its end, so none of its lines is
//! handed out before all of it has been read.

use std::io::{self, BufRead, Read};

use zstd::stream::raw::{DParameter, Decoder, InBuffer, Operation, OutBuffer};

/// The most that is held back. Only a huge line, or another compressor, makes a frame so large.
const HELD: usize = 1 << 20;

pub(super) struct Frames<R> {
    input: R,
    decoder: Decoder<'static>,
    in_frame: bool,
    lines: Vec<u8>,
    consumed: usize,
}

impl<R: BufRead> Frames<R> {
    pub(super) fn new(input: R) -> io::Result<Frames<R>> {
        let mut decoder = Decoder::new()?;
        decoder.set_parameter(DParameter::WindowLogMax(23))?;
        Ok(Frames {
            input,
            decoder,
            in_frame: false,
            lines: Vec::new(),
            consumed: 0,
        })
    }

    /// Leaves `lines` empty at the end of the input.
    fn decode(&mut self) -> io::Result<()> {
        while self.lines.is_empty() || (self.in_frame && self.lines.len() < HELD) {
            let mut input = InBuffer::around(self.input.fill_buf()?);
            if input.src.is_empty() && !self.in_frame {
                break;
            }
            let before = self.lines.len();
            self.lines
                .reserve(if before == 0 { 160 << 10 } else { 4096 });
            let mut output = OutBuffer::around_pos(&mut self.lines, before);
            self.in_frame = self.decoder.run(&mut input, &mut output)? != 0;
            if input.src.is_empty() && self.in_frame && output.pos() == before {
                return Err(io::Error::new(
                    io::ErrorKind::UnexpectedEof,
                    "incomplete frame",
                ));
            }
            let read = input.pos();
            self.input.consume(read);
        }
        Ok(())
    }
}

impl<R: BufRead> BufRead for Frames<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed == self.lines.len() {
            self.lines.clear();
            self.consumed = 0;
            self.decode().inspect_err(|_| self.lines.clear())?;
        }
        Ok(&self.lines[self.consumed..])
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
    }
}

impl<R: BufRead> Read for Frames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
