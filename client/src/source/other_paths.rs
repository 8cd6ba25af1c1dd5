//! Decides whether what was cached under another path may stand for a file: in a folder that has
//! moved, or in a snapshot that is mounted at a new place.
//!
//! An equal stamp is not enough for that, since files of different file systems can have one.

use std::collections::HashMap;

use hbackup_os_core::lineage::Lineage;
use hbackup_os_core::{Anchor, Stat, inode};
use hbackup_proto_core::RelPath;

use super::lookup::leads_to;
use crate::cache::{ListingItem, MovedFiles};

pub(super) struct OtherPaths {
    source: Anchor,
    moved: MovedFiles,
    /// Whether the cached items may be those of another source.
    is_borrowed: bool,
    lineage_by_device: HashMap<u64, Lineage>,
}

impl OtherPaths {
    pub(super) fn new(source: &Anchor, moved: MovedFiles, is_borrowed: bool) -> OtherPaths {
        OtherPaths {
            source: source.clone(),
            moved,
            is_borrowed,
            lineage_by_device: HashMap::new(),
        }
    }

    /// Returns the item to compare an entry with, given what the cache has at its path.
    pub(super) fn choose(
        &mut self,
        cached: Option<ListingItem>,
        path: &RelPath,
        stat: &Stat,
    ) -> Option<ListingItem> {
        let Some(cached) = cached else {
            return self.find_moved(path, stat);
        };
        if !cached.has_inode_of(stat) && !cached.is_skipped() && !cached.looks_unchanged(stat) {
            return self.find_moved(path, stat);
        }
        if self.is_borrowed {
            let read_from = cached.read_from?;
            let lineage = self.lineage_of(path, stat)?;
            if !lineage.may_share_file_with(read_from, inode::ctime(stat)) {
                return None;
            }
        }
        Some(cached)
    }

    /// The item of a file that had another path in the very same file system.
    fn find_moved(&mut self, path: &RelPath, stat: &Stat) -> Option<ListingItem> {
        let item = self.moved.find(path, stat)?;
        if item.read_from? != self.lineage_of(path, stat)?.id {
            return None;
        }
        // The scan goes on in an open directory even after that has moved. So it can find a file,
        // under the directory's old path, that has come there only since and never had that path.
        leads_to(&self.source, path, stat).then_some(item)
    }

    /// The lineage of a regular file's file system, if that can be found out.
    fn lineage_of(&mut self, path: &RelPath, stat: &Stat) -> Option<Lineage> {
        if !inode::is_file(stat) {
            return None;
        }
        let device = inode::device(stat);
        if !self.lineage_by_device.contains_key(&device) {
            let mut cursor = self.source.cursor();
            let (dir, name) = cursor.locate(path).ok()?;
            let lineage = Lineage::of(&dir.file_without_atime(name).ok()?).ok()?;
            // Something else may have taken the path since it was scanned.
            self.lineage_by_device.insert(lineage.id.device, lineage);
        }
        self.lineage_by_device.get(&device).copied()
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, SystemTime};

    use hbackup_os_core::Spool;
    use hbackup_proto_core::{Content, Entry, Kind};

    use super::*;
    use crate::cache::Stamp;

    #[test]
    fn a_moved_file_is_taken_from_the_cache_only_for_a_path_that_leads_to_it() {
        let dir = tempfile::tempdir().unwrap();
        std::fs::create_dir(dir.path().join("new")).unwrap();
        std::fs::write(dir.path().join("new/f"), "x").unwrap();
        let source = Anchor::at(dir.path()).unwrap();
        let path = |text: &str| RelPath::new(text).unwrap();
        let mut stat = source
            .cursor()
            .dir(&path("new"))
            .unwrap()
            .stat(b"f")
            .unwrap();
        // The file system's own clock might give a round number, which is not believed.
        stat.st_ctime_nsec = 1;

        let content = Content::of(b"x");
        let sparse = false;
        let item = ListingItem {
            entry: Entry::new(
                path("old/f"),
                Kind::File { content, sparse },
                inode::meta(&stat),
            ),
            stamp: Some(Stamp::of(&stat)),
            read_from: Some(
                Lineage::of(&std::fs::File::open(dir.path()).unwrap())
                    .unwrap()
                    .id,
            ),
            chunks: Vec::new(),
        };
        let mut listing = Spool::anywhere();
        listing.push(&item).unwrap();
        let saved_at = SystemTime::now() + Duration::from_secs(60);
        let moved = MovedFiles::of(&listing.finish().unwrap(), Some(saved_at));

        let is_borrowed = false;
        let mut other_paths = OtherPaths::new(&source, moved, is_borrowed);
        assert!(other_paths.choose(None, &path("new/f"), &stat).is_some());
        assert!(other_paths.choose(None, &path("stale/f"), &stat).is_none());
    }
}
