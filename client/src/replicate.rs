//! `replicate`: copies backups from one store to another. To the receiver each is a backup like any
//! other; its needs go to the source as wants, and the source's parcels come back as they are.

use std::collections::HashMap;
use std::path::PathBuf;
use std::thread;
use std::time::Instant;

use crossbeam_channel::Receiver;
use hbackup_os::terminal::{self, Progress};
use hbackup_os::{Scratch, pipeline};
use hbackup_proto::wire::{
    Base, Batch, Commit, Need, Purpose, Reply, Request, Selector, Sender, Want,
};
use hbackup_proto::{Label, Name, Record, RelPath, Series, Status, show, typed};
use jiff::Timestamp;
use parking_lot::Mutex;

use crate::backup::persist;
use crate::backup::session::{self, Needs};
use crate::cache::{Item, Items, Known};
use crate::connect::{ConnectOptions, Connection, Connector, Incoming, LocalServer};
use crate::error::spooled;
use crate::job_lock::JobLock;
use crate::opened::Reading;
use crate::remote::Remote;
use crate::report::{name_parser, remote_parser};
use crate::{Error, Result, password};

#[derive(clap::Args)]
pub(crate) struct Replicate {
    /// The store to read; a login there needs the right `read`
    #[arg(value_parser = remote_parser())]
    from: Remote,
    /// The store to add to; a login there needs the right `replicate`
    #[arg(value_parser = remote_parser())]
    to: Remote,
    /// Only the backups of this NAME
    #[arg(long, value_parser = name_parser())]
    name: Option<Name>,
    /// Only the backups of this user
    #[arg(long)]
    user: Option<Label>,
    /// Only the backups of this host
    #[arg(long)]
    host: Option<Label>,
    /// Only the backups made since TIME, in UTC, such as 2026-12-01 or 2026-12-01T03:00, or 30d ago as 30d
    #[arg(long, value_name = "TIME", value_parser = parse_since)]
    since: Option<Timestamp>,
    /// Read FROM's password from FILE
    #[arg(long, value_name = "FILE")]
    from_password_file: Option<PathBuf>,
    /// Read TO's password from FILE
    #[arg(long, value_name = "FILE")]
    to_password_file: Option<PathBuf>,
    /// List what would be copied, but copy nothing
    #[arg(long)]
    dry_run: bool,
    /// Print nothing on success
    #[arg(short, long, conflicts_with = "verbose")]
    quiet: bool,
    /// List the backups as they are copied
    #[arg(short, long, conflicts_with = "json")]
    verbose: bool,
    /// Print a JSON array of the backups that were copied
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: ConnectOptions,
}

fn parse_since(text: &str) -> std::result::Result<Timestamp, &'static str> {
    let civil = || jiff::tz::Offset::UTC.to_timestamp(text.parse().ok()?).ok();
    let ago = || Timestamp::now().checked_sub(typed::duration_with_unit(text).ok()?).ok();
    text.parse()
        .ok()
        .or_else(civil)
        .or_else(ago)
        .ok_or("give a date or a time, such as 2026-12-01T03:00, or an age, such as 30d")
}

/// A run's two connections, each made again when it has been lost.
struct Copier<'a> {
    connectors: [&'a Connector; 2],
    ends: Option<(Reading, Connection)>,
    /// For each series, the last backup that the receiver is known to have, and its listing if that
    /// has been fetched.
    latest: HashMap<Series, (Record, Option<Items>)>,
    progress: Progress,
}

impl Replicate {
    fn connector(
        &self,
        remote: &Remote,
        file: &Option<PathBuf>,
        flag: &str,
        local: LocalServer,
    ) -> Result<Connector> {
        let file = file.as_deref().or(self.connect.password_file.as_deref());
        let mut connector = Connector::with_password(remote.clone(), &self.connect, local, |it| {
            password::obtain(file, flag, it)
        })?;
        connector.quiet = self.quiet;
        Ok(connector)
    }

    fn chooses(&self, record: &Record) -> bool {
        record.is_of(self.user.as_ref(), self.host.as_ref())
            && self.name.as_ref().is_none_or(|name| *name == record.name)
            && self.since.is_none_or(|since| record.time >= since)
    }

