//! Reads a batch of entries. Its files are hashed side by side, which is much faster than
//! one after the other, and each that is rewritten meanwhile is read again.

use std::cell::RefCell;
use std::io;

use hbackup_os_core::digest::{
    DigestState, Digested, FileHasher, HashedStretch, Input, Resumption,
};
use hbackup_os_core::{Anchor, FileType};
use hbackup_proto_core::RelPath;

use super::file::{MOST_READS, ReadCheck, SourceFile};
use super::follow::{NewFollower, ReadFollower, Reading};
use super::open::{EntryOpener, OpenedEntry};
use super::skip::{KEPT_CHANGING, skip_unreadable};
use crate::cache::{HashCheckpoints, ListingItem};

/// An entry that the scan has found, and that must be read.
#[derive(Clone, Copy)]
pub(super) struct EntryToRead<'a> {
    pub(super) path: &'a RelPath,
    /// Its type when it was scanned.
    pub(super) kind: FileType,
}

/// The item of an entry that was read, or `None` if it has vanished. An entry that cannot be read
/// has a skipped item. An error is a fault of this process, and ends the backup.
pub(super) type EntryRead = io::Result<Option<ListingItem>>;

/// Reads batches of entries on one thread.
pub(super) struct EntryHasher<'a> {
    source: Anchor,
    opener: EntryOpener,
    hasher: FileHasher,
    checkpoints: &'a HashCheckpoints,
    cuts_chunks: bool,
    follower: Option<Box<dyn ReadFollower + 'a>>,
}

/// A file that is being hashed.
struct FileInBatch {
    /// Its place among the entries that were asked for.
    index: usize,
    opened: SourceFile,
}

