//! The command line of `sync`, and the loop that starts a sync over when a side has changed under
//! it.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use hbackup_proto_core::wire::Advice;
use hbackup_proto_core::{Name, Status};
use hbackup_terminal as terminal;

use super::attempt::{AttemptEnd, SyncRun};
use super::folder::SyncFolder;
use super::policy::{SyncMode, SyncPolicy};
use super::summary::SyncSummary;
use crate::Result;
use crate::backup::{BackupOptions, with_retries};
use crate::connect::{Connector, InProcessServer};
use crate::error::SyncError;
use crate::operands::{name_parser, remote_parser};
use crate::remote::Remote;

/// How often a sync starts over because a file or the remote state has changed under it.
const MOST_ATTEMPTS: u64 = 25;
/// After another machine has committed first, the pause is at most this long for each attempt so
/// far.
const PAUSE_MILLIS_PER_ATTEMPT: u64 = 50;

#[derive(clap::Args)]
#[command(
    mut_arg("days", |arg| arg.hide(true)),
    mut_arg("hash_cache", |arg| arg.hide(true)),
    mut_arg("dry_run", |arg| arg.help("Show what would happen, but change nothing")),
    mut_arg("verbose", |arg| arg.help("List what is sent, received and deleted")),
    mut_arg("allow_empty", |arg| arg.help("Let an empty side empty the other"))
)]
pub(crate) struct SyncCommand {
    /// host:port, ssh://[user@]host[:port]/path, or a store's directory
    #[arg(value_parser = remote_parser())]
    remote: Remote,
    /// The folder on this machine
    dir: PathBuf,
    /// The NAME that the machines share
    #[arg(long, value_parser = name_parser())]
    name: Name,
    /// Accepted; a sync is always recursive
    #[arg(short = 'r')]
    _recursive: bool,
    /// Send messages to the system's log as well
    #[arg(long)]
    syslog: bool,
    #[command(flatten)]
    options: BackupOptions,
    #[command(flatten)]
    mode: ModeFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "What is on only one side")]
#[group(multiple = false)]
struct ModeFlags {
    /// Copy what is new, and delete what was deleted since the last sync
    #[arg(long)]
    auto: bool,
    /// Copy it (also -mE)
    #[arg(long = "mergeEverything")]
    merge: bool,
    /// Delete it here if the remote lacks it (also -dH)
    #[arg(long = "deleteOnHOST")]
    delete_here: bool,
    /// Delete it there if this folder lacks it (also -dR)
    #[arg(long = "deleteOnREMOTE")]
    delete_there: bool,
    /// Ask before doing what --auto would [default]
    #[arg(short = 'A', long)]
    ask: bool,
}

impl ModeFlags {
    fn mode(&self) -> SyncMode {
        if self.auto {
            SyncMode::Auto
        } else if self.merge {
            SyncMode::Merge
        } else if self.delete_here {
            SyncMode::DeleteLocal
        } else if self.delete_there {
            SyncMode::DeleteRemote
        } else {
            SyncMode::Ask
        }
    }
}

/// Spells out the two-letter flags of a `sync` command line, which would otherwise be parsed as
/// `-m E` and `-d -H`. Any other command line is returned as it is.
pub(crate) fn spell_out(mut arguments: Vec<OsString>) -> Vec<OsString> {
    if arguments.get(1).is_none_or(|command| command != "sync") {
        return arguments;
    }
    for argument in &mut arguments {
        let long_flag = match argument.to_str() {
            Some("--") => break,
            Some("-mE") => "--mergeEverything",
            Some("-dH") => "--deleteOnHOST",
            Some("-dR") => "--deleteOnREMOTE",
            _ => continue,
        };
        *argument = long_flag.into();
    }
    arguments
}

impl SyncCommand {
    /// Runs the command, and returns its exit code. An error also goes to the error log.
    pub(crate) fn run(self, local: InProcessServer) -> Result<Status> {
        if self.syslog {
            terminal::copy_to_syslog();
        }
        let result = self.sync(local);
        if let Err(error) = &result {
            self.options.log(error);
        }
        result
    }

    fn sync(&self, local: InProcessServer) -> Result<Status> {
        let started = Instant::now();
        let options = &self.options;
        if options.days.is_some() || options.hash_cache.is_some() {
            return Err(SyncError::OptionOfBackup.into());
        }
        let policy = SyncPolicy::new(self.mode.mode(), options)?;
        let folder = SyncFolder::lock(&self.dir, self.name.clone(), options)?;
        let mut connector = Connector::new(self.remote.clone(), &options.connect, local)?;
        connector.create = !options.dry_run;
        connector.quiet = options.output.quiet;

        let mut run = SyncRun::new(&folder, &connector, policy);
        let summary = self.attempt_until_done(&mut run, &connector)?;
        summary.print(&folder, started);
        Ok(summary.exit_status())
    }

    fn attempt_until_done(
        &self,
        run: &mut SyncRun<'_>,
        connector: &Connector,
    ) -> Result<SyncSummary> {
        for attempt in 1..=MOST_ATTEMPTS {
            match with_retries(connector, |advice| run.attempt(advice)) {
                Ok(AttemptEnd::Done(summary)) => return Ok(summary),
                Ok(AttemptEnd::StartOver) => {}
                Err(error) if error.advice() == Advice::MergeAgain => {
                    if !self.options.output.quiet {
                        terminal::warn(format_args!("note: {error}; merging again"));
                    }
                    // The pause is random, so that machines which collide do not stay in step.
                    let millis = fastrand::u64(..PAUSE_MILLIS_PER_ATTEMPT * attempt);
                    std::thread::sleep(Duration::from_millis(millis));
                }
                Err(error) => return Err(error),
            }
        }
        let gave_up = SyncError::KeptChanging {
            attempts: MOST_ATTEMPTS,
            name: self.name.clone(),
        };
        Err(gave_up.into())
    }
}
