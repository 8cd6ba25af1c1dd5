//! The earlier version of a file, from which a receiver takes the chunks that a sender names.
//!
//! A sender names a chunk by its SHA-256 alone. No list of chunks is stored, so the receiver cuts
//! the earlier version itself, by the same rule, to find out where each one is.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use crossbeam_channel::{Receiver, Sender, bounded};
use hbackup_hash::Hasher;
use hbackup_os_core::filesystem::FileSystem;
use hbackup_os_core::read::read_at;
use hbackup_os_core::{FileWriter, inode};
use hbackup_proto_core::Sha256;
use hbackup_proto_core::chunk::{self, Chunk, Chunker};

/// How many bytes are read at a time. Each open file has two buffers of this size.
const STRETCH: usize = 256 << 10;
/// How many stretches the cutting may be ahead of the chunks that have been named.
const MOST_STRETCHES_AHEAD: usize = 64;
/// Adjacent chunks are cloned together, until they come to this many bytes.
const LONGEST_CLONE: u64 = 8 << 20;

/// A file in the store, and where its chunks are.
pub struct EarlierVersion {
    file: File,
    /// Whether the new file can use this one's blocks, in place of copies of them.
    can_clone: bool,
    /// The chunks, in order, as a thread cuts them.
    newly_cut: Receiver<Vec<Chunk>>,
    /// Where each chunk is that has been taken from `newly_cut`.
    chunks: HashMap<Sha256, Range<u64>>,
    /// Where the last of those ends.
    indexed_to: u64,
    /// The adjacent chunks that have been hashed for the new file, and not yet cloned into it.
    held_back: Range<u64>,
}

impl EarlierVersion {
    /// Starts a thread that cuts `file`. It ends by itself once this is dropped.
    pub(crate) fn new(file: File) -> io::Result<EarlierVersion> {
        let size = inode::size(&inode::stat(&file)?);
        EarlierVersion::start_cutting(file, Chunker::for_file_of(size))
    }

    /// Cuts all of `file` as a stream is cut. It returns `None` unless the list of its chunks has
    /// the digest `expected`, or once `is_stopped` says so.
    ///
    /// A stream cannot be sent again, so its sender must be sure of every chunk beforehand.
    pub fn of_stream(
        file: File,
        expected: Sha256,
        is_stopped: impl Fn() -> bool,
    ) -> io::Result<Option<EarlierVersion>> {
        let mut earlier = EarlierVersion::start_cutting(file, Chunker::for_stream())?;
        let mut all = Vec::new();
        while let Ok(chunks) = earlier.newly_cut.recv() {
            if is_stopped() {
                return Ok(None);
            }
            earlier.index(&chunks);
            all.extend(chunks);
        }
        Ok((chunk::digest_of_list(&all) == expected).then_some(earlier))
    }

    fn start_cutting(file: File, chunker: Chunker) -> io::Result<EarlierVersion> {
        let file_to_cut = file.try_clone()?;
        let (found, newly_cut) = bounded(MOST_STRETCHES_AHEAD);
        std::thread::Builder::new()
            .spawn(move || cut_into_chunks(&file_to_cut, chunker, &found))?;
        let can_clone = FileSystem::of(&file)?.shares_blocks();
        Ok(EarlierVersion {
            file,
            can_clone,
            newly_cut,
            chunks: HashMap::new(),
            indexed_to: 0,
            held_back: 0..0,
        })
    }

    /// Where the chunk with this digest is. It waits until the cutting has come that far. A chunk
    /// that cannot be read counts as missing.
    pub(crate) fn find(&mut self, sha256: &Sha256) -> Option<Range<u64>> {
        while !self.chunks.contains_key(sha256) {
            let chunks = self.newly_cut.recv().ok()?;
            self.index(&chunks);
        }
        self.chunks.get(sha256).cloned()
    }

    /// Notes where the next chunks are.
    fn index(&mut self, chunks: &[Chunk]) {
        for chunk in chunks {
            let end = self.indexed_to + chunk.len;
            self.chunks.insert(chunk.sha256, self.indexed_to..end);
            self.indexed_to = end;
        }
    }

    /// Continues the new file with `range` of this one, and has `hasher` take those bytes.
    ///
    /// The writing may be put off, so `write_held_back` must be called before anything else is
    /// written to the new file, and before it is finished.
    pub(crate) fn append(
        &mut self,
        range: Range<u64>,
        hasher: &mut Hasher,
        writer: &mut FileWriter,
    ) -> io::Result<()> {
        if self.can_clone {
            self.hold_back(&range, writer)?;
        }
        // Even what is cloned must be read, since the new file's digests cover every byte.
        let mut buffer = vec![0; STRETCH];
        for start in range.clone().step_by(STRETCH) {
            let len = (range.end - start).min(STRETCH as u64) as usize;
            let bytes = &mut buffer[..len];
            self.file.read_exact_at(bytes, start)?;
            hasher.update(bytes);
            if !self.can_clone {
                writer.write(bytes)?;
            }
        }
        Ok(())
    }

    /// Adds `range` to what is cloned later. Only whole blocks can be cloned, and chunks end
    /// anywhere, so one long range saves more space than its chunks would one by one.
    fn hold_back(&mut self, range: &Range<u64>, writer: &mut FileWriter) -> io::Result<()> {
        let is_adjacent = range.start == self.held_back.end;
        let held_bytes = self.held_back.end - self.held_back.start;
        if !is_adjacent || held_bytes >= LONGEST_CLONE {
            self.write_held_back(writer)?;
            self.held_back.start = range.start;
        }
        self.held_back.end = range.end;
        Ok(())
    }

    /// Writes the chunks that `append` has put off. If there are none, it does nothing.
    pub(crate) fn write_held_back(&mut self, writer: &mut FileWriter) -> io::Result<()> {
        let range = std::mem::take(&mut self.held_back);
        writer.reflink(&self.file, range)
    }
}

/// Sends the chunks of `file` to `found`. It ends early where the file cannot be read, or once
/// nobody takes them.
fn cut_into_chunks(file: &File, mut chunker: Chunker, found: &Sender<Vec<Chunk>>) {
    let mut buffer = vec![0; STRETCH];
    let mut offset = 0;
    while !chunker.is_exhausted() {
        let Ok(read) = read_at(file, &mut buffer, offset) else {
            return;
        };
        if read == 0 {
            break;
        }
        offset += read as u64;
        chunker.update(&buffer[..read]);
        if found.send(chunker.take()).is_err() {
            return;
        }
    }
    found.send(chunker.finish()).ok();
}
