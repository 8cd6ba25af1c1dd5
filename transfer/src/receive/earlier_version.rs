//! The earlier version of a file, from which a receiver takes the chunks that a sender names.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use crossbeam_channel::{Receiver, Sender, bounded};
use hbackup_hash::Hasher;
use hbackup_proto_core::Sha256;
use hbackup_proto_core::chunk::{Chunk, Chunker};

use hbackup_os_core::digest::read_at;
use hbackup_os_core::{FileWriter, inode};

/// Adjacent chunks are shared together, up to this many bytes.
const RUN: u64 = 8 << 20;
/// XFS and Btrfs, by their `statfs` numbers.
const SHARING: [u32; 2] = [0x5846_5342, 0x9123_683e];
/// Bytes that are read at a time. Each open file has two such buffers.
const STRETCH: usize = 256 << 10;

pub(super) struct Base {
    file: File,
    shares_blocks: bool,
    /// A thread cuts the file, a little ahead of the chunks that are named.
    cut: Receiver<Vec<Chunk>>,
    chunks: HashMap<Sha256, Range<u64>>,
    /// Where the last of `chunks` ends.
    indexed: u64,
    /// Bytes that are hashed and not yet shared.
    run: Range<u64>,
}

/// It ends where the file cannot be read, or once nobody listens.
fn cut(file: &File, size: u64, found: &Sender<Vec<Chunk>>) -> Option<()> {
    let (mut chunker, mut buffer) = (Chunker::for_file_of(size), vec![0; STRETCH]);
    for start in (0..size).step_by(STRETCH) {
        let read = read_at(file, &mut buffer, start).ok()?;
        chunker.update(&buffer[..read]);
        found.send(chunker.take()).ok()?;
    }
    found.send(chunker.finish()).ok()
}

impl Base {
    pub(super) fn new(file: File) -> io::Result<Base> {
        let (size, theirs) = (inode::size(&inode::stat(&file)?), file.try_clone()?);
        let (found, chunks) = bounded(64);
        std::thread::Builder::new().spawn(move || cut(&theirs, size, &found))?;
        Ok(Base {
            shares_blocks: SHARING.contains(&(rustix::fs::fstatfs(&file)?.f_type as u32)),
            file,
            cut: chunks,
            chunks: HashMap::new(),
            indexed: 0,
            run: 0..0,
        })
    }

    /// Where the chunk is. One that cannot be read counts as missing.
    pub(super) fn find(&mut self, sha256: &Sha256) -> Option<Range<u64>> {
        while !self.chunks.contains_key(sha256) {
            for chunk in self.cut.recv().ok()? {
                self.chunks
                    .insert(chunk.sha256, self.indexed..self.indexed + chunk.len);
                self.indexed += chunk.len;
            }
        }
        self.chunks.get(sha256).cloned()
    }

    /// Continues the new file with `range`. `flush` must come before anything else is written.
    pub(super) fn take(
        &mut self,
        range: Range<u64>,
        hasher: &mut Hasher,
        to: &mut FileWriter,
    ) -> io::Result<()> {
        if self.shares_blocks {
            if range.start != self.run.end || self.run.end - self.run.start >= RUN {
                self.flush(to)?;
                self.run.start = range.start;
            }
            self.run.end = range.end;
        }
        let mut buffer = vec![0; STRETCH];
        for start in range.clone().step_by(STRETCH) {
            let bytes = &mut buffer[..(range.end - start).min(STRETCH as u64) as usize];
            self.file.read_exact_at(bytes, start)?;
            hasher.update(bytes);
            if !self.shares_blocks {
                to.write(bytes)?;
            }
        }
        Ok(())
    }

    pub(super) fn flush(&mut self, to: &mut FileWriter) -> io::Result<()> {
        to.reflink(&self.file, std::mem::take(&mut self.run))
    }
}