    pub(crate) fn run(self, local: LocalServer) -> Result<Status> {
        let (started, from) = (
            Instant::now(),
            self.connector(&self.from, &self.from_password_file, "--from-password-file", local)?,
        );
        let mut to =
            self.connector(&self.to, &self.to_password_file, "--to-password-file", local)?;
        to.create = !self.dry_run;
        let job = [
            self.from.identity(),
            self.to.identity(),
            format!("{:?}", (&self.name, &self.user, &self.host)),
        ];
        let _lock = JobLock::take(
            &job.each_ref().map(|part| part.as_bytes()),
            format!("the replication from {} to {}", self.from, self.to),
        )?;
        let mut source = Reading::new(from.connect()?);
        let (mut catalog, mut status) = (source.catalog()?, source.status);
        catalog.records.retain(|record| self.chooses(record));
        let absent = self.dry_run && matches!(&self.to, Remote::Directory(path) if !path.exists());
        let mut receiver = (!absent).then(|| to.connect()).transpose()?;
        if receiver.as_ref().is_some_and(|it| it.welcome.store == source.connection.welcome.store) {
            return Err(Error::Usage("FROM and TO are the same store".to_owned()));
        }
        let known = receiver
            .as_mut()
            .map_or(Ok(vec![false; catalog.records.len()]), |it| offer(it, &catalog.records))?;
        let progress = Progress::start("replicating", !self.quiet && !self.dry_run);
        let mut copier = Copier {
            connectors: [&from, &to],
            ends: receiver.map(|it| (source, it)),
            latest: HashMap::new(),
            progress,
        };
        let mut copied = Vec::new();
        for (record, known) in catalog.records.iter().zip(known) {
            if known {
                copier.latest.insert(record.series(), (record.clone(), None));
                continue;
            }
            match if self.dry_run { Ok(record.clone()) } else { copier.copy(record) } {
                Ok(replica) => {
                    if self.verbose || (self.dry_run && !self.json && !self.quiet) {
                        terminal::say(format_args!(
                            "{}  {}  {}",
                            record.id,
                            record.series(),
                            show::size(record.counts.bytes)
                        ));
                    }
                    copied.push(replica);
                }
                // What is wrong with one backup does not hold up the others.
                Err(error) if error.concerns_one_backup() => {
                    terminal::warn(format_args!(
                        "{} of {} is not replicated: {error}",
                        record.id,
                        record.series()
                    ));
                    status = status.worst(error.status());
                }
                Err(error) => return Err(error),
            }
        }
        drop(copier);
        self.summarise(&copied, catalog.records.len(), started);
        let wanted = |path: &&RelPath| {
            self.name
                .as_ref()
                .is_none_or(|name| path.is_within(name.path()) || name.path().is_within(path))
        };
        let paths: String =
            catalog.unrecorded.iter().filter(wanted).map(|path| format!("\ndata/{path}")).collect();
        if !paths.is_empty() {
            terminal::warn(format_args!(
                "trees without a record are not replicated; `hbackup-server adopt` gives them one:{paths}"
            ));
            status = status.worst(Status::Skipped);
        }
        Ok(status)
    }

    fn summarise(&self, copied: &[Record], chosen: usize, started: Instant) {
        if self.json {
            terminal::say(terminal::json(&copied.iter().map(Record::to_json).collect()));
        } else if !self.quiet {
            let backups = show::count(copied.len() as u64, "backup");
            let (added, elapsed) = (
                show::size(copied.iter().map(|it| it.added).sum()),
                show::duration(started.elapsed()),
            );
            terminal::say(match self.dry_run {
                true => format!("would replicate {backups} of {chosen} to {}", self.to),
                false => format!(
                    "replicated {backups} of {chosen} to {}: {added} new, {elapsed}",
                    self.to
                ),
            });
        }
    }
}

/// For each record, whether the receiver needs nothing of it.
fn offer(receiver: &mut Connection, records: &[Record]) -> Result<Vec<bool>> {
    let mut known = Vec::new();
    let share = |record: &&Record| (4096 + record.source.len()) as f32 / 1.5e6;
    // An empty offer still shows whether the login has the right.
    for batch in pipeline::batches(records.iter().map(Result::Ok), share)
        .chain(records.is_empty().then(|| Ok(Vec::new())))
    {
        let batch = batch?;
        receiver.send(&Request::Offer(batch.iter().copied().cloned().collect()))?;
        match receiver.receive()? {
            Reply::Known(answers) if answers.len() == batch.len() => known.extend(answers),
            _ => return Err(Error::out_of_turn()),
        }
    }
    Ok(known)
}

/// Opens a backup at the source, and fetches its listing.
fn fetch(source: &mut Reading, record: &Record) -> Result<Items> {
    let text = record.id.as_str().into();
    source.connection.send(&Request::Open(Selector {
        text,
        user: Some(record.user.clone()),
        host: Some(record.host.clone()),
    }))?;
    let Reply::Opened(opened) = source.connection.receive()? else {
        return Err(Error::out_of_turn());
    };
    if let Some(damage) = opened.damage {
        return Err(Error::Damage(damage));
    }
    let mut spool = Scratch::Anywhere.spool().map_err(Error::of_spool)?;
    source.listing(&[RelPath::root()], |entry| {
        spool.push(&Item::unstamped(entry)).map_err(Error::of_spool)
    })?;
    spool.finish().map_err(Error::of_spool)
}

