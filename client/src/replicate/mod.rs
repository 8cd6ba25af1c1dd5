//! The command `replicate`, which copies backups from one store to another.
//!
//! The client has a session with each store, and the two never meet. This file chooses the backups.
//! `copier` makes each a backup like any other at the receiver, and `relay` carries its content.

mod bases;
mod copier;
mod meter;
mod relay;
mod since;
mod source;

use std::path::{Path, PathBuf};
use std::time::Instant;

use hbackup_proto_core::{Name, Record, RelPath, Status, show};
use hbackup_terminal as terminal;

use self::copier::{Copier, CopyOutcome};
use self::meter::ReplicationMeter;
use self::since::Since;
use crate::connect::{ConnectOptions, Connector, InProcessServer};
use crate::error::CommandError;
use crate::job_lock::JobLock;
use crate::opened::{ListedCatalog, StoreReader};
use crate::operands::{OwnerFilter, name_parser, remote_parser};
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
    owner: OwnerFilter,
    /// Only the backups made since TIME, in UTC, such as 2026-12-01 or 2026-12-01T03:00, or 30d ago
    /// as 30d
    #[arg(long, value_name = "TIME", value_parser = Since::parse)]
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

/// What a run has done so far.
#[derive(Default)]
struct Replicated {
    /// The receiver's records of the backups that were copied. In a dry run, they are the source's.
    replicas: Vec<Record>,
    /// The worst that has happened to any one backup.
    status: Status,
}

impl ReplicateCommand {
    pub(crate) fn run(self, local: InProcessServer) -> Result<Status> {
        let started = Instant::now();
        let from_file = self.from_password_file.as_deref();
        let from = self.connector(&self.from, from_file, "--from-password-file", local)?;
        let to_file = self.to_password_file.as_deref();
        let mut to = self.connector(&self.to, to_file, "--to-password-file", local)?;
        to.create = !self.dry_run;
        let _lock = self.lock()?;

        let mut source = StoreReader::new(from.connect()?);
        let chosen = self.choose(&mut source)?;
        let catalog_status = source.status;
        let mut replicated = Replicated::default();
        if self.dry_run && is_missing_directory(&self.to) {
            // A dry run makes no store, so there is none to ask. It would lack everything.
            for record in &chosen.records {
                self.note_replica(record, record.clone(), &mut replicated);
            }
        } else {
            let wants_progress = !self.output.quiet && !self.dry_run;
            let meter = ReplicationMeter::start(wants_progress);
            let copier = Copier::new(&from, &to, source, meter)?;
            self.copy_all(copier, &chosen.records, &mut replicated)?;
        }

        self.print_summary(&replicated.replicas, chosen.records.len(), started);
        let mut status = catalog_status.worst(replicated.status);
        if !chosen.unrecorded.is_empty() {
            warn_of_unrecorded(&chosen.unrecorded);
            status = status.worst(Status::Skipped);
        }
        Ok(status)
    }

    /// The connector for one of the two stores. `option` is the one that gives its `password_file`.
    fn connector(
        &self,
        remote: &Remote,
        password_file: Option<&Path>,
        option: &'static str,
        local: InProcessServer,
    ) -> Result<Connector> {
        let file = password_file.or(self.connect.password_file.as_deref());
        let get_password = |remote: &Remote| password::obtain(file, option, remote);
        let mut connector =
            Connector::with_password(remote.clone(), &self.connect, local, get_password)?;
        connector.quiet = self.output.quiet;
        // A limit on the rate is meant for the network, where content travels compressed. It would
        // hold a directory's uncompressed bytes back too much.
        let uses_network = !is_directory(&self.from) || !is_directory(&self.to);
        if uses_network && is_directory(remote) {
            connector.options.limit_rate = None;
        }
        Ok(connector)
    }

    /// Keeps out a second run with the same stores, NAME, user and host.
    fn lock(&self) -> Result<JobLock> {
        let from = self.from.identity();
        let to = self.to.identity();
        // The lock's name is made of this very text. Every release must spell it alike, or their
        // runs would not keep each other out.
        let selection = format!(
            "{:?} Whose {{ user: {:?}, host: {:?} }}",
            self.name, self.owner.user, self.owner.host
        );
        let parts = [from.as_bytes(), to.as_bytes(), selection.as_bytes()];
        let job = format!("the replication from {} to {}", self.from, self.to);
        JobLock::take(&parts, job)
    }

