//! One pass of a watch: scans what has changed, takes the rest from the last listing, and commits
//! the result if it differs from that.

use std::sync::Arc;

use hbackup_os_core::Spool;
use hbackup_proto_core::listing::{Pair, merge};
use hbackup_proto_core::{Name, RelPath, Status};

use super::events::SourceEvents;
use super::splice::splice;
use crate::Result;
use crate::backup::{BackupObserver, BackupOptions, FinishedListing, IfUnreadable, PathBackup};
use crate::cache::{BaseListing, CachedHashes, SpooledListing, StatCache};
use crate::connect::Connector;
use crate::job_lock::JobLock;
use crate::source::{
    self, Reading, Scan, ScanLog, ScanScope, SourceFilter, SourceLocation, SubtreeSet,
};

/// What a watch keeps from one pass to the next. Between passes it holds nothing open in the
/// source, so that the source's disk can be unmounted.
pub(super) struct WatchedSource<'a> {
    location: SourceLocation,
    name: Name,
    is_name_given: bool,
    filter: SourceFilter,
    /// The options for the next pass.
    options: &'a BackupOptions,
    /// The options for all passes after the first backup.
    later_options: &'a BackupOptions,
    connector: Connector,
    lock: JobLock,
    events: Arc<SourceEvents>,
    /// It is kept only after a pass that has succeeded. Only then is its last listing known to be
    /// this job's last backup, with nothing changed since but what the events have told.
    cache: Option<StatCache>,
    /// The device and inode of the store, if that is on this machine.
    store: Option<(u64, u64)>,
    last_status: Option<Status>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum PassOutcome {
    /// The source is as it was at the last backup.
    Unchanged,
    /// A backup has been made.
    Recorded,
}

