//! Reads and hashes what the cache cannot vouch for, many files side by side.

use std::cell::RefCell;
use std::io;

use hbackup_os_core::digest::{DigestState, Digested, FileHasher, Input, Resumption};
use hbackup_os_core::{Anchor, FileType, inode};
use hbackup_proto_core::{Entry, RelPath, chunk};

use super::open::{self, ATTEMPTS, EntryOpener, KEPT_CHANGING, OpenedEntry, ReadCheck, SourceFile};
use crate::cache::{FileVersion, HashCheckpoints, ListingItem};

/// A file that is being hashed, and its place among the entries that were asked for.
struct Hashing {
    index: usize,
    opened: SourceFile,
}

/// What came of an entry. An error ends the backup, and `None` is an entry that has vanished.
pub(super) type Outcome = io::Result<Option<ListingItem>>;

pub(super) struct Examiner<'a> {
    source: Anchor,
    opener: EntryOpener,
    hasher: FileHasher,
    checkpoints: &'a HashCheckpoints,
}

/// The version of a file whose `stat` would show any change.
fn settled_version(opened: &SourceFile) -> Option<FileVersion> {
    let size = inode::size(&opened.stat);
    let mtime = inode::mtime(&opened.stat);
    opened.stamp.is_trusted().then_some(FileVersion {
        stamp: opened.stamp,
        size,
        mtime,
    })
}

impl Resumption<Hashing> for HashCheckpoints {
    fn recall(&self, file: &Hashing) -> Option<DigestState> {
        self.get(&file.opened.path, settled_version(&file.opened)?)
    }

    fn remember(&self, file: &Hashing, state: DigestState) {
        if let Some(version) = settled_version(&file.opened) {
            self.put(&file.opened.path, version, state);
        }
    }

    fn persist(&self) {
        self.write();
    }
}

impl<'a> Examiner<'a> {
    pub(super) fn new(source: &Anchor, checkpoints: &'a HashCheckpoints) -> Examiner<'a> {
        let opener = EntryOpener::new(source);
        Examiner {
            source: source.clone(),
            opener,
            hasher: FileHasher::default(),
            checkpoints,
        }
    }

    /// The results are in the order of `entries`. `progress` hears of bytes, and ends the work with
    /// false.
    pub(super) fn examine(
        &mut self,
        entries: &[(&RelPath, FileType)],
        mut progress: impl FnMut(u64) -> bool,
    ) -> Vec<Outcome> {
        let outcomes: Vec<Outcome> = entries.iter().map(|_| Ok(None)).collect();
        let outcomes = RefCell::new(outcomes);
        let mut to_read: Vec<usize> = (0..entries.len()).collect();
        for _ in 0..ATTEMPTS {
            let inputs = std::mem::take(&mut to_read)
                .into_iter()
                .filter_map(|index| {
                    let (path, scanned) = entries[index];
                    outcomes.borrow_mut()[index] = match self.opener.open(path, scanned) {
                        Ok(OpenedEntry::File(opened, file)) => {
                            let size = opened.extent();
                            let chunked =
                                inode::size(&opened.stat) == size && size >= chunk::SMALLEST_FILE;
                            return Some(Input {
                                tag: Hashing { index, opened },
                                file,
                                size,
                                chunked,
                            });
                        }
                        Ok(OpenedEntry::Other(item)) => Ok(Some(item)),
                        Ok(OpenedEntry::Vanished) => Ok(None),
                        Err(error) => Err(error),
                    };
                    None
                });
            let done = |input: Input<Hashing>, digested: io::Result<Digested>| {
                let Hashing { index, opened } = input.tag;
                let (path, _) = entries[index];
                let verdict = digested.and_then(|Digested { content, chunks }| {
                    opened.judge(&self.source, &input.file, content, chunks)
                });
                outcomes.borrow_mut()[index] = match verdict {
                    Ok(ReadCheck::Consistent(item)) => Ok(Some(*item)),
                    Ok(ReadCheck::Rewritten) => {
                        to_read.push(index);
                        Ok(Some(ListingItem::unstamped(Entry::skipped(
                            path.clone(),
                            KEPT_CHANGING,
                        ))))
                    }
                    Err(error) => open::skipped(path, error).map(Some),
                };
            };
            self.hasher
                .run_resumably(inputs, self.checkpoints, &mut progress, done);
        }
        outcomes.into_inner()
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
        let entries = paths.each_ref().map(|path| (path, FileType::RegularFile));
        let checkpoints = HashCheckpoints::default();
        let mut examiner = Examiner::new(&Anchor::at(dir.path()).unwrap(), &checkpoints);
        let mut kinds = Vec::new();
        for outcome in examiner.examine(&entries, |_| true) {
            kinds.push(outcome.unwrap().map(|item| item.entry.kind.word()));
        }
        assert_eq!(kinds, [Some("fifo"), None, Some("symlink")]);
    }
}
