//! The tree that a restore is writing, as all of its threads and steps see it.

use std::collections::HashSet;

use hbackup_os_core::volumes::Volumes;
use hbackup_os_core::{Anchor, Scratch, Sorted, Sorter};
use hbackup_proto_core::{Entry, RelPath};
use parking_lot::Mutex;

use super::metadata::MetadataWriter;
use super::options::RestoreOptions;
use super::outcome::RestoreOutcome;
use super::suspects::SuspectFiles;
use crate::Result;

/// Where a restore writes and how, and what it has not been able to write.
pub(super) struct RestoreTarget<'a> {
    /// The place of the backup's top. Every path is reached from here, and through no symlink.
    pub(super) anchor: Anchor,
    pub(super) options: &'a RestoreOptions,
    pub(super) outcome: &'a RestoreOutcome,
    pub(super) metadata: MetadataWriter<'a>,
    /// The file systems that have been written to, all of which are flushed at the end.
    pub(super) volumes: Volumes,
    pub(super) suspects: SuspectFiles,
    /// The entries that could not be restored.
    missing: Mutex<Sorter<RelPath>>,
    /// Those of them that have further names, which must not be linked to whatever is at that path.
    missing_with_links: Mutex<HashSet<RelPath>>,
}

impl<'a> RestoreTarget<'a> {
    pub(super) fn new(
        anchor: Anchor,
        options: &'a RestoreOptions,
        outcome: &'a RestoreOutcome,
    ) -> RestoreTarget<'a> {
        RestoreTarget {
            anchor,
            options,
            outcome,
            metadata: MetadataWriter::new(options, outcome),
            volumes: Volumes::default(),
            suspects: SuspectFiles::default(),
            missing: Mutex::new(Sorter::new(Scratch::Anywhere)),
            missing_with_links: Mutex::default(),
        }
    }

    /// Notes that `entry` could not be restored. It does not tell the user.
    pub(super) fn note_missing(&self, entry: &Entry) -> Result<()> {
        if entry.hardlink.is_some() {
            self.missing_with_links.lock().insert(entry.path.clone());
        }
        self.missing.lock().push(entry.path.clone())?;
        Ok(())
    }

    /// Whether any entry with several names could not be restored.
    pub(super) fn lacks_any_linked_file(&self) -> bool {
        !self.missing_with_links.lock().is_empty()
    }

    /// Whether `path`, which is one of an entry's several names, could not be restored.
    pub(super) fn lacks_linked_file(&self, path: &RelPath) -> bool {
        self.missing_with_links.lock().contains(path)
    }

    /// The paths of all that could not be restored, in the order of a listing.
    pub(super) fn into_missing_paths(self) -> Result<Sorted<RelPath>> {
        Ok(self.missing.into_inner().finish()?)
    }
}
