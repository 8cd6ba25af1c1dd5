//! The command line of `hbackup`.

mod backup_command;
mod original_form;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue};
use clap::{CommandFactory, Parser, Subcommand};
use hbackup_proto_core::Status;
use hbackup_proto_core::wire::Fingerprint;
use hbackup_terminal as terminal;

use self::backup_command::BackupCommand;
use self::original_form::OriginalForm;
use crate::Result;
use crate::connect::LocalServer;
use crate::remote::Endpoint;
use crate::replicate::ReplicateCommand;
use crate::report::{CatCommand, DiffCommand, FindCommand, ListCommand, LsCommand, StatusCommand};
use crate::restore::Restore;
use crate::sync::{self, SyncCommand};
use crate::watch::Watch;

const AFTER_HELP: &str = "\
REMOTE is host:port, [v6]:port, ssh://[user@]host[:port]/path, or a store's directory with a / in it.

With HOST and PORT, the original hbackup's command line, it backs up PATH as `backup` does, but \
without -e it stops at the first error. A PASSWORD of - comes from --password-file, \
HBACKUP_PASSWORD or a prompt.

hbackup-server runs the daemon, and makes and prunes stores. hbackup-check verifies them.

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 some files skipped, 4 damage found, 5 already running.

Examples:
  hbackup backup ./store ~/docs --name docs
  hbackup restore ./store docs ./restored
  hbackup -e err.log -x '.*tmp' server 7000 - ~/docs";

/// Backs up files into a deduplicating store of plain trees, and gets them back
#[derive(Parser)]
#[command(
    name = "hbackup",
    version,
    override_usage = "hbackup <COMMAND> ...\n       hbackup [OPTIONS] HOST PORT PASSWORD PATH [NAME]",
    after_help = AFTER_HELP,
    args_conflicts_with_subcommands = true
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    // Only for the help: `OriginalForm` parses them.
    #[command(flatten, next_help_heading = "Options with HOST and PORT")]
    _original_form: backup_command::Options,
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
    List(ListCommand),
    /// List a directory of a backup
    #[command(after_help = "Example:\n  hbackup ls ./store docs letters")]
    Ls(LsCommand),
    /// Print a file of a backup
    #[command(after_help = "Example:\n  hbackup cat ./store docs letters/bank.txt")]
    Cat(CatCommand),
    /// Show what changed between two backups: + added, - removed, M modified, m metadata only
    #[command(after_help = "Example:\n  hbackup diff ./store @2026-12-20 docs")]
    Diff(DiffCommand),
    /// Show each version of the files that match, and the backups that hold it
    #[command(after_help = "Example:\n  hbackup find ./store 'bank*.txt'")]
    Find(FindCommand),
    /// Show each series' last success, and exit 1 if one is overdue
    #[command(after_help = "Example:\n  hbackup status server:7000 --max-age 26h")]
    Status(StatusCommand),
    /// Restore a backup, or some paths of it
    #[command(after_help = "Example:\n  hbackup restore ./store docs ./restored --path letters")]
    Restore(Restore),
    /// Copy backups from one store to another
    #[command(after_help = "Example:\n  hbackup replicate ./store ssh://backup@offsite/srv/copy")]
    Replicate(ReplicateCommand),
    /// Back a folder up whenever it has changed
    #[command(after_help = "Example:\n  hbackup watch server:7000 ~/docs --interval 5m")]
    Watch(Watch),
    /// Make a folder and a shared NAME agree, in both directions
    #[command(after_help = "Example:\n  hbackup sync server:7000 ~/notes --name notes --auto")]
    Sync(SyncCommand),
    /// Accept a daemon's new key
    #[command(
        after_help = "Example:\n  hbackup trust server:7000 sha256:5f1c0d9e7b3a46c28e51f0a9d4b7c6e3128f9a0b5d7e4c31a6f2089b3c5d7e1f"
    )]
    Trust {
        /// The daemon, as in REMOTE
        #[arg(value_name = "HOST:PORT", value_parser = Endpoint::parse)]
        endpoint: Endpoint,
        /// As the daemon logs it at its start
        fingerprint: Fingerprint,
    },
}

/// The command's definition, for man pages and completions.
pub fn command() -> clap::Command {
    Cli::command()
}

pub fn main(local: LocalServer) -> ExitCode {
    hbackup_terminal::start_command("hbackup");
    let arguments: Vec<OsString> = std::env::args_os().collect();
    let outcome = match OriginalForm::recognise(&arguments) {
        Some(form) => form.run(local),
        None => {
            let cli = Cli::try_parse_from(sync::spell_out(arguments));
            run(
                cli.unwrap_or_else(|error| with_pointer(error).exit())
                    .command,
                local,
            )
        }
    };
    outcome
        .unwrap_or_else(|error| {
            terminal::warn(&error);
            error.status()
        })
        .into()
}

/// Other backup programs do everything in one command, and people look for these here.
fn with_pointer(mut error: clap::Error) -> clap::Error {
    let typed = error
        .get(ContextKind::InvalidSubcommand)
        .map(ToString::to_string);
    let program = match typed.as_deref() {
        Some("check" | "verify") => "hbackup-check".to_owned(),
        Some(word @ ("init" | "add-user" | "adopt" | "prune" | "forget")) => {
            format!("hbackup-server {word}")
        }
        _ => return error,
    };
    let tip = format!("`{program}` does that, on the store's directory");
    error.remove(ContextKind::SuggestedSubcommand);
    error.insert(
        ContextKind::Suggested,
        ContextValue::StyledStrs(vec![tip.into()]),
    );
    error
}

fn run(command: Command, local: LocalServer) -> Result<Status> {
    match command {
        Command::Backup(backup) => backup.run(None, false, local),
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
        Command::Trust {
            endpoint,
            fingerprint,
        } => Ok(hbackup_trust::pins::trust(&endpoint, fingerprint)?),
    }
}
