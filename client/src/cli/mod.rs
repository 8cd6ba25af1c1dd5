//! The command line of `hbackup`.

mod first_form;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use hbackup_os::terminal;
use hbackup_proto::wire::Fingerprint;
use hbackup_proto::{Name, Status};

use self::first_form::FirstForm;
use crate::backup::{self, Backup, BackupOptions, Input};
use crate::connect::{self, Connector, LocalServer};
use crate::operands::{name_parser, remote_parser};
use crate::remote::{Endpoint, Remote};
use crate::replicate::Replicate;
use crate::report::{Cat, Diff, Find, List, Ls, StatusCommand};
use crate::restore::Restore;
use crate::sync::{self, SyncCommand};
use crate::watch::Watch;
use crate::{Error, Result};

const AFTER_HELP: &str = "\
The original's command line works too; `hbackup HOST PORT --help` describes it.

REMOTE is host:port, [v6]:port, ssh://[user@]host[:port]/path, or a store's directory with a / in it.

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 some files skipped, 4 damage found, 5 already running.

Example:
  hbackup backup ./store ~/docs --name docs
  hbackup restore ./store docs ./restored";

/// Backs up files into a deduplicating store of plain trees, and gets them back
#[derive(Parser)]
#[command(
    name = "hbackup",
    version,
    override_usage = "hbackup <COMMAND> ...\n       hbackup [OPTIONS] HOST PORT PASSWORD PATH [NAME]",
    after_help = AFTER_HELP
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Back up a file, a directory, standard input, or a command's output
    #[command(
        after_help = "Examples:\n  hbackup backup server:7000 /home --exclude '*.tmp'\n  hbackup backup server:7000 --name db.sql -- pg_dumpall"
    )]
    Backup(BackupCommand),
    /// List the backups, oldest first
    #[command(after_help = "Example:\n  hbackup list ./store docs")]
    List(List),
    /// List a directory of a backup
    #[command(after_help = "Example:\n  hbackup ls ./store docs letters")]
    Ls(Ls),
    /// Print a file of a backup
    #[command(after_help = "Example:\n  hbackup cat ./store docs letters/bank.txt")]
    Cat(Cat),
    /// Show what changed between two backups: + added, - removed, M modified, m metadata only
    #[command(after_help = "Example:\n  hbackup diff ./store @2026-12-20 docs")]
    Diff(Diff),
    /// Show each version of the files that match, and the backups that hold it
    #[command(after_help = "Example:\n  hbackup find ./store 'bank*.txt'")]
    Find(Find),
    /// Show each series' last success, and exit 1 if one is overdue
    #[command(after_help = "Example:\n  hbackup status server:7000 --max-age 26h")]
    Status(StatusCommand),
    /// Restore a backup, or some paths of it
    #[command(after_help = "Example:\n  hbackup restore ./store docs ./restored --path letters")]
    Restore(Restore),
    /// Copy backups from one store to another
    #[command(after_help = "Example:\n  hbackup replicate ./store ssh://backup@offsite/srv/copy")]
    Replicate(Replicate),
    /// Back a folder up whenever it has changed
    #[command(after_help = "Example:\n  hbackup watch server:7000 ~/docs --interval 5m")]
    Watch(Watch),
    /// Make a folder and a shared NAME agree, in both directions
    #[command(after_help = "Example:\n  hbackup sync server:7000 ~/notes --name notes --auto")]
    Sync(SyncCommand),
    /// Accept a daemon's new key
    #[command(after_help = "Example:\n  hbackup trust server:7000 sha256:5f1c...")]
    Trust {
        #[arg(value_name = "HOST:PORT", value_parser = Endpoint::parse)]
        endpoint: Endpoint,
        /// As the daemon logs it at its start
        fingerprint: Fingerprint,
    },
}

#[derive(clap::Args)]
struct BackupCommand {
    /// host:port, ssh://[user@]host[:port]/path, or a store's directory
    #[arg(value_parser = remote_parser())]
    remote: Remote,
    /// What to back up; - is standard input
    #[arg(required_unless_present = "command", conflicts_with = "command")]
    path: Option<PathBuf>,
    /// Back up this command's output, if it exits 0
    #[arg(last = true)]
    command: Vec<OsString>,
    /// The backup's NAME [default: PATH, less a leading /]
    #[arg(long, value_parser = name_parser())]
    name: Option<Name>,
    /// Speak the original server's protocol, which sends the password and the files in clear text
    #[arg(long)]
    legacy: bool,
    #[command(flatten)]
    options: BackupOptions,
}

impl BackupCommand {
    /// `connector` is called only if the remote is needed, since it may ask for a password.
    fn run(
        self,
        stop_at_error: bool,
        connector: impl FnOnce(&BackupCommand) -> Result<Connector>,
    ) -> Result<Status> {
        let options = &self.options;
        let connector = || {
            let mut connector = connector(&self)?;
            (connector.create, connector.quiet) = (true, options.output.quiet);
            Ok(connector)
        };
        let usage = |why: &str| Err(Error::Usage(why.to_owned()));
        let outcome = match (
            self.path.as_deref().filter(|path| *path != Path::new("-")),
            self.name.clone(),
        ) {
            (Some(path), name) => Backup::new(path, name, options).and_then(|backup| {
                backup::back_up_path(&backup, &self.remote, connector, stop_at_error, self.legacy)
            }),
            (None, None) => usage("standard input and a command's output need a NAME; give --name"),
            (None, _) if self.legacy || options.dry_run => {
                usage("--legacy and --dry-run need a PATH")
            }
            (None, Some(name)) => {
                let input = if self.command.is_empty() {
                    Input::Stdin
                } else {
                    Input::Command(self.command.clone())
                };
                connector()
                    .and_then(|connector| backup::back_up_stream(&input, name, options, &connector))
            }
        };
        outcome.inspect_err(|error| options.log(error))
    }
}

/// The command's definition, for man pages and completions.
pub fn command() -> clap::Command {
    Cli::command()
}

pub fn main(local: LocalServer) -> ExitCode {
    hbackup_os::process::prepare("hbackup");
    let arguments: Vec<OsString> = std::env::args_os().collect();
    let outcome = match FirstForm::recognise(&arguments) {
        Some(form) => form.run(local),
        None => run(Cli::parse_from(sync::spell_out(arguments)).command, local),
    };
    outcome
        .unwrap_or_else(|error| {
            terminal::warn(&error);
            error.status()
        })
        .into()
}

fn run(command: Command, local: LocalServer) -> Result<Status> {
    match command {
        Command::Backup(backup) => {
            backup.run(false, |it| Connector::new(it.remote.clone(), &it.options.connect, local))
        }
        Command::List(list) => list.run(local),
        Command::Ls(ls) => ls.run(local),
        Command::Cat(cat) => cat.run(local),
        Command::Diff(diff) => diff.run(local),
        Command::Find(find) => find.run(local),
        Command::Status(status) => status.run(local),
        Command::Restore(restore) => restore.run(local),
        Command::Replicate(replicate) => replicate.run(local),
        Command::Watch(watch) => watch.run(local),
        Command::Sync(sync) => sync.run(local),
        Command::Trust { endpoint, fingerprint } => connect::trust(&endpoint, fingerprint),
    }
}
