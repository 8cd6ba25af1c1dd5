//! A backup, from the command line to the summary. The source is listed on threads of its own, while
//! `session` offers that listing to the server and uploads what it asks for, as often as it takes.

mod dry_run;
mod observer;
mod options;
mod persist;
mod retry;
pub(crate) mod session;
mod steps;
mod stream;
mod upload;

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::thread;

use hbackup_os::{Spool, pipeline, terminal};
use hbackup_proto::listing::{self, Change, Pair};
use hbackup_proto::wire::{Advice, Base, Commit, Purpose};
use hbackup_proto::{Name, Record, Status, manifest};

pub(crate) use self::observer::Observer;
pub(crate) use self::options::BackupOptions;
pub(crate) use self::persist::{connect_patiently, persist};
pub(crate) use self::stream::{Input, back_up_stream};
pub(crate) use self::upload::Uploader;

use crate::cache::{Cache, Item, Items, Known};
use crate::connect::{Connection, Connector};
use crate::error::spooled;
use crate::job_lock::JobLock;
use crate::source::{self, Filter, Scan, Source};
use crate::{Error, Result, legacy};

/// A backup of a file or a directory.
pub(crate) struct Backup<'a> {
    pub(crate) options: &'a BackupOptions,
    pub(crate) source: Source,
    pub(crate) name: Name,
    pub(crate) filter: Filter,
}

