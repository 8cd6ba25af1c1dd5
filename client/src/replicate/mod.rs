//! `replicate`: the command. It chooses the backups, `copier` makes each a backup like any other at
//! the receiver, and `relay` carries the content between the two.

mod copier;
mod meter;
mod relay;
mod source;

use std::path::{Path, PathBuf};
use std::time::Instant;

use hbackup_proto_core::{Name, Record, RelPath, Status, show, user_text};
use hbackup_terminal as terminal;
use jiff::Timestamp;

use self::copier::{Copied, Copier};
use self::meter::Meter;
use crate::connect::{ConnectOptions, Connector, LocalServer};
use crate::job_lock::JobLock;
use crate::opened::{Catalog, Reading};
use crate::operands::{Whose, name_parser, remote_parser};
use crate::output::OutputOptions;
use crate::remote::Remote;
use crate::{Error, Result, password};

#[derive(clap::Args)]
#[command(
    mut_arg("verbose", |arg| arg.help("List the backups as they are copied")),
    mut_arg("json", |arg| arg.help("Print a JSON array of the backups that were copied"))
)]
pub(crate) struct ReplicateCommand {
    /// The store to read; a login there needs the right `read`
    #[arg(value_parser = remote_parser())]
    from: Remote,
    /// The store to add to; a login there needs the right `replicate`
    #[arg(value_parser = remote_parser())]
    to: Remote,
    /// Only the backups of this NAME
    #[arg(long, value_parser = name_parser())]
    name: Option<Name>,
    #[command(flatten)]
    whose: Whose,
    /// Only the backups made since TIME, in UTC, such as 2026-12-01 or 2026-12-01T03:00, or 30d ago as 30d
    #[arg(long, value_name = "TIME", value_parser = parse_since)]
    since: Option<Since>,
    /// Read FROM's password from FILE
    #[arg(long, value_name = "FILE")]
    from_password_file: Option<PathBuf>,
    /// Read TO's password from FILE
    #[arg(long, value_name = "FILE")]
    to_password_file: Option<PathBuf>,
    /// List what would be copied, but copy nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    connect: ConnectOptions,
}

#[derive(Clone)]
struct Since {
    time: Timestamp,
    /// Whether it is an age with a bare `m`. That is minutes here, but months in a retention.
    has_bare_minutes: bool,
}

fn parse_since(text: &str) -> std::result::Result<Since, &'static str> {
    let civil = || jiff::tz::Offset::UTC.to_timestamp(text.parse().ok()?).ok();
    if let Some(time) = text.parse().ok().or_else(civil) {
        return Ok(Since {
            time,
            has_bare_minutes: false,
        });
    }
    let age = user_text::duration_with_unit(text).ok();
    let time = age.and_then(|age| Timestamp::now().checked_sub(age).ok());
    let time =
        time.ok_or("give a date or a time, such as 2026-12-01T03:00, or an age, such as 30d")?;
    let has_bare_minutes = user_text::duration_terms(text)
        .iter()
        .any(|(_, unit)| *unit == "m");
    Ok(Since {
        time,
        has_bare_minutes,
    })
}

impl ReplicateCommand {
    pub(crate) fn run(self, local: LocalServer) -> Result<Status> {
        let started = Instant::now();
        let (from_file, to_file) = (
            self.from_password_file.as_deref(),
            self.to_password_file.as_deref(),
        );
        let from = self.connector(&self.from, from_file, "--from-password-file", local)?;
        let mut to = self.connector(&self.to, to_file, "--to-password-file", local)?;
        to.create = !self.dry_run;
        let _lock = self.lock()?;
        let mut source = Reading::new(from.connect()?);
        let (
            Catalog {
                records,
                unrecorded,
            },
            status,
        ) = (self.choose(&mut source)?, source.status);
        let (copied, outcome) = match &self.to {
            Remote::Directory(path) if self.dry_run && !path.exists() => {
                records.iter().for_each(|record| self.list(record));
                (records.clone(), Status::Done)
            }
            _ => {
                let meter = Meter::start(!self.output.quiet && !self.dry_run);
                self.copy(Copier::new(&from, &to, source, meter)?, &records)?
            }
        };
        self.summarise(&copied, records.len(), started);
        Ok(status.worst(outcome).worst(name_unrecorded(&unrecorded)))
    }

    fn connector(
        &self,
        remote: &Remote,
        file: Option<&Path>,
        flag: &'static str,
        local: LocalServer,
    ) -> Result<Connector> {
        let file = file.or(self.connect.password_file.as_deref());
        let mut connector = Connector::with_password(remote.clone(), &self.connect, local, |it| {
            password::obtain(file, flag, it)
        })?;
        connector.quiet = self.output.quiet;
        // The limit is for the network, where content travels compressed.
        let is_local = |remote: &Remote| matches!(remote, Remote::Directory(_));
        if is_local(remote) && !(is_local(&self.from) && is_local(&self.to)) {
            connector.options.limit_rate = None;
        }
        Ok(connector)
    }