impl<'a> EntryHasher<'a> {
    pub(super) fn new(source: &Anchor, checkpoints: &'a HashCheckpoints) -> EntryHasher<'a> {
        EntryHasher {
            source: source.clone(),
            opener: EntryOpener::new(source),
            hasher: FileHasher::default(),
            checkpoints,
            cuts_chunks: true,
            follower: None,
        }
    }

    /// Has it read as `reading` says.
    pub(super) fn reading(mut self, reading: Reading<'a>) -> EntryHasher<'a> {
        self.cuts_chunks = reading.cuts_chunks;
        self.follower = reading.followers.map(NewFollower::new_follower);
        self
    }

    /// Reads `entries`, and returns one result for each, in the same order.
    ///
    /// `progress` is told how many more bytes have been hashed, and returns whether to go on. Once
    /// it has said no, the results are of no use: files that were not reached seem to have
    /// vanished.
    pub(super) fn read_all(
        &mut self,
        entries: &[EntryToRead<'_>],
        mut progress: impl FnMut(u64) -> bool,
    ) -> Vec<EntryRead> {
        let mut results: Vec<EntryRead> = entries.iter().map(|_| Ok(None)).collect();
        let mut unread: Vec<usize> = (0..entries.len()).collect();
        unread = self.read_once(entries, unread, &mut results, &mut progress);

        // A file that is being rewritten is not worth following again.
        let mut follower = self.follower.take();
        if let Some(follower) = &mut follower {
            follower.end_batch();
        }
        for _ in 1..MOST_READS {
            unread = self.read_once(entries, unread, &mut results, &mut progress);
        }
        self.follower = follower;
        results
    }

    /// Reads a single entry.
    pub(super) fn read_one(&mut self, entry: EntryToRead<'_>) -> EntryRead {
        let mut results = self.read_all(&[entry], |_| true);
        results.pop().unwrap_or(Ok(None))
    }

    /// Reads the entries with these indices, and puts their results at the same indices. Returns
    /// the indices of the files that were rewritten meanwhile.
    fn read_once(
        &mut self,
        entries: &[EntryToRead<'_>],
        indices: Vec<usize>,
        results: &mut [EntryRead],
        progress: impl FnMut(u64) -> bool,
    ) -> Vec<usize> {
        // The hasher calls the closures below in turn, and they share these two.
        let results = RefCell::new(results);
        let follower = RefCell::new(&mut self.follower);
        let mut rewritten = Vec::new();

        // Each file is opened only when the hasher has room for it, so few are open at a time.
        let files = indices.into_iter().filter_map(|index| {
            let entry = entries[index];
            results.borrow_mut()[index] = match self.opener.open(entry.path, entry.kind) {
                Ok(OpenedEntry::File(opened, file)) => {
                    return Some(Input {
                        file,
                        size: opened.bytes_to_read(),
                        chunked: self.cuts_chunks && opened.can_be_chunked(),
                        tag: FileInBatch { index, opened },
                    });
                }
                Ok(OpenedEntry::Other(item)) => Ok(Some(item)),
                Ok(OpenedEntry::Vanished) => Ok(None),
                Err(error) => Err(error),
            };
            None
        });
        let show_stretch = |file: &FileInBatch, stretch: HashedStretch<'_>| {
            if let Some(follower) = follower.borrow_mut().as_mut() {
                follower.take_stretch(file.index, &file.opened, stretch);
            }
        };
        let finish_file = |input: Input<FileInBatch>, digested: io::Result<Digested>| {
            let FileInBatch { index, opened } = input.tag;
            let path = entries[index].path;
            let checked = digested.and_then(|Digested { content, chunks }| {
                opened.check_read(&self.source, &input.file, content, chunks)
            });
            if let Some(follower) = follower.borrow_mut().as_mut() {
                let item = match &checked {
                    Ok(ReadCheck::Consistent(item)) => Some(&**item),
                    Ok(ReadCheck::Rewritten) | Err(_) => None,
                };
                follower.end_file(index, &input.file, item);
            }
            results.borrow_mut()[index] = match checked {
                Ok(ReadCheck::Consistent(item)) => Ok(Some(*item)),
                Ok(ReadCheck::Rewritten) => {
                    rewritten.push(index);
                    // This result stands unless a later read does better.
                    Ok(Some(ListingItem::skipped(path.clone(), KEPT_CHANGING)))
                }
                Err(error) => skip_unreadable(path, error).map(Some),
            };
        };
        self.hasher
            .run_resumably(files, self.checkpoints, progress, show_stretch, finish_file);
        rewritten
    }
}

/// A file has checkpoints only if `stat` would show any change to it.
impl Resumption<FileInBatch> for HashCheckpoints {
    fn recall(&self, file: &FileInBatch) -> Option<DigestState> {
        let version = file.opened.trusted_version()?;
        self.get(&file.opened.path, version)
    }

    fn remember(&self, file: &FileInBatch, state: DigestState) {
        if let Some(version) = file.opened.trusted_version() {
            self.put(&file.opened.path, version, state);
        }
    }

    fn persist(&self) {
        self.save();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_has_become_a_fifo_or_a_symlink_is_taken_as_that() {
        let dir = tempfile::tempdir().unwrap();
        nix::unistd::mkfifo(&dir.path().join("fifo"), nix::sys::stat::Mode::S_IRWXU).unwrap();
        std::os::unix::fs::symlink("/etc/passwd", dir.path().join("link")).unwrap();
        let paths = ["fifo", "gone", "link"].map(|name| RelPath::new(name).unwrap());
        let entries = paths.each_ref().map(|path| EntryToRead {
            path,
            kind: FileType::RegularFile,
        });
        let checkpoints = HashCheckpoints::default();
        let mut hasher = EntryHasher::new(&Anchor::at(dir.path()).unwrap(), &checkpoints);
        let mut kinds = Vec::new();
        for result in hasher.read_all(&entries, |_| true) {
            kinds.push(result.unwrap().map(|item| item.entry.kind.word()));
        }
        assert_eq!(kinds, [Some("fifo"), None, Some("symlink")]);
    }
}
