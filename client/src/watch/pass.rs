//! One round of a watch: scans what was touched, takes the rest from the last listing, and commits
//! the result if it differs from that.

use std::sync::Arc;

use hbackup_os_core::Spool;
use hbackup_proto_core::listing::{Pair, Validator, merge};
use hbackup_proto_core::{Name, RelPath, Status};

use super::Events;
use crate::Result;
use crate::backup::{BackupObserver, BackupOptions, FinishedListing, PathBackup};
use crate::cache::{CachedHashes, ListingItem, SpooledListing, StatCache};
use crate::connect::Connector;
use crate::error::spooled;
use crate::job_lock::JobLock;
use crate::source::{self, Scan, ScanLog, ScanScope, SourceFilter, SourceLocation, SubtreeSet};

/// Keeps a scan to what was touched, and has the directories that it reads watched.
struct Focus {
    touched: SubtreeSet,
    events: Arc<Events>,
}

impl ScanScope for Focus {
    fn visits(&self, path: &RelPath) -> bool {
        self.touched.concerns(path)
    }

    fn opens(&self, path: &RelPath) {
        if self.touched.covers(path) {
            self.events.watch(path);
        }
    }
}

/// Between two rounds it holds nothing open in the source, so that its disk can be unmounted.
pub(super) struct WatchedSource<'a> {
    location: SourceLocation,
    name: Name,
    is_name_given: bool,
    filter: SourceFilter,
    options: &'a BackupOptions,
    /// The options once there is a backup.
    later: &'a BackupOptions,
    connector: Connector,
    lock: JobLock,
    events: Arc<Events>,
    /// Held only while the last round was a success: then its listing is this job's last backup.
    cache: Option<StatCache>,
    store: Option<(u64, u64)>,
    status: Option<Status>,
}

impl<'a> WatchedSource<'a> {
    pub(super) fn new(
        backup: PathBackup<'a>,
        later: &'a BackupOptions,
        connector: Connector,
        lock: JobLock,
        events: Arc<Events>,
    ) -> WatchedSource<'a> {
        WatchedSource {
            location: backup.source.location(),
            name: backup.name,
            is_name_given: backup.is_name_given,
            filter: backup.filter,
            options: backup.options,
            later,
            connector,
            lock,
            events,
            cache: None,
            store: None,
            status: None,
        }
    }

    /// How the last backup went, if there has been one.
    pub(super) fn status(&self) -> Option<Status> {
        self.status
    }

    /// Says whether it recorded a backup.
    pub(super) fn run(&mut self, touched: &SubtreeSet) -> Result<bool> {
        let is_new_root = self.events.follow_root();
        let everything = SubtreeSet::everything();
        let touched = if is_new_root { &everything } else { touched };
        let mut session = None;
        let kept = self.cache.take();
        if kept.is_none() {
            // Nothing is scanned for a server that is still away.
            self.store = session.insert(self.connector.connect()?).store_here();
        }
        let mut backup = PathBackup {
            options: self.options,
            source: self.location.open()?,
            name: self.name.clone(),
            is_name_given: self.is_name_given,
            filter: self.filter.clone(),
        };
        backup.filter.since = self.options.since();
        let mut cache = kept.unwrap_or_else(|| backup.cache(&self.connector));
        backup.filter.leave_out_own(self.store);

        let observer = BackupObserver::new(self.options, Some(&backup.source), false);
        let last = cache.last.as_ref().filter(|_| session.is_none());
        let last = last.map(|known| (known.base.clone(), known.items.rewound()));
        let last_items = last.as_ref().map(|(_, items)| items);
        let listed = self.list(&backup, touched, last_items, &mut cache, &observer)?;
        if let Some((base, last)) = last
            && are_same(&last, &listed.items)?
        {
            cache.save(Some(base), listed.items);
            self.cache = Some(cache);
            return Ok(false);
        }
        let session = match session {
            Some(session) => session,
            None => self.connector.connect()?,
        };
        let link = (&self.connector, session);
        let record = backup.commit(link, &self.lock, listed, &mut cache, &observer)?;
        self.status = Some(observer.summarise(&record));
        self.cache = Some(cache);
        // From now on a missing store is an unmounted one.
        self.connector.create = false;
        self.options = self.later;
        Ok(true)
    }

    fn focused(&self, filter: &SourceFilter, touched: SubtreeSet) -> SourceFilter {
        filter.guided(Arc::new(Focus {
            touched,
            events: self.events.clone(),
        }))
    }

    fn list(
        &self,
        backup: &PathBackup<'_>,
        touched: &SubtreeSet,
        last: Option<&SpooledListing>,
        cache: &mut StatCache,
        observer: &BackupObserver<'_>,
    ) -> Result<FinishedListing> {
        let PathBackup {
            source,
            options,
            filter,
            ..
        } = backup;
        // With `-t`, files drop out of the backup by age, untouched.
        if let Some(last) = last.filter(|_| !touched.is_everything() && filter.since.is_none()) {
            let survey = ScanLog::start()?;
            let filter = self.focused(filter, touched.clone());
            let mut fresh = Spool::anywhere();
            let scan = Scan::new(source, &filter, true)?;
            source::list(
                source,
                scan,
                CachedHashes::of(last),
                options.trust(),
                observer,
                &mut fresh,
            )?;
            let fresh = fresh.finish()?;
            let splice = Splice {
                touched,
                survey: &survey,
                observer,
            };
            if let Some(items) = splice.run(last, fresh, cache.start_listing()?)? {
                return Ok(FinishedListing { items, survey });
            }
        }
        let survey = ScanLog::start()?;
        let spool = cache.start_listing()?;
        let items = spool.reader();
        let filter = self.focused(filter, SubtreeSet::everything());
        backup.list(&filter, cache.hints(), &survey, observer, spool)?;
        Ok(FinishedListing { items, survey })
    }
}

