//! Lists what the folder has.
//!
//! Whatever this listing lacks counts as deleted. So unlike a backup's, it names all that it leaves
//! out, as skipped entries. And since a file that moves past the scan would look deleted too, the
//! scan is repeated if a second look finds one.

use crate::source::Reading;
use std::collections::HashMap;

use hbackup_os_core::{FileType, Spool, inode, process};
use hbackup_proto_core::{Entry, Kind, RelPath};
use hbackup_terminal as terminal;

use super::folder::{SyncFolder, is_transient};
use super::memory::SyncMemory;
use super::mount_finder::MountFinder;
use super::mounts::FolderMounts;
use crate::Result;
use crate::backup::{BackupObserver, IfUnreadable};
use crate::cache::{ListingItem, SpooledListing, StatCache};
use crate::source::{
    self, KEPT_CHANGING, ListingObserver, Scan, ScanLog, Scanned, SecondLook, SourceFilter,
};

/// How often the folder is scanned while files keep moving past the scan.
const MOST_SCANS: usize = 3;
/// How often a file may change under its upload before the sync goes on without it.
const MOST_CHANGES: u8 = 1;

/// The reason in a skipped entry that is left out on purpose. Nobody is told about those.
const LEFT_OUT: &str = "it is left out";
/// The reason for which a device is skipped, on either side.
pub(super) const DEVICE: &str = "sync does not carry devices";

/// Whether `entry` stands for something that is left out on purpose, as by `--exclude`.
pub(super) fn is_left_out(entry: &Entry) -> bool {
    matches!(&entry.kind, Kind::Skipped { reason } if reason == LEFT_OUT)
}

/// What the folder has.
pub(super) struct LocalListing {
    pub(super) items: SpooledListing,
    pub(super) mounts: FolderMounts,
    /// Whether files have moved past the scan, so that what it lacks need not have been deleted.
    pub(super) has_missed_files: bool,
}

/// The files that have changed between a scan and their upload. Each such change makes the sync
/// start over, so a file that keeps doing it is skipped.
#[derive(Default)]
pub(super) struct RestlessFiles {
    changes: HashMap<RelPath, u8>,
}

impl RestlessFiles {
    pub(super) fn note_changes(&mut self, paths: Vec<RelPath>) {
        for path in paths {
            *self.changes.entry(path).or_default() += 1;
        }
    }

    fn keeps_changing(&self, path: &RelPath) -> bool {
        self.changes
            .get(path)
            .is_some_and(|&changes| changes > MOST_CHANGES)
    }
}

/// All that a scan of the folder needs to know.
pub(super) struct FolderScanner<'a> {
    pub(super) folder: &'a SyncFolder<'a>,
    pub(super) memory: &'a SyncMemory,
    pub(super) restless: &'a RestlessFiles,
    /// The device and inode of the store's directory, if that is on this machine.
    pub(super) local_store_identity: Option<(u64, u64)>,
}

impl FolderScanner<'_> {
    /// Lists and hashes the folder, and leaves the listing in `cache` for the next time.
    pub(super) fn scan(&self, cache: &mut StatCache) -> Result<LocalListing> {
        let mut listing = self.scan_once(cache)?;
        for _ in 1..MOST_SCANS {
            if !listing.has_missed_files {
                break;
            }
            listing = self.scan_once(&mut self.folder.open_cache())?;
        }
        if listing.has_missed_files {
            terminal::warn(format_args!(
                "note: files in {} keep moving, so its deletions wait for the next sync",
                self.folder.show_top()
            ));
        }
        Ok(listing)
    }

    fn scan_once(&self, cache: &mut StatCache) -> Result<LocalListing> {
        let source = &self.folder.backup.source;
        let options = self.folder.options();
        let filter = self.filter();
        let mut finder = MountFinder::new(self.folder);
        let scan_log = ScanLog::start();
        let scan = Scan::new(source, &filter, options.output.quiet)?.with_log(&scan_log);
        let scan = scan.map(|scanned| Ok(screen(scanned?, self.restless, &mut finder)));

        let mut spool = cache.start_listing()?;
        let cached = cache.hashes();
        let progress = ScanProgress {
            observer: BackupObserver::of_source(options, source, IfUnreadable::Skip),
        };
        let reading = Reading::with(options.trust());
        let listed = source::list(source, scan, cached, reading, &progress, &mut spool)?;
        scan_log.notes().vanished_from.extend(listed.vanished_from);
        let items = spool.finish()?;
        cache.save(None, items.rewound());
        let mounts = FolderMounts::check(finder.finish(), self.folder, self.memory, &items)?;

        let second_look = SecondLook {
            source,
            filter,
            scan_log: &scan_log,
            previous: self.agreed_items()?,
        };
        let has_missed_files = second_look.revise(&items, &progress)?.is_some();
        Ok(LocalListing {
            items,
            mounts,
            has_missed_files,
        })
    }

    /// The user's filter, which also leaves out the store and hbackup's own directories. The memory
    /// is in one of those, and belongs to this machine alone.
    fn filter(&self) -> SourceFilter {
        let mut filter = self.folder.backup.filter.clone();
        filter.leave_out_own(self.local_store_identity);
        let state_dirs = process::state_dir()
            .into_iter()
            .chain(process::passed_over_state_dir());
        for dir in state_dirs {
            filter.own.add_path(&dir, "hbackup's state");
        }
        filter
    }

    /// The memory as a listing. The second look takes that for the previous backup.
    fn agreed_items(&self) -> Result<SpooledListing> {
        let mut spool = Spool::anywhere();
        for agreed in self.memory.agreed() {
            spool.push(&ListingItem::unstamped(agreed?.entry))?;
        }
        Ok(spool.finish()?)
    }
}

/// Turns what is not synced into something that is listed as skipped, and shows all else to
/// `finder`.
fn screen(scanned: Scanned, restless: &RestlessFiles, finder: &mut MountFinder) -> Scanned {
    let skipped = |path, reason: &str| Scanned::Unreadable(path, reason.to_owned());
    let (path, stat) = match scanned {
        Scanned::Present(path, stat) => (path, stat),
        Scanned::Excluded(path, _) => return skipped(path, LEFT_OUT),
        unreadable => return unreadable,
    };
    if is_transient(&path) {
        return skipped(path, LEFT_OUT);
    }
    if restless.keeps_changing(&path) {
        return skipped(path, KEPT_CHANGING);
    }
    match inode::kind(&stat) {
        FileType::BlockDevice | FileType::CharacterDevice => return skipped(path, DEVICE),
        FileType::Directory => finder.visit_directory(&path, &stat),
        _ => finder.visit_file(&path),
    }
    Scanned::Present(path, stat)
}

/// Shows the progress of a scan. It leaves it to the plan to name what is skipped, since that sees
/// both sides. Only if the folder itself cannot be read is that said here.
struct ScanProgress<'a> {
    observer: BackupObserver<'a>,
}

impl ListingObserver for ScanProgress<'_> {
    fn expect(&self, bytes: u64) {
        self.observer.expect(bytes);
    }

    fn hashed(&self, bytes: u64) {
        self.observer.hashed(bytes);
    }

    fn is_cancelled(&self) -> bool {
        self.observer.is_cancelled()
    }

    fn skipped(&self, path: &RelPath, reason: &str) -> Result<()> {
        if path.is_root() {
            self.observer.skipped(path, reason)?;
        }
        Ok(())
    }
}
