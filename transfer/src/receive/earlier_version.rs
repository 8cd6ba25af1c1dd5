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
use hbackup_proto_core::chunk::{Chunk, Chunker};

/// How many bytes are read at a time. Each open file has two buffers of this size.
const STRETCH: usize = 256 << 10;
/// How many stretches the cutting may be ahead of the chunks that have been named.
const MOST_STRETCHES_AHEAD: usize = 64;
/// Adjacent chunks are cloned together, until they come to this many bytes.
const LONGEST_CLONE: u64 = 8 << 20;

pub(super) struct EarlierVersion {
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
    pub(super) fn new(file: File) -> io::Result<EarlierVersion> {
        let size = inode::size(&inode::stat(&file)?);
        let file_to_cut = file.try_clone()?;
        let (found, newly_cut) = bounded(MOST_STRETCHES_AHEAD);
        std::thread::Builder::new().spawn(move || cut_into_chunks(&file_to_cut, size, &found))?;
        let can_clone = matches!(FileSystem::of(&file)?, FileSystem::Xfs | FileSystem::Btrfs);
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
    pub(super) fn find(&mut self, sha256: &Sha256) -> Option<Range<u64>> {
        while !self.chunks.contains_key(sha256) {
            for chunk in self.newly_cut.recv().ok()? {
                let end = self.indexed_to + chunk.len;
                self.chunks.insert(chunk.sha256, self.indexed_to..end);
                self.indexed_to = end;
            }
        }
        self.chunks.get(sha256).cloned()
    }

    /// Continues the new file with `range` of this one, and has `hasher` take those bytes.
    ///
    /// The writing may be put off, so `write_held_back` must be called before anything else is
    /// written to the new file, and before it is finished.
    pub(super) fn append(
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
    pub(super) fn write_held_back(&mut self, writer: &mut FileWriter) -> io::Result<()> {
        let range = std::mem::take(&mut self.held_back);
        writer.reflink(&self.file, range)
    }
}

/// Sends the chunks of `file` to `found`. It ends early where the file cannot be read, or once
/// nobody takes them.
fn cut_into_chunks(file: &File, size: u64, found: &Sender<Vec<Chunk>>) {
    let mut chunker = Chunker::for_file_of(size);
    let mut buffer = vec![0; STRETCH];
    for start in (0..size).step_by(STRETCH) {
        let Ok(read) = read_at(file, &mut buffer, start) else {
            return;
        };
        chunker.update(&buffer[..read]);
        if found.send(chunker.take()).is_err() {
            return;
        }
    }
    found.send(chunker.finish()).ok();
}