    fn lock(&self) -> Result<JobLock> {
        let ReplicateCommand {
            from,
            to,
            name,
            whose,
            ..
        } = self;
        let job = [
            from.identity(),
            to.identity(),
            format!("{name:?} {whose:?}"),
        ];
        let parts = job.each_ref().map(|part| part.as_bytes());
        JobLock::take(&parts, format!("the replication from {from} to {to}"))
    }

    /// The part of the source's catalog that the options mean. A NAME, user or host that it lacks
    /// is an error, or a mistyped job would succeed every night and copy nothing.
    fn choose(&self, source: &mut Reading) -> Result<Catalog> {
        let (
            Catalog {
                mut records,
                mut unrecorded,
            },
            name,
        ) = (source.catalog()?, self.name.as_ref());
        records.retain(|record| self.whose.made(record, name));
        unrecorded.retain(|path| {
            name.is_none_or(|name| path.is_within(name.path()) || name.path().is_within(path))
        });
        let is_narrowed = name.is_some() || self.whose.user.is_some() || self.whose.host.is_some();
        if is_narrowed
            && records.is_empty()
            && unrecorded.is_empty()
            && source.status == Status::Done
        {
            let from = &self.from;
            return Err(Error::Failed(format!(
                "no backup in {from} has that NAME, user and host; `hbackup list` shows them"
            )));
        }
        if let Some(since) = &self.since {
            if since.has_bare_minutes {
                terminal::warn(
                    "the m in --since is read as minutes; write min to say so, or months, as in \
                     6months",
                );
            }
            records.retain(|record| record.time >= since.time);
        }
        Ok(Catalog {
            records,
            unrecorded,
        })
    }

    /// Returns the replicas. What is wrong with one backup does not hold up the others.
    fn copy(&self, mut copier: Copier<'_>, records: &[Record]) -> Result<(Vec<Record>, Status)> {
        let (mut copied, mut status) = (Vec::new(), Status::Done);
        let known = copier.offer(records)?;
        for (record, _) in records
            .iter()
            .zip(&known)
            .filter(|(_, is_known)| !**is_known)
        {
            copier.meter.plan(record);
        }
        for (record, is_known) in records.iter().zip(known) {
            if is_known {
                copier.pass_over(record);
                continue;
            }
            let outcome = if self.dry_run {
                Ok(Copied::Replica(record.clone().into()))
            } else {
                copier.copy(record)
            };
            match outcome {
                Ok(Copied::Replica(replica)) => {
                    self.list(record);
                    copied.push(*replica);
                }
                Ok(Copied::Gone) if self.output.quiet => {}
                Ok(Copied::Gone) => terminal::warn(format_args!(
                    "note: {} of {} is passed over, since the source has removed it",
                    record.id,
                    record.series()
                )),
                Err(error) if error.concerns_one_backup() => {
                    let (id, series) = (&record.id, record.series());
                    terminal::warn(format_args!("{id} of {series} is not replicated: {error}"));
                    status = status.worst(error.status());
                }
                Err(error) => return Err(error),
            }
        }
        Ok((copied, status))
    }

    fn list(&self, record: &Record) {
        if self.output.verbose || (self.dry_run && self.output.is_text()) {
            let files = show::files(record.counts.files, record.counts.bytes);
            terminal::say(format_args!("{}  {}: {files}", record.id, record.series()));
        }
    }

    fn summarise(&self, copied: &[Record], chosen: usize, started: Instant) {
        let (backups, to) = (show::count(copied.len() as u64, "backup"), &self.to);
        if self.output.json {
            terminal::say(terminal::json(
                &copied.iter().map(Record::to_json).collect(),
            ));
        } else if !self.output.quiet && self.dry_run {
            terminal::say(format_args!(
                "would replicate {backups} of {chosen} to {to}"
            ));
        } else if !self.output.quiet {
            let added = show::size(copied.iter().map(|it| it.added).sum());
            let elapsed = show::duration(started.elapsed());
            terminal::say(format_args!(
                "replicated {backups} of {chosen} to {to}: {added} new, {elapsed}"
            ));
        }
    }
}

fn name_unrecorded(trees: &[RelPath]) -> Status {
    if trees.is_empty() {
        return Status::Done;
    }
    let paths: String = trees.iter().map(|path| format!("\ndata/{path}")).collect();
    terminal::warn(format_args!(
        "trees without a record are not replicated; `hbackup-server adopt` gives them one:{paths}"
    ));
    Status::Skipped
}
