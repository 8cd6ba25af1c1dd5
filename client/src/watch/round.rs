//! One round of a watch: scans what was touched, takes the rest from the last listing, and commits
//! the result if it differs from that.

use std::sync::Arc;

use hbackup_os::{Scratch, Spool};
use hbackup_proto::listing::{Pair, Validator, merge};
use hbackup_proto::{RelPath, Status};

use super::{Events, Touched};
use crate::backup::{Backup, BackupOptions, Observer};
use crate::cache::{Cache, Item, Items};
use crate::connect::Connector;
use crate::error::spooled;
use crate::source::{self, Filter, Guide, Scan, Source};
use crate::{Error, Result};

/// Keeps a scan to what was touched, and has the directories that it reads watched.
struct Focus {
    touched: Touched,
    events: Arc<Events>,
}

impl Guide for Focus {
    fn visits(&self, path: &RelPath) -> bool {
        self.touched.concerns(path)
    }

    fn opens(&self, path: &RelPath) {
        if self.touched.covers(path) {
            self.events.watch(path);
        }
    }
}

pub(super) struct Rounds<'a> {
    backup: Backup<'a>,
    /// The options once there is a backup.
    later: &'a BackupOptions,
    connector: Connector,
    events: Arc<Events>,
    /// Held only while the last round was a success: then its listing is this job's last backup.
    cache: Option<Cache>,
    store: Option<(u64, u64)>,
    status: Option<Status>,
}

impl<'a> Rounds<'a> {
    pub(super) fn new(
        backup: Backup<'a>,
        later: &'a BackupOptions,
        connector: Connector,
        events: Arc<Events>,
    ) -> Rounds<'a> {
        Rounds { backup, later, connector, events, cache: None, store: None, status: None }
    }

    /// How the last backup went, if there has been one.
    pub(super) fn status(&self) -> Option<Status> {
        self.status
    }

    /// Says whether it recorded a backup.
    pub(super) fn run(&mut self, touched: &Touched) -> Result<bool> {
        let (mut cache, mut connection) = match self.cache.take() {
            Some(cache) => (cache, None),
            // Nothing is scanned for a server that is still away.
            None => {
                let connection = self.connector.connect()?;
                self.store = connection.store_here();
                (self.backup.cache(&self.connector), Some(connection))
            }
        };
        // The folder may have been replaced, or mounted again.
        self.backup.source = Source::open(&self.backup.source.path)?;
        self.backup.filter.since = self.backup.options.since();
        let observer = Observer::new(self.backup.options, Some(&self.backup.source), false);
        let last = cache.last.as_ref().filter(|_| connection.is_none());
        let last = last.map(|known| (known.base.clone(), known.items.rewound()));
        let listing = self.list(touched, last.as_ref().map(|it| &it.1), &mut cache, &observer)?;
        if let Some((base, last)) = last
            && are_same(&last, &listing)?
        {
            cache.save(Some(base), listing);
            self.cache = Some(cache);
            return Ok(false);
        }
        let connection = connection.take().map_or_else(|| self.connector.connect(), Ok)?;
        let record =
            self.backup.commit((&self.connector, connection), listing, &mut cache, &observer)?;
        self.status = Some(observer.summarise(&record));
        // From now on a missing store is an unmounted one.
        (self.cache, self.connector.create) = (Some(cache), false);
        self.backup.options = self.later;
        Ok(true)
    }

    fn filter(&self, touched: Touched) -> Filter {
        let mut filter = self.backup.filter.clone();
        filter.leave_out_own(self.store);
        filter.guide = Some(Arc::new(Focus { touched, events: self.events.clone() }));
        filter
    }

    fn list(
        &self,
        touched: &Touched,
        last: Option<&Items>,
        cache: &mut Cache,
        observer: &Observer<'_>,
    ) -> Result<Items> {
        let Backup { source, options, filter, .. } = &self.backup;
        // With `-t`, files drop out of the backup by age, untouched.
        if let Some(last) = last.filter(|_| !touched.is_everything() && filter.since.is_none()) {
            let filter = self.filter(touched.clone());
            let mut fresh = Scratch::Anywhere.spool().map_err(Error::of_spool)?;
            let (scan, hints) = (Scan::new(source, &filter, true)?, spooled(last.rewound()));
            source::list(source, scan, hints, options.trust(), observer, &mut fresh)?;
            let fresh = fresh.finish().map_err(Error::of_spool)?;
            if let Some(listing) = splice(last, fresh, touched, cache.start_listing()?)? {
                return Ok(listing);
            }
        }
        let spool = cache.start_listing()?;
        let listing = spool.reader();
        self.backup.list(&self.filter(Touched::everything()), cache.hints(), observer, spool)?;
        Ok(listing)
    }
}

/// The last listing with `fresh` in the place of what was touched. `None` where only a whole scan
/// can tell: a hard link has names elsewhere, a directory has gone meanwhile, or no file is left.
fn splice(
    last: &Items,
    fresh: Items,
    touched: &Touched,
    mut spool: Spool<Item>,
) -> Result<Option<Items>> {
    let (mut validator, mut has_leaves) = (Validator::default(), false);
    for pair in merge(spooled(last.rewound()), spooled(fresh)) {
        let item = match Pair::split(pair?) {
            (Some(old), None) if !touched.concerns(&old.entry.path) => old,
            (old, new) if old.iter().chain(&new).any(|it| it.entry.hardlink.is_some()) => {
                return Ok(None);
            }
            (_, Some(new)) => new,
            (_, None) => continue,
        };
        if validator.admit(&item.entry).is_err() {
            return Ok(None);
        }
        has_leaves |= !item.entry.is_dir();
        spool.push(&item).map_err(Error::of_spool)?;
    }
    has_leaves.then(|| spool.finish().map_err(Error::of_spool)).transpose()
}

fn are_same(old: &Items, new: &Items) -> Result<bool> {
    for pair in merge(spooled(old.rewound()), spooled(new.rewound())) {
        if !matches!(pair?, Pair::Both(old, new) if old.entry == new.entry) {
            return Ok(false);
        }
    }
    Ok(true)
}