impl<'a> Backup<'a> {
    /// Checks all that can be checked without the remote.
    pub(crate) fn new(
        path: &Path,
        name: Option<Name>,
        options: &'a BackupOptions,
    ) -> Result<Backup<'a>> {
        let mut filter = Filter::new(&options.filter, path, options.output.quiet)?;
        filter.since = options.since();
        let source = Source::open(path)?;
        if source.is_link_to_dir() {
            let shown = source.show(&Default::default());
            terminal::warn(format_args!(
                "note: {shown} is a symlink, and only the link is backed up; {shown}/ would be the directory"
            ));
        }
        Ok(Backup {
            options,
            name: name.map_or_else(|| source.default_name(), Ok)?,
            source,
            filter,
        })
    }

    fn absolute(&self) -> &[u8] {
        self.source.absolute.as_os_str().as_bytes()
    }

    pub(crate) fn lock(&self, connector: &Connector) -> Result<JobLock> {
        let remote = connector.remote.identity();
        let job = format!(
            "the backup of {} to {} as {}",
            self.source.show(&Default::default()),
            connector.remote,
            self.name
        );
        JobLock::take(&[remote.as_bytes(), self.absolute(), self.name.path().as_bytes()], job)
    }

    pub(crate) fn cache(&self, connector: &Connector) -> Cache {
        Cache::open(&connector.remote.identity(), self.absolute())
    }

    /// Lists the source on other threads, while `send` works through the growing listing.
    pub(crate) fn list_while<T>(
        &self,
        store: Option<(u64, u64)>,
        cache: &mut Cache,
        observer: &Observer<'_>,
        send: impl FnOnce(&Items, Option<&Known>) -> Result<T>,
    ) -> Result<(T, Items)> {
        let (spool, hints) = (cache.start_listing()?, cache.hints());
        let (listing, mut filter) = (spool.reader(), self.filter.clone());
        filter.leave_out_own(store);
        let sent = thread::scope(|scope| {
            let lister = scope.spawn(|| self.list(&filter, hints, observer, spool));
            let sent = send(&listing, cache.last.as_ref()).inspect_err(|_| observer.cancel());
            match (pipeline::join(lister), sent) {
                (Ok(()), sent) => sent,
                (Err(Error::Interrupted), Err(error)) | (Err(error), _) => Err(error),
            }
        })?;
        if let Some(file) = &self.options.hash_cache {
            legacy::note_rehash_done(file);
        }
        Ok((sent, listing))
    }

    pub(crate) fn list(
        &self,
        filter: &Filter,
        hints: impl Iterator<Item = Result<Item>> + Send,
        observer: &Observer<'_>,
        mut spool: Spool<Item>,
    ) -> Result<()> {
        let (scan, trust) =
            (Scan::new(&self.source, filter, self.options.output.quiet)?, self.options.trust());
        let tally = source::list(&self.source, scan, hints, trust, observer, &mut spool)?;
        if tally.excluded && tally.leaves == 0 && !self.options.allow_empty {
            let why = "the backup would be empty, since the patterns exclude every file; --allow-empty permits it";
            return Err(Error::Failed(why.to_owned()));
        }
        if tally.read_in_vain > 1
            && 2 * tally.read_in_vain > tally.leaves
            && !self.options.output.quiet
        {
            terminal::warn(format_args!(
                "note: {} files were read again only because their inodes or ctimes had shifted; if \
                 that happens on every run, --ignore-inode saves the time",
                tally.read_in_vain
            ));
        }
        spool.finish().map(drop).map_err(Error::of_spool)
    }

    /// Makes the backup, and keeps its listing in `cache` for the next.
    pub(crate) fn run(
        &self,
        connector: &Connector,
        cache: &mut Cache,
        observer: &Observer<'_>,
    ) -> Result<Record> {
        let mut first = Some(connect_patiently(connector)?);
        let store = first.as_ref().and_then(Connection::store_here);
        let send = |listing: &Items, mut base: Option<&Known>| {
            persist(connector, |advice| {
                base = base.filter(|_| advice != Some(Advice::SendEverything));
                let mut connection = first.take().map_or_else(|| connector.connect(), Ok)?;
                let sent = self.send(&mut connection, listing, base, observer);
                observer.count_sent(connection.sender().sent());
                sent
            })
        };
        let (sent, listing) = self.list_while(store, cache, observer, send)?;
        self.keep(sent, listing, cache, observer)
    }

    /// Keeps a listing in `cache` as it was committed.
    fn keep(
        &self,
        (record, amendments): (Record, Vec<Change>),
        listing: Items,
        cache: &mut Cache,
        observer: &Observer<'_>,
    ) -> Result<Record> {
        let listing = if amendments.is_empty() {
            listing
        } else {
            amend(&listing, amendments, cache.start_listing()?)?
        };
        if self.options.output.verbose {
            observer.list_changes(cache.last.as_ref(), &listing)?;
        }
        cache.save(Some(Base::from(&record)), listing);
        Ok(record)
    }

    /// One try, on one connection.
    fn send(
        &self,
        connection: &mut Connection,
        listing: &Items,
        base: Option<&Known>,
        observer: &Observer<'_>,
    ) -> Result<(Record, Vec<Change>)> {
        let purpose =
            Purpose::Backup(self.options.job(self.name.clone(), self.absolute().to_vec()));
        let base = session::begin(connection, purpose, base)?;
        let uploader = upload::Uploader { source: &self.source, listing, base, observer };
        let channels = connection.welcome.channels;
        let (mut manifest, lacking) =
            session::exchange(connection, listing, base, channels, &|channel, needs, tx| {
                uploader.run(channel, needs, tx)
            })?;
        let amendments = retry::amend_all(connection, &self.source, listing, &lacking, observer)?;
        if !amendments.is_empty() {
            let mut digester = manifest::Digester::default();
            let entries = spooled(listing.rewound()).map(|item| item.map(|item| item.entry));
            listing::apply(entries, amendments.iter().cloned().map(Ok))
                .try_for_each(|it| it.map(|it| digester.push(&it.entry)))?;
            manifest = digester.finish().digest;
        }
        let commit = Commit {
            manifest,
            subset: self.filter.since.is_some(),
            allow_empty: self.options.allow_empty,
        };
        Ok((session::commit(connection, commit)?, amendments))
    }
}

/// The listing as it was committed.
fn amend(listing: &Items, amendments: Vec<Change>, mut spool: Spool<Item>) -> Result<Items> {
    for pair in listing::merge(spooled(listing.rewound()), amendments.into_iter().map(Ok)) {
        let item = match Pair::split(pair?) {
            (_, Some(Change::Put(entry))) => Item::unstamped(entry),
            (Some(item), None) => item,
            _ => continue,
        };
        spool.push(&item).map_err(Error::of_spool)?;
    }
    spool.finish().map_err(Error::of_spool)
}

/// Backs up a path. With `stop_at_error`, an entry that cannot be read ends the run.
pub(crate) fn back_up_path(
    backup: &Backup<'_>,
    remote: &crate::remote::Remote,
    connector: impl FnOnce() -> Result<Connector>,
    stop_at_error: bool,
    use_legacy: bool,
) -> Result<Status> {
    if backup.options.dry_run {
        return dry_run::show(backup, remote);
    }
    let connector = connector()?;
    let _lock = backup.lock(&connector)?;
    let observer = Observer::new(backup.options, Some(&backup.source), stop_at_error);
    if use_legacy {
        return legacy::back_up(backup, &connector, observer);
    }
    let record = backup.run(&connector, &mut backup.cache(&connector), &observer)?;
    Ok(observer.summarise(&record))
}
