//! The third stage of a listing: reads the entries that the cache cannot vouch for. It runs on
//! several threads, each of which takes a batch of entries at a time.

use hbackup_os_core::{Context, Stat, inode};
use hbackup_proto_core::{Entry, Kind, RelPath};

use super::attributes;
use super::follow::Reading;
use super::hash::{EntryHasher, EntryToRead};
use super::observer::ListingObserver;
use super::plan::{EntryTask, PlannedEntry};
use super::root::Source;
use crate::cache::{HashCheckpoints, ListingItem, Stamp};
use crate::{Error, Result};

/// An entry on its way from the threads that examine it to the listing.
pub(super) struct ExaminedEntry {
    pub(super) outcome: ExamineOutcome,
    /// If its inode has several names, the first of them that the scan found.
    pub(super) first_name: Option<RelPath>,
}

pub(super) enum ExamineOutcome {
    /// Its item is known.
    Ready(ListingItem),
    /// It was read because its stamp was in doubt, and proved to be just what the cache had.
    ReadInVain(ListingItem),
    Vanished(RelPath),
    /// It is a further name of an inode. Another thread may be reading the first, so this is left
    /// to the stage that sees all entries in order.
    FurtherName(RelPath, Stat),
    /// It must be reported as missing, with this reason.
    Nameless(RelPath, String),
}

/// One thread of this stage.
pub(super) struct Examiner<'a> {
    source: &'a Source,
    observer: &'a dyn ListingObserver,
    hasher: EntryHasher<'a>,
}

impl<'a> Examiner<'a> {
    pub(super) fn new(
        source: &'a Source,
        checkpoints: &'a HashCheckpoints,
        reading: Reading<'a>,
        observer: &'a dyn ListingObserver,
    ) -> Examiner<'a> {
        Examiner {
            source,
            observer,
            hasher: EntryHasher::new(&source.anchor, checkpoints).reading(reading),
        }
    }

    /// Reads those entries of a batch that need it, and passes all of them on in the same order.
    pub(super) fn examine(&mut self, batch: Vec<PlannedEntry>) -> Result<Vec<ExaminedEntry>> {
        let to_read = entries_to_read(&batch);
        let results = self.hasher.read_all(&to_read, |bytes| {
            self.observer.hashed(bytes);
            !self.observer.is_cancelled()
        });
        // If the hashing was stopped, the files that it did not reach must not pass for vanished.
        if self.observer.is_cancelled() {
            return Err(Error::Interrupted);
        }

        let mut results = results.into_iter();
        let mut examined = Vec::with_capacity(batch.len());
        for planned in batch {
            let mut first_name = planned.first_name;
            let outcome = match planned.task {
                EntryTask::Done(item) => ExamineOutcome::Ready(item),
                EntryTask::FurtherName(path, stat) => ExamineOutcome::FurtherName(path, stat),
                EntryTask::Nameless(path, why) => ExamineOutcome::Nameless(path, why),
                EntryTask::Read {
                    path,
                    stat,
                    doubted,
                } => {
                    let read = match results.next().unwrap_or(Ok(None)) {
                        Ok(read) => read,
                        // The path is formatted only for an error, since that allocates.
                        failed => failed.doing("read", self.source.show(&path))?,
                    };
                    // If another file has taken this name, the other names are not that file's.
                    if read.as_ref().is_some_and(|item| !item.has_inode_of(&stat)) {
                        first_name = None;
                    }
                    outcome_of_read(path, &stat, doubted, read)
                }
            };
            examined.push(ExaminedEntry {
                outcome,
                first_name,
            });
        }
        Ok(examined)
    }
}

fn entries_to_read(batch: &[PlannedEntry]) -> Vec<EntryToRead<'_>> {
    let mut entries = Vec::new();
    for planned in batch {
        if let EntryTask::Read { path, stat, .. } = &planned.task {
            let kind = inode::kind(stat);
            entries.push(EntryToRead { path, kind });
        }
    }
    entries
}

/// What becomes of an entry that was read. `read` is `None` if it had vanished.
fn outcome_of_read(
    path: RelPath,
    scanned: &Stat,
    doubted: Option<Box<Entry>>,
    read: Option<ListingItem>,
) -> ExamineOutcome {
    if inode::kind(scanned).is_dir() {
        return ExamineOutcome::Ready(directory_item(path, scanned, read));
    }
    let Some(item) = read else {
        return ExamineOutcome::Vanished(path);
    };
    if doubted.is_some_and(|cached| is_same_file(&cached, &item.entry)) {
        ExamineOutcome::ReadInVain(item)
    } else {
        ExamineOutcome::Ready(item)
    }
}

/// The item for what the scan found to be a directory. The entries that it found in there need a
/// directory above them. So if this one has gone or cannot be read, it is listed as it was scanned.
fn directory_item(path: RelPath, scanned: &Stat, read: Option<ListingItem>) -> ListingItem {
    let mut meta = inode::meta(scanned);
    if let Some(item) = read {
        if item.entry.is_dir() {
            return item;
        }
        // The scan's `stat` gives all of a directory but its extended attributes.
        if let Kind::Skipped { reason } = item.entry.kind {
            meta.xattrs.push(attributes::missing_because(reason));
        }
    }
    ListingItem {
        entry: Entry::new(path, Kind::Dir, meta),
        stamp: Some(Stamp::of(scanned).untrusted()),
        read_from: None,
        chunks: Vec::new(),
    }
}

/// Whether a file has the same content as before, and shows no other reason for a new ctime.
fn is_same_file(old: &Entry, new: &Entry) -> bool {
    old.content().is_some()
        && old.content() == new.content()
        && old.meta.mode == new.meta.mode
        && old.meta.uid == new.meta.uid
        && old.meta.xattr_bytes() == new.meta.xattr_bytes()
}
