//! Finds out whether a backup has the same directories, files and symlinks as the one before. If it
//! has, the store reuses that backup, and no content needs to be looked up.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use hbackup_os_core::{SpoolReader, pipeline};
use hbackup_proto_core::Entry;
use hbackup_proto_core::listing::{Change, Pair, merge};
use hbackup_proto_core::manifest::Summary;

use super::{Draft, DraftManifest};
use crate::Result;
use crate::manifests::ManifestWriter;
use crate::predecessors::EarlierBackup;

/// How a new listing compares with the previous backup's.
#[derive(Clone, Copy, PartialEq)]
enum Likeness {
    /// The client has sent no change, so even the manifest is the same.
    Identical,
    /// At most the metadata differs, or entries that only a manifest holds.
    SameTree,
    Different,
}

impl Draft {
    /// Returns the new backup's manifest, if the previous backup can be reused.
    pub(super) fn try_to_reuse_previous(
        &self,
        changes: &SpoolReader<Change>,
    ) -> Result<Option<DraftManifest>> {
        let Some(previous) = &self.predecessors.previous else {
            return Ok(None);
        };
        match self.compare_and_verify(previous, changes)? {
            Likeness::Different => Ok(None),
            Likeness::Identical => Ok(Some(DraftManifest::Previous(Summary {
                digest: previous.record.manifest,
                counts: previous.record.counts,
            }))),
            Likeness::SameTree => {
                let mut manifest = ManifestWriter::create(self.transaction.work_directory())?;
                for applied in self.listing(changes) {
                    manifest.push(&applied?.entry)?;
                }
                Ok(Some(DraftManifest::New(manifest.finish()?)))
            }
        }
    }

    /// As `compare`, but a backup that the store does not vouch for counts as different. The store
    /// verifies it while the client is still scanning, until a difference makes that pointless.
    fn compare_and_verify(
        &self,
        previous: &EarlierBackup,
        changes: &SpoolReader<Change>,
    ) -> Result<Likeness> {
        let stop = AtomicBool::new(false);
        thread::scope(|scope| {
            let verifier = pipeline::spawn(scope, || self.transaction.can_reuse(previous, &stop))?;
            let likeness = self.compare(previous, changes);
            if matches!(likeness, Ok(Likeness::Different) | Err(_)) {
                stop.store(true, Ordering::Relaxed);
            }
            let is_reusable = pipeline::join(verifier);
            let likeness = likeness?;
            if is_reusable {
                Ok(likeness)
            } else {
                Ok(Likeness::Different)
            }
        })
    }

    /// Reads the changes as they arrive, up to the first that alters the tree.
    fn compare(&self, previous: &EarlierBackup, changes: &SpoolReader<Change>) -> Result<Likeness> {
        if let Some(base) = &self.predecessors.base
            && base.record.manifest == previous.record.manifest
            && changes.rewound().next_batch()?.is_none()
        {
            return Ok(Likeness::Identical);
        }
        let old_entries = previous.entries();
        let new_entries = self.listing(changes).map(|applied| Ok(applied?.entry));
        for pair in merge(
            old_entries.filter(is_in_tree),
            new_entries.filter(is_in_tree),
        ) {
            match pair? {
                Pair::Both(old, new) if old.kind.same_as(&new.kind) => {}
                _ => return Ok(Likeness::Different),
            }
        }
        Ok(Likeness::SameTree)
    }
}

/// Whether an entry is a directory, a file or a symlink. An error passes too, so that it is seen.
fn is_in_tree(entry: &Result<Entry>) -> bool {
    match entry {
        Ok(entry) => entry.kind.is_in_tree(),
        Err(_) => true,
    }
}
