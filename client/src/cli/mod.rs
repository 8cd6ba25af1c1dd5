//! The command line of `hbackup`. It has two forms: a command such as `backup` with its operands,
//! or the original's command line, which has no command word.

mod backup_command;
mod original_form;

use crate::connect::{BypassServer, LocalServer};
use std::ffi::OsString;
use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue};
use clap::{CommandFactory, Parser, Subcommand};
use hbackup_proto_core::Status;
use hbackup_proto_core::wire::Fingerprint;
use hbackup_terminal as terminal;
use hbackup_trust::pins;

use self::backup_command::{BackupCommand, BackupCommandOptions};
use self::original_form::OriginalForm;
use crate::Result;
use crate::connect::InProcessServer;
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
    command: ClientCommand,
    // These are here only for the help. `OriginalForm` parses them.
    #[command(flatten, next_help_heading = "Options with HOST and PORT")]
    _original_form: BackupCommandOptions,
}

#[derive(Subcommand)]
enum ClientCommand {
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

/// Runs the command with this process's arguments. `local` serves a REMOTE that is a directory.
pub fn main(local: LocalServer) -> ExitCode {
    run_and_report(InProcessServer::Piped(local))
}

/// As `main`, with a server that spares a local backup the copying and the second hashing.
pub fn main_with_bypass(local: BypassServer) -> ExitCode {
    run_and_report(InProcessServer::WithBypass(local))
}

fn run_and_report(local: InProcessServer) -> ExitCode {
    terminal::start_command("hbackup");
    match run(std::env::args_os().collect(), local) {
        Ok(status) => status.into(),
        Err(error) => {
            terminal::warn(&error);
            error.status().into()
        }
    }
}

fn run(arguments: Vec<OsString>, local: InProcessServer) -> Result<Status> {
    if let Some(form) = OriginalForm::recognise(&arguments) {
        return form.run(local);
    }
    let cli = match Cli::try_parse_from(sync::spell_out(arguments)) {
        Ok(cli) => cli,
        Err(error) => point_to_other_program(error).exit(),
    };
    match cli.command {
        ClientCommand::Backup(backup) => backup.run(None, local),
        ClientCommand::List(list) => list.run(local),
        ClientCommand::Ls(ls) => ls.run(local),
        ClientCommand::Cat(cat) => cat.run(local),
        ClientCommand::Diff(diff) => diff.run(local),
        ClientCommand::Find(find) => find.run(local),
        ClientCommand::Status(status) => status.run(local),
        ClientCommand::Restore(restore) => restore.run(local),
        ClientCommand::Replicate(replicate) => replicate.run(local),
        ClientCommand::Watch(watch) => watch.run(local),
        ClientCommand::Sync(sync) => sync.run(local),
        ClientCommand::Trust {
            endpoint,
            fingerprint,
        } => trust(&endpoint, fingerprint),
    }
}

/// The command `trust`, which pins a key without connecting.
fn trust(endpoint: &Endpoint, key: Fingerprint) -> Result<Status> {
    pins::replace(endpoint, key)?;
    terminal::say(format_args!("{endpoint} is trusted with the key {key}"));
    Ok(Status::Done)
}

/// Adds a tip to the error for an unknown command, if another of our programs has that command.
/// Other backup tools do everything in one program, so people look for these here.
fn point_to_other_program(mut error: clap::Error) -> clap::Error {
    let Some(unknown) = error.get(ContextKind::InvalidSubcommand) else {
        return error;
    };
    let unknown = unknown.to_string();
    let program = match unknown.as_str() {
        "check" | "verify" => "hbackup-check".to_owned(),
        "init" | "add-user" | "adopt" | "prune" | "forget" => format!("hbackup-server {unknown}"),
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
