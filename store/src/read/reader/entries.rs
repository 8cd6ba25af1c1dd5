//! The entries of an open backup: from its manifest, or from its tree where it has none.

use hbackup_proto_core::wire::Opened;
use hbackup_proto_core::{Content, Entry, Record, RelPath};
use hbackup_repo::{Backup, Contents, Digests, Entries, Selection};

use super::PlainBackup;
use super::tree_listing::TreeListing;
use crate::{Error, Result};

impl Backup for PlainBackup {
    fn record(&self) -> Option<&Record> {
        PlainBackup::record(self)
    }

    fn describe(&self) -> Opened {
        self.opened()
    }

    fn find_entry(&self, path: &RelPath, digests: Digests) -> Result<Option<Entry>> {
        let (Some(manifest), Some(record)) = (&self.manifest, self.record()) else {
            return match self.list(Selection::One(path), digests)?.next() {
                Some(entry) => Ok(Some(entry?)),
                None => Ok(None),
            };
        };
        let last_lookup = self.lookup.lock().take();
        let mut entries = match last_lookup {
            Some((last_path, rest)) if last_path < *path => rest,
            _ => manifest.entries(),
        };
        let found = entries.find_path(path).map_err(|cause| Error::Manifest {
            name: record.manifest,
            cause,
        })?;
        *self.lookup.lock() = Some((path.clone(), entries));
        Ok(found)
    }

    fn list<'a>(&'a self, selection: Selection<'a>, digests: Digests) -> Result<Entries<'a>> {
        if let (Some(manifest), Some(record)) = (&self.manifest, self.record()) {
            return Ok(Box::new(selection.of_manifest(manifest, record.manifest)));
        }
        let mut listing = TreeListing::new(self, digests == Digests::Required)?;
        Ok(Box::new(std::iter::from_fn(move || {
            listing.next(selection)
        })))
    }

    fn open_contents(&self) -> Result<Box<dyn Contents>> {
        Ok(Box::new(self.contents()?))
    }

    fn confirm_damage(&self, path: &RelPath, content: &Content) -> Result<bool> {
        self.confirm_and_mark(path, content)
    }

    fn marked_entries(&self) -> Result<Entries<'_>> {
        self.list_marked()
    }
}