    /// The part of the source's catalog that the options mean. A NAME, user or host that it lacks
    /// is an error, or a mistyped job would succeed every night and copy nothing.
    fn choose(&self, source: &mut StoreReader) -> Result<ListedCatalog> {
        let mut catalog = source.catalog()?;
        let records = &mut catalog.records;
        records.retain(|record| self.owner.admits(record, self.name.as_ref()));
        if let Some(name) = &self.name {
            let name = name.path();
            let may_be_of_name = |tree: &RelPath| tree.is_within(name) || name.is_within(tree);
            catalog.unrecorded.retain(may_be_of_name);
        }

        let is_narrowed = self.name.is_some() || !self.owner.is_empty();
        let is_empty = records.is_empty() && catalog.unrecorded.is_empty();
        // After damage, which has been reported, the backups may be among the unreadable ones.
        if is_narrowed && is_empty && source.status == Status::Done {
            let from = self.from.to_string();
            return Err(CommandError::NothingToReplicate { from }.into());
        }

        if let Some(since) = &self.since {
            if since.has_ambiguous_unit {
                terminal::warn(
                    "the m in --since is read as minutes; write min to say so, or months, as in \
                     6months",
                );
            }
            records.retain(|record| record.time >= since.time);
        }
        Ok(catalog)
    }

    /// Copies those of `records` that the receiver lacks, in order. What is wrong with one backup
    /// does not hold up the others. Both sessions and the progress bar end with `copier`.
    fn copy_all(
        &self,
        mut copier: Copier<'_>,
        records: &[Record],
        replicated: &mut Replicated,
    ) -> Result<()> {
        let known = copier.offer(records)?;
        for (record, is_known) in records.iter().zip(known) {
            if is_known {
                copier.pass_over(record);
                continue;
            }
            if self.dry_run {
                self.note_replica(record, record.clone(), replicated);
                continue;
            }
            match copier.copy(record) {
                Ok(CopyOutcome::Replica(replica)) => {
                    self.note_replica(record, *replica, replicated)
                }
                Ok(CopyOutcome::Gone) => self.note_gone(record),
                Ok(CopyOutcome::Rejected(paths)) => {
                    replicated.note_failure(record, CommandError::NotArrived(paths).into());
                }
                Err(error) if error.concerns_one_backup() => replicated.note_failure(record, error),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Counts the `replica` of the source's `record`, and prints a line for it if that is wanted.
    fn note_replica(&self, record: &Record, replica: Record, replicated: &mut Replicated) {
        if self.output.verbose || (self.dry_run && self.output.is_text()) {
            let files = show::files(record.counts.files, record.counts.bytes);
            terminal::say(format_args!("{}  {}: {files}", record.id, record.series()));
        }
        replicated.replicas.push(replica);
    }

    fn note_gone(&self, record: &Record) {
        if !self.output.quiet {
            terminal::warn(format_args!(
                "note: {} of {} is passed over, since the source has removed it",
                record.id,
                record.series()
            ));
        }
    }

    /// `chosen` is how many backups the options meant, including those that the receiver had.
    fn print_summary(&self, replicas: &[Record], chosen: usize, started: Instant) {
        if self.output.json {
            let records = replicas.iter().map(Record::to_json).collect();
            terminal::say(terminal::json(&records));
            return;
        }
        if self.output.quiet {
            return;
        }
        let backups = show::count(replicas.len() as u64, "backup");
        let to = &self.to;
        if self.dry_run {
            terminal::say(format_args!(
                "would replicate {backups} of {chosen} to {to}"
            ));
        } else {
            let added = show::size(replicas.iter().map(|replica| replica.added).sum());
            let elapsed = show::duration(started.elapsed());
            terminal::say(format_args!(
                "replicated {backups} of {chosen} to {to}: {added} new, {elapsed}"
            ));
        }
    }
}

impl Replicated {
    fn note_failure(&mut self, record: &Record, error: Error) {
        let id = &record.id;
        let series = record.series();
        terminal::warn(format_args!("{id} of {series} is not replicated: {error}"));
        self.status = self.status.worst(error.status());
    }
}

fn is_directory(remote: &Remote) -> bool {
    matches!(remote, Remote::Directory(_))
}

fn is_missing_directory(remote: &Remote) -> bool {
    matches!(remote, Remote::Directory(path) if !path.exists())
}

fn warn_of_unrecorded(trees: &[RelPath]) {
    let paths: String = trees.iter().map(|path| format!("\ndata/{path}")).collect();
    terminal::warn(format_args!(
        "trees without a record are not replicated; `hbackup-server adopt` gives them one:{paths}"
    ));
}
