//! A backup, from the command line to the summary. The source is listed on threads of its own, while
//! `offer` takes that listing to the server and uploads what it asks for, as often as it takes.

mod dry_run;
mod hash_cache;
pub(crate) mod needs;
mod observer;
mod offer;
mod old_names;
mod options;
mod reconnect;
mod resend;
pub(crate) mod session;
mod steps;
mod stream;
mod surroundings;
mod upload;

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::thread;

use hbackup_os_core::{Spool, pipeline};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::{Advice, Base};
use hbackup_proto_core::{Name, Record, Status};
use hbackup_terminal as terminal;

pub(crate) use self::observer::BackupObserver;
pub(crate) use self::offer::amend;
pub(crate) use self::old_names::*;
pub(crate) use self::options::BackupOptions;
pub(crate) use self::reconnect::{connect_with_retries, with_retries};
pub(crate) use self::resend::Amendment;
pub(crate) use self::steps::FinishedListing;
pub(crate) use self::stream::{StreamInput, back_up_stream};
pub(crate) use self::upload::Uploader;

use self::offer::Offer;
pub(crate) use self::surroundings::Mounts;
use crate::cache::{self, CachedHashes, ListingItem, SpooledListing, StatCache};
use crate::connect::Connector;
use crate::job_lock::JobLock;
use crate::source::{self, Scan, ScanLog, SecondLook, Source, SourceFilter};
use crate::{Error, Result, legacy};

/// A backup of a file or a directory.
pub(crate) struct PathBackup<'a> {
    pub(crate) options: &'a BackupOptions,
    pub(crate) source: Source,
    pub(crate) name: Name,
    pub(crate) is_name_given: bool,
    pub(crate) filter: SourceFilter,
}

