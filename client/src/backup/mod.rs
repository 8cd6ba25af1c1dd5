//! A backup, from the command line to the summary. The source is listed on threads of its own, while
//! `session` offers that listing to the server and uploads what it asks for, as often as it takes.

mod dry_run;
mod observer;
mod retry;
pub(crate) mod session;
mod steps;
mod stream;
mod upload;

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use hbackup_os::{Spool, pipeline, process, terminal};
use hbackup_proto::listing::{self, Change, Pair};
use hbackup_proto::wire::{Advice, Base, Commit, Job, Purpose};
use hbackup_proto::{Label, Name, Record, Status, manifest, show};

pub(crate) use self::observer::Observer;
pub(crate) use self::stream::{Input, back_up_stream};
pub(crate) use self::upload::Uploader;

use crate::cache::{Cache, Item, Items, Known};
use crate::connect::{ConnectOptions, Connection, Connector};
use crate::error::spooled;
use crate::job_lock::JobLock;
use crate::output::OutputOptions;
use crate::source::{self, Filter, FilterOptions, Scan, Source, Trust};
use crate::{Error, Result, legacy};

/// The pauses before each new try.
const BACK_OFF: [Duration; 3] =
    [Duration::from_secs(1), Duration::from_secs(2), Duration::from_secs(4)];
/// A connection that lasted this long earns a new set of tries.
const PRODUCTIVE: Duration = Duration::from_secs(60);

/// The options that the first form, `backup` and `watch` share.
#[derive(Clone, clap::Args)]
pub(crate) struct BackupOptions {
    /// Append each error to LOG
    #[arg(short = 'e', value_name = "LOG")]
    pub(crate) error_log: Option<PathBuf>,
    /// Back up only what was modified in the last DAYS days
    #[arg(short = 't', value_name = "DAYS", value_parser = parse_days)]
    pub(crate) days: Option<f64>,
    /// The original's hash cache: it is never trusted, and an empty one means --rehash
    #[arg(short = 'm', value_name = "CACHE")]
    pub(crate) hash_cache: Option<PathBuf>,
    /// Read every file, whatever the cache says
    #[arg(long)]
    rehash: bool,
    /// Take a file for unchanged if its size and mtime are, whatever its inode and ctime
    #[arg(long)]
    pub(crate) ignore_inode: bool,
    /// Record the backup even if it is empty
    #[arg(long)]
    pub(crate) allow_empty: bool,
    /// The host to record [default: this machine's name]
    #[arg(long)]
    host: Option<Label>,
    /// Show what is in and what is out, but send nothing
    #[arg(short = 'n', long)]
    pub(crate) dry_run: bool,
    #[command(flatten)]
    pub(crate) output: OutputOptions,
    #[command(flatten)]
    pub(crate) filter: FilterOptions,
    #[command(flatten)]
    pub(crate) connect: ConnectOptions,
}

fn parse_days(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse().ok().filter(|days| (0.0..=1e6).contains(days)).ok_or("give a number of days")
}

impl BackupOptions {
    pub(crate) fn job(&self, name: Name, source: Vec<u8>) -> Job {
        Job { name, host: self.host.clone().unwrap_or_else(process::host), source }
    }

    /// The time before which `-t` leaves entries out. To the original, `-t 0` means no limit.
    pub(crate) fn since(&self) -> Option<i64> {
        let age = self.days.filter(|&days| days > 0.0).map(|days| (days * 86_400.0) as i64);
        age.map(|age| jiff::Timestamp::now().as_second() - age)
    }

    pub(crate) fn trust(&self) -> Trust {
        match self {
            _ if self.rehash
                || self.hash_cache.as_deref().is_some_and(legacy::hash_cache_is_empty) =>
            {
                Trust::Nothing
            }
            _ if self.ignore_inode => Trust::SizeAndTime,
            _ => Trust::Stamp,
        }
    }
}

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

/// A run's first connection. A server that is full, or a connection that is cut, is tried again; a
/// host that does not answer at all is more likely a mistake.
pub(crate) fn connect_patiently(connector: &Connector) -> Result<Connection> {
    persist(connector, |_| match connector.connect() {
        Err(error @ Error::Dropped(_)) => Err(error),
        settled => Ok(settled),
    })?
}

/// Tries again after a lost connection, with back-off, and at once if told to send everything.
/// `attempt` hears why the last try failed.
pub(crate) fn persist<T>(
    connector: &Connector,
    mut attempt: impl FnMut(Option<Advice>) -> Result<T>,
) -> Result<T> {
    let (mut pauses, mut advice, mut sent_everything) = (BACK_OFF.iter(), None, false);
    loop {
        let started = Instant::now();
        let error = match attempt(advice) {
            Err(error) => error,
            done => return done,
        };
        if started.elapsed() > PRODUCTIVE + connector.options.timeout {
            pauses = BACK_OFF.iter();
        }
        advice = Some(error.advice());
        match error.advice() {
            Advice::SendEverything if !sent_everything => sent_everything = true,
            Advice::Reconnect if let Some(&pause) = pauses.next() => {
                if !connector.quiet {
                    let pause = show::duration(pause);
                    terminal::warn(format_args!("{error}; trying again in {pause}"));
                }
                thread::sleep(pause);
            }
            _ => return Err(error),
        }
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
