//! Finds out whether a backup's tree would equal that of the one before, so that it can share it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use hbackup_os_core::{SpoolReader, pipeline};
use hbackup_proto_core::Entry;
use hbackup_proto_core::listing::{Change, Pair, Validator, merge};

use super::build::Listing;
use super::{Draft, Earlier};
use crate::Result;
use crate::manifests::NewManifest;

fn in_tree(entry: &Result<Entry>) -> bool {
    entry.as_ref().map_or(true, |entry| entry.kind.is_in_tree())
}

impl Draft {
    /// The new listing, if the tree of `previous` can stand for it. That tree is verified while the
    /// client is still scanning, until the first difference makes it pointless.
    pub(super) fn try_sharing(
        &self,
        previous: &Earlier,
        changes: &SpoolReader<Change>,
    ) -> Result<Option<Listing>> {
        let stop = AtomicBool::new(false);
        let (record, manifest) = (&previous.locked.record, &previous.manifest);
        let verify = || self.store.tree_is_whole(record, manifest, &stop);
        let (unchanged, whole) = thread::scope(|scope| {
            let verifier = pipeline::spawn(scope, verify)?;
            let same = self.compare(previous, changes);
            stop.store(!matches!(same, Ok(Some(_))), Ordering::Relaxed);
            Result::Ok((same, pipeline::join(verifier)))
        })?;
        match unchanged?.filter(|_| whole) {
            None => Ok(None),
            Some(true) => Ok(Some(Listing::Known(record.manifest, record.counts))),
            Some(false) => {
                let (mut new, mut validator) = (
                    NewManifest::create(&self.staging.dir)?,
                    Validator::default(),
                );
                for applied in self.listing(changes) {
                    let entry = applied?.entry;
                    validator.admit(&entry)?;
                    new.push(&entry)?;
                }
                new.finish().map(|staged| Some(Listing::New(staged)))
            }
        }
    }

    /// `None` if the trees differ; otherwise whether the manifests are known to be the same too.
    fn compare(&self, previous: &Earlier, changes: &SpoolReader<Change>) -> Result<Option<bool>> {
        let base = self.base.as_ref().map(|base| base.locked.record.manifest);
        if base == Some(previous.locked.record.manifest)
            && changes.rewound().next_batch()?.is_none()
        {
            return Ok(Some(true));
        }
        let new = self
            .listing(changes)
            .map(|applied| applied.map(|applied| applied.entry));
        for pair in merge(previous.entries().filter(in_tree), new.filter(in_tree)) {
            if !matches!(pair?, Pair::Both(old, new) if old.kind.same_as(&new.kind)) {
                return Ok(None);
            }
        }
        Ok(Some(false))
    }
}