impl<'a> PathBackup<'a> {
    /// Checks all that can be checked without the remote.
    pub(crate) fn new(
        path: &Path,
        name: Option<Name>,
        options: &'a BackupOptions,
    ) -> Result<PathBackup<'a>> {
        let mut filter = SourceFilter::new(&options.filter, path, options.output.quiet)?;
        filter.since = options.since();
        let source = Source::open(path)?;
        if source.is_link() {
            let shown = Text::path(path);
            let cure = match path.canonicalize() {
                Ok(target) if target.is_dir() => format!("{shown}/ would be the directory"),
                Ok(target) => format!("the file is {}", Text::path(&target)),
                Err(_) => "it leads nowhere".to_owned(),
            };
            terminal::warn(format_args!(
                "note: {shown} is a symlink, and only the link is backed up; {cure}"
            ));
        }
        options.warn_of_misused_log(path);
        let is_name_given = name.is_some();
        let name = match name {
            Some(name) => name,
            None => source.default_name()?,
        };
        Ok(PathBackup {
            options,
            name,
            is_name_given,
            source,
            filter,
        })
    }

    fn absolute(&self) -> &[u8] {
        self.source.absolute.as_os_str().as_bytes()
    }

    pub(crate) fn lock(&self, connector: &Connector) -> Result<JobLock> {
        let remote = cache::store_key(&connector.remote);
        let job = format!(
            "the backup of {} to {} as {}",
            self.source.show(&Default::default()),
            connector.remote,
            self.name
        );
        JobLock::take(
            &[
                remote.as_bytes(),
                self.absolute(),
                self.name.path().as_bytes(),
            ],
            job,
        )
    }

    pub(crate) fn cache(&self, connector: &Connector) -> StatCache {
        StatCache::open(&cache::store_key(&connector.remote), self.absolute())
    }

    /// Lists the source on other threads, while `send` works through the growing listing.
    pub(crate) fn list_while<T>(
        &self,
        cache: &mut StatCache,
        survey: &ScanLog,
        observer: &BackupObserver<'_>,
        send: impl FnOnce(SpooledListing, &StatCache) -> Result<T>,
    ) -> Result<T> {
        let spool = cache.start_listing()?;
        let listing = spool.reader();
        let cache = &*cache;
        let hints = cache.hints();
        let sent = thread::scope(|scope| {
            let lister = scope.spawn(|| self.list(&self.filter, hints, survey, observer, spool));
            let sent = send(listing, cache).inspect_err(|_| observer.cancel());
            match (pipeline::join(lister), sent) {
                (Ok(()), sent) => sent,
                (Err(Error::Interrupted), Err(error)) | (Err(error), _) => Err(error),
            }
        })?;
        if let Some(file) = &self.options.hash_cache {
            hash_cache::note_rehash_done(file);
        }
        Ok(sent)
    }

    pub(crate) fn list(
        &self,
        filter: &SourceFilter,
        hints: CachedHashes,
        survey: &ScanLog,
        observer: &BackupObserver<'_>,
        mut spool: Spool<ListingItem>,
    ) -> Result<()> {
        let quiet = self.options.output.quiet;
        let scan = Scan::new(&self.source, filter, quiet)?.surveyed(survey);
        let trust = self.options.trust();
        let tally = source::list(&self.source, scan, hints, trust, observer, &mut spool)?;
        let mut notes = survey.notes();
        notes.vanished_from.extend(tally.vanished_from);
        observer.count_mounts_left_out(notes.mounts_left_out);
        let has_files = tally.leaves > 0 || notes.has_old_files;
        if tally.excluded && !has_files && !self.options.allow_empty {
            let why = "the backup would be empty, since the patterns exclude every file; --allow-empty permits it";
            return Err(Error::Failed(why.to_owned()));
        }
        if tally.read_in_vain > 1 && 2 * tally.read_in_vain > tally.leaves && !quiet {
            terminal::warn(format_args!(
                "note: {} files were read again only because their inodes or ctimes had shifted or \
                 are not kept; if that happens on every run, --ignore-inode saves the time",
                tally.read_in_vain
            ));
        }
        spool.finish().map(drop).map_err(Error::from)
    }

    pub(crate) fn second_look<'b>(
        &'b self,
        survey: &'b ScanLog,
        cache: &StatCache,
    ) -> SecondLook<'b> {
        let previous = match &cache.last {
            Some(last) => last.items.rewound(),
            None => SpooledListing::empty(),
        };
        SecondLook {
            source: &self.source,
            filter: self.filter.clone(),
            survey,
            previous,
        }
    }

    /// Makes the backup, and keeps its listing in the cache for the next.
    fn run(mut self, connector: &Connector, lock: &JobLock, stop_at_error: bool) -> Result<Status> {
        let mut cache = self.cache(connector);
        let first = connect_with_retries(connector)?;
        self.filter.leave_out_own(first.store_here());
        let observer = BackupObserver::new(self.options, Some(&self.source), stop_at_error);
        observer.note_store(&first);
        let survey = ScanLog::start()?;
        let mut first = Some(first);
        let send = |listing, cache: &StatCache| {
            let second_look = self.second_look(&survey, cache);
            let link = (connector, lock.runner());
            let mut offer = Offer::new(&self, link, second_look, listing, &observer);
            let mut base = cache.last.as_ref();
            let record = with_retries(connector, |advice| {
                if advice == Some(Advice::SendEverything) {
                    base = None;
                }
                let session = match first.take() {
                    Some(session) => session,
                    None => connector.connect()?,
                };
                offer.send(session, base)
            })?;
            Ok((record, offer))
        };
        let sent = self.list_while(&mut cache, &survey, &observer, send);
        // A disk that has gone is worth a warning whether or not the backup was refused for it.
        let mounts = Mounts::compare(&self.source, &survey, &cache);
        let (record, offer) = sent?;
        mounts.remember(&cache);
        self.keep(connector, &record, offer, &mut cache, &observer)?;
        Ok(observer.summarise(&record))
    }

    /// Keeps a listing in `cache` as it was committed.
    fn keep(
        &self,
        connector: &Connector,
        record: &Record,
        offer: Offer<'_>,
        cache: &mut StatCache,
        observer: &BackupObserver<'_>,
    ) -> Result<()> {
        let listing = if offer.is_changed {
            cache.copy_in(&offer.listing)?
        } else {
            offer.listing
        };
        if self.options.output.verbose {
            observer.list_changes(cache.last.as_ref(), &listing)?;
        }
        cache.save(Some(Base::from(record)), listing);
        if !self.is_name_given {
            surroundings::compare_source_of_name(self, connector);
        }
        Ok(())
    }
}

/// Backs up a path. With `stop_at_error`, an entry that cannot be read ends the run.
pub(crate) fn back_up_path(
    backup: PathBackup<'_>,
    remote: &crate::remote::Remote,
    connector: impl FnOnce() -> Result<Connector>,
    stop_at_error: bool,
    use_legacy: bool,
) -> Result<Status> {
    if backup.options.dry_run {
        return dry_run::show(&backup, remote);
    }
    let connector = connector()?;
    let lock = backup.lock(&connector)?;
    if use_legacy {
        return legacy::back_up(backup, &connector, stop_at_error);
    }
    backup.run(&connector, &lock, stop_at_error)
}
