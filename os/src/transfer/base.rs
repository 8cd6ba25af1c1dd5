//! The earlier version of a file, from which a receiver takes the chunks that a sender names.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::ops::Range;

use hbackup_proto::Sha256;
use hbackup_proto::chunk::Cutter;
use hbackup_proto::hash::Hasher;

use crate::digest::read_range;
use crate::{Output, node};

/// Adjacent chunks are written together, up to this many bytes.
const RUN: u64 = 8 << 20;
/// XFS and Btrfs, by their `statfs` numbers.
const SHARING: [u32; 2] = [0x5846_5342, 0x9123_683e];

pub(super) struct Base {
    file: File,
    size: u64,
    shares_blocks: bool,
    /// The file is cut only as far as needed to find the chunks that are named.
    cutter: Option<Cutter>,
    cut_bytes: u64,
    chunks: HashMap<Sha256, Range<u64>>,
    indexed: (usize, u64),
    /// Bytes that are hashed and not yet written.
    run: Range<u64>,
}

impl Base {
    pub(super) fn new(file: File) -> io::Result<Base> {
        let size = node::size(&node::stat(&file)?);
        Ok(Base {
            shares_blocks: SHARING.contains(&(rustix::fs::fstatfs(&file)?.f_type as u32)),
            file,
            size,
            cutter: Some(Cutter::for_file_of(size)),
            cut_bytes: 0,
            chunks: HashMap::new(),
            indexed: (0, 0),
            run: 0..0,
        })
    }

    /// Where the chunk is. One that cannot be read counts as missing.
    pub(super) fn find(&mut self, sha256: &Sha256) -> Option<Range<u64>> {
        while !self.chunks.contains_key(sha256) {
            let mut cutter = self.cutter.take()?;
            let end = self.size.min(self.cut_bytes + (1 << 20));
            read_range(&self.file, self.cut_bytes..end, |bytes| cutter.update(bytes)).ok()?;
            self.cut_bytes = end;
            let fresh = if end == self.size {
                cutter.finish().split_off(self.indexed.0)
            } else {
                self.cutter.insert(cutter).chunks()[self.indexed.0..].to_vec()
            };
            for chunk in fresh {
                let start = self.indexed.1;
                self.chunks.insert(chunk.sha256, start..start + chunk.len);
                self.indexed = (self.indexed.0 + 1, start + chunk.len);
            }
        }
        self.chunks.get(sha256).cloned()
    }

    /// Continues the new file with `range`. `flush` must come before anything else is written.
    pub(super) fn take(
        &mut self,
        range: Range<u64>,
        hasher: &mut Hasher,
        to: &mut Output,
    ) -> io::Result<()> {
        if range.start != self.run.end || self.run.end - self.run.start >= RUN {
            self.flush(to)?;
            self.run.start = range.start;
        }
        self.run.end = range.end;
        read_range(&self.file, range, |bytes| hasher.update(bytes))
    }

    pub(super) fn flush(&mut self, to: &mut Output) -> io::Result<()> {
        let run = std::mem::take(&mut self.run);
        if self.shares_blocks { to.share(&self.file, run) } else { to.copy(&self.file, run) }
    }
}