impl<'a> WatchedSource<'a> {
    /// Takes over all that `backup` knows, and closes its source.
    pub(super) fn new(
        backup: PathBackup<'a>,
        later_options: &'a BackupOptions,
        connector: Connector,
        lock: JobLock,
        events: Arc<SourceEvents>,
    ) -> WatchedSource<'a> {
        WatchedSource {
            location: backup.source.location(),
            name: backup.name,
            is_name_given: backup.is_name_given,
            filter: backup.filter,
            options: backup.options,
            later_options,
            connector,
            lock,
            events,
            cache: None,
            store: None,
            last_status: None,
        }
    }

    /// The exit code for the last backup, or `None` if there has been none.
    pub(super) fn last_status(&self) -> Option<Status> {
        self.last_status
    }

    /// Brings the backup up to date. The first pass, and each after one that has failed, scans
    /// everything and makes a backup in any case.
    pub(super) fn run_pass(&mut self, changed: &SubtreeSet) -> Result<PassOutcome> {
        let is_root_new = self.events.restart_if_root_is_new();
        let everything = SubtreeSet::everything();
        let changed = if is_root_new { &everything } else { changed };

        let kept_cache = self.cache.take();
        let last = kept_cache.as_ref().and_then(last_backup_in);
        let mut session = None;
        if kept_cache.is_none() {
            // The connection comes first, so that nothing is scanned for a server that is still
            // away.
            let connected = self.connector.connect()?;
            self.store = connected.local_store_identity();
            session = Some(connected);
        }
        let mut backup = self.open_backup()?;
        let mut cache = kept_cache.unwrap_or_else(|| backup.open_cache(&self.connector));
        backup.filter.leave_out_own(self.store);

        let observer = BackupObserver::of_source(self.options, &backup.source, IfUnreadable::Skip);
        let listing = self.list(&backup, changed, last.as_ref(), &mut cache, &observer)?;
        if let Some(last) = last
            && have_same_entries(&last.items, &listing.items)?
        {
            // The new listing is kept all the same, since its stamps may be newer.
            cache.save(Some(last.base), listing.items);
            self.cache = Some(cache);
            return Ok(PassOutcome::Unchanged);
        }

        let connector = &self.connector;
        let session = match session {
            Some(session) => session,
            None => connector.connect()?,
        };
        let record = backup.commit_finished(
            connector, session, &self.lock, listing, &mut cache, &observer,
        )?;
        self.last_status = Some(observer.finish().print(&record, self.options.output));
        self.cache = Some(cache);
        // From here on, a store that is missing has been unmounted, and must not be made anew.
        self.connector.create = false;
        self.options = self.later_options;
        Ok(PassOutcome::Recorded)
    }

    /// Opens what the watched path means at this moment.
    fn open_backup(&self) -> Result<PathBackup<'a>> {
        let mut backup = PathBackup {
            options: self.options,
            source: self.location.open()?,
            name: self.name.clone(),
            is_name_given: self.is_name_given,
            filter: self.filter.clone(),
        };
        backup.filter.since = self.options.since();
        Ok(backup)
    }

    /// Lists the source into `cache`. It scans only what has `changed` if that is certain to
    /// suffice.
    fn list(
        &self,
        backup: &PathBackup<'_>,
        changed: &SubtreeSet,
        last: Option<&BaseListing>,
        cache: &mut StatCache,
        observer: &BackupObserver<'_>,
    ) -> Result<FinishedListing> {
        // With `-t`, files drop out of the backup as they age, and no event tells of that.
        let has_age_limit = backup.filter.since.is_some();
        if let Some(last) = last
            && !changed.is_everything()
            && !has_age_limit
        {
            let log = ScanLog::start();
            let fresh = self.list_changed(backup, changed, cache.hashes(), observer)?;
            let spool = cache.start_listing()?;
            if let Some(items) = splice(&last.items, fresh, changed, &log, observer, spool)? {
                return Ok(FinishedListing { items, log });
            }
        }
        let filter = self.watching_filter(backup, SubtreeSet::everything());
        backup.list_completely(&filter, cache, observer)
    }

    /// Lists only what has `changed`, and the directories above it.
    fn list_changed(
        &self,
        backup: &PathBackup<'_>,
        changed: &SubtreeSet,
        cached: CachedHashes,
        observer: &BackupObserver<'_>,
    ) -> Result<SpooledListing> {
        let filter = self.watching_filter(backup, changed.clone());
        let mut fresh = Spool::anywhere();
        let scan = Scan::again(&backup.source, &filter)?;
        let reading = Reading::with(backup.options.trust());
        source::list(&backup.source, scan, cached, reading, observer, &mut fresh)?;
        Ok(fresh.finish()?)
    }

    /// The backup's filter, for a scan of these subtrees that has their directories watched.
    fn watching_filter(&self, backup: &PathBackup<'_>, subtrees: SubtreeSet) -> SourceFilter {
        backup.filter.limited_to(WatchingScope {
            subtrees,
            events: self.events.clone(),
        })
    }
}

/// Keeps a scan to some subtrees, and has each directory in them watched before it is listed.
struct WatchingScope {
    subtrees: SubtreeSet,
    events: Arc<SourceEvents>,
}

impl ScanScope for WatchingScope {
    fn includes(&self, path: &RelPath) -> bool {
        self.subtrees.overlaps(path)
    }

    fn before_reading(&self, path: &RelPath) {
        // The directories above the subtrees have not changed, and so are watched already.
        if self.subtrees.contains(path) {
            self.events.watch(path);
        }
    }
}

/// The last backup in `cache`, in a form that can be used while the cache is being changed.
fn last_backup_in(cache: &StatCache) -> Option<BaseListing> {
    let last = cache.last()?;
    Some(BaseListing {
        base: last.base.clone(),
        items: last.items.rewound(),
    })
}

fn have_same_entries(old: &SpooledListing, new: &SpooledListing) -> Result<bool> {
    for pair in merge(old.rewound(), new.rewound()) {
        match pair? {
            Pair::Both(old, new) if old.entry == new.entry => {}
            _ => return Ok(false),
        }
    }
    Ok(true)
}