/// Puts a scan of what was touched into the last listing.
struct Splice<'a> {
    touched: &'a SubtreeSet,
    /// It is told of every directory, as by a whole scan.
    survey: &'a ScanLog,
    observer: &'a BackupObserver<'a>,
}

impl Splice<'_> {
    /// `None` where only a whole scan can tell: a hard link has names elsewhere, a directory has
    /// gone meanwhile, or no file is left.
    fn run(
        &self,
        last: &SpooledListing,
        fresh: SpooledListing,
        mut spool: Spool<ListingItem>,
    ) -> Result<Option<SpooledListing>> {
        let mut validator = Validator::default();
        let mut has_leaves = false;
        let mut lacks_attributes = false;
        for pair in merge(spooled(last.rewound()), spooled(fresh)) {
            let item = match Pair::split(pair?) {
                (Some(old), None) if !self.touched.concerns(&old.entry.path) => old,
                (old, new)
                    if old
                        .iter()
                        .chain(&new)
                        .any(|item| item.entry.hardlink.is_some()) =>
                {
                    return Ok(None);
                }
                (_, Some(new)) => new,
                (_, None) => continue,
            };
            if validator.admit(&item.entry).is_err() {
                return Ok(None);
            }
            self.note_directory(&item)?;
            has_leaves |= !item.entry.is_dir();
            lacks_attributes |= source::why_attributes_are_missing(&item.entry).is_some();
            spool.push(&item)?;
        }
        if !has_leaves {
            return Ok(None);
        }
        if lacks_attributes {
            self.observer.count_skipped();
        }
        Ok(Some(spool.finish()?))
    }

    fn note_directory(&self, item: &ListingItem) -> Result<()> {
        let Some(mut stamp) = item.stamp.filter(|_| item.entry.is_dir()) else {
            return Ok(());
        };
        // Its stamp may be newer than our knowledge of what is in it.
        if self.touched.concerns(&item.entry.path) {
            stamp = stamp.untrusted();
        }
        self.survey
            .note_directory(&item.entry.path, stamp, item.entry.meta.mtime)?;
        Ok(())
    }
}

fn are_same(old: &SpooledListing, new: &SpooledListing) -> Result<bool> {
    for pair in merge(spooled(old.rewound()), spooled(new.rewound())) {
        if !matches!(pair?, Pair::Both(old, new) if old.entry == new.entry) {
            return Ok(false);
        }
    }
    Ok(true)
}