impl Copier<'_> {
    fn copy(&mut self, record: &Record) -> Result<Record> {
        persist(self.connectors[1], |advice| {
            let (mut source, mut receiver) = match self.ends.take() {
                Some(ends) => ends,
                None => {
                    (Reading::new(self.connectors[0].connect()?), self.connectors[1].connect()?)
                }
            };
            // After any failure the whole listing goes: the base may be what failed.
            let base = self.latest.remove(&record.series()).filter(|_| advice.is_none()).and_then(
                |(earlier, items)| {
                    Some(Known {
                        items: items.or_else(|| fetch(&mut source, &earlier).ok())?,
                        base: Base::from(&earlier),
                    })
                },
            );
            let listing = fetch(&mut source, record)?;
            let replica =
                self.send(&mut source.connection, &mut receiver, record, &listing, base.as_ref())?;
            // Each listing that is kept holds a file open.
            if self.latest.len() >= 64 {
                self.latest.values_mut().for_each(|latest| latest.1 = None);
            }
            self.latest.insert(record.series(), (record.clone(), Some(listing)));
            self.ends = Some((source, receiver));
            Ok(replica)
        })
    }

    fn send(
        &self,
        source: &mut Connection,
        receiver: &mut Connection,
        record: &Record,
        listing: &Items,
        base: Option<&Known>,
    ) -> Result<Record> {
        let base = session::begin(receiver, Purpose::Replica(record.clone().into()), base)?;
        let source = Mutex::new(source);
        let relay = |_, needs: &Receiver<Batch<Need>>, tx: &Sender| {
            self.relay(&mut source.lock(), Needs::new(needs, listing), tx)
        };
        let (summary, lacking) = session::exchange(receiver, listing, base, 1, &relay)?;
        if !lacking.is_empty() {
            let items = spooled(listing.rewound())
                .zip(0..)
                .filter(|(_, index)| lacking.binary_search(index).is_ok());
            let paths: String = items
                .map(|(item, _)| item.map(|it| format!("\n{}", it.entry.path)))
                .collect::<Result<_>>()?;
            return Err(Error::Damage(format!("these files are damaged at the source:{paths}")));
        }
        session::commit(
            receiver,
            Commit { manifest: summary.digest, subset: false, allow_empty: true },
        )
    }

    /// Asks the source for what the receiver needs, and passes its parcels on.
    fn relay(
        &self,
        source: &mut Connection,
        mut needs: Needs<'_>,
        receiver: &Sender,
    ) -> Result<()> {
        let tx = source.sender();
        let mut ask = || -> Result<()> {
            let mut wants = Batch::default();
            loop {
                match needs.next(wants.is_empty())? {
                    Some((need, Item { entry, .. })) => {
                        let content = *entry.content().ok_or_else(Error::out_of_turn)?;
                        self.progress.expect(content.size);
                        self.progress.advance(content.size);
                        wants.push(&Want {
                            id: need.index,
                            path: entry.path,
                            content,
                            offset: need.offset,
                        });
                        if wants.as_bytes().len() < 24 << 10 {
                            continue;
                        }
                    }
                    None if wants.is_empty() => return Ok(tx.send(&Request::WantsDone)?),
                    None => {}
                }
                tx.send(&Request::Want(std::mem::take(&mut wants)))?;
            }
        };
        thread::scope(|scope| {
            let asking = scope.spawn(|| ask().inspect_err(|_| tx.abort()));
            let mut squeezers = HashMap::new();
            let mut pass = || loop {
                match source.incoming()? {
                    Incoming::Parcel(frame) => {
                        let squeezer =
                            squeezers.entry(frame.channel).or_insert_with(|| receiver.squeezer());
                        receiver.send_parcel(frame, squeezer)?;
                    }
                    Incoming::Reply(Reply::End) => return Ok(()),
                    Incoming::Reply(_) => return Err(Error::out_of_turn()),
                }
            };
            // The receiver's end of the needs must close too, or the thread that asks would wait on.
            // If it is the receiver that has gone, its last word must still be read.
            let passed = pass().inspect_err(|_| {
                tx.abort();
                if !receiver.is_closed() {
                    receiver.abort();
                }
            });
            Error::first_cause([passed.err(), pipeline::join(asking).err()])
        })
    }
}
