//! `sync`: the command. Each `attempt` joins three listings (`sides`): the `folder`, the `shared`
//! state in the store, and the `memory` of what they last agreed on. `plan` turns them into `step`s,
//! by the user's `policy`. Then `send` and `receive` run at once, and only after both does `apply`
//! change the folder.

mod apply;
mod attempt;
mod conflict;
mod flush;
mod folder;
mod memory;
mod modes;
mod mounts;
mod name_in_dir;
mod plan;
mod policy;
mod receive;
mod remote;
mod repair;
mod send;
mod step;
mod summary;
mod versions;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use hbackup_proto_core::wire::Advice;
use hbackup_proto_core::{Name, Status};
use hbackup_terminal as terminal;

use self::attempt::{AttemptEnd, SyncRun};
use self::folder::SyncFolder;
use self::policy::{SyncMode, SyncPolicy};
use crate::backup::{BackupOptions, persist};
use crate::connect::{Connector, LocalServer};
use crate::operands::{name_parser, remote_parser};
use crate::remote::Remote;
use crate::{Error, Result};

/// How often a sync starts over because a file or the shared state changed under it.
const ATTEMPTS: u64 = 25;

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

/// Spells out the two-letter flags of a `sync` command line, which would pass for `-m E` and `-d -H`.
pub(crate) fn spell_out(mut arguments: Vec<OsString>) -> Vec<OsString> {
    if arguments.get(1).is_some_and(|command| command == "sync") {
        for argument in arguments
            .iter_mut()
            .take_while(|argument| *argument != "--")
        {
            *argument = match argument.to_str() {
                Some("-mE") => "--mergeEverything".into(),
                Some("-dH") => "--deleteOnHOST".into(),
                Some("-dR") => "--deleteOnREMOTE".into(),
                _ => continue,
            };
        }
    }
    arguments
}

impl SyncCommand {
    pub(crate) fn run(self, local: LocalServer) -> Result<Status> {
        if self.syslog {
            terminal::copy_to_syslog();
        }
        self.sync(local)
            .inspect_err(|error| self.options.log(error))
    }

    fn sync(&self, local: LocalServer) -> Result<Status> {
        let (options, started) = (&self.options, Instant::now());
        if options.days.is_some() || options.hash_cache.is_some() {
            return Err(Error::Usage(
                "sync takes neither -t nor -m; -mE is one word".to_owned(),
            ));
        }
        let mode = match self.mode {
            ModeFlags { auto: true, .. } => SyncMode::Auto,
            ModeFlags { merge: true, .. } => SyncMode::Merge,
            ModeFlags {
                delete_here: true, ..
            } => SyncMode::DeleteHere,
            ModeFlags {
                delete_there: true, ..
            } => SyncMode::DeleteThere,
            _ => SyncMode::Ask,
        };
        let policy = SyncPolicy::new(mode, options.dry_run)?;
        let folder = SyncFolder::lock(&self.dir, self.name.clone(), options)?;
        let mut connector = Connector::new(self.remote.clone(), &options.connect, local)?;
        (connector.create, connector.quiet) = (!options.dry_run, options.output.quiet);
        let mut run = SyncRun::new(&folder, &connector, policy);
        for attempt in 1..=ATTEMPTS {
            match persist(&connector, |advice| run.attempt(advice)) {
                Ok(AttemptEnd::Done(summary)) => return Ok(summary.print(&folder, started)),
                Ok(AttemptEnd::Again) => {}
                Err(error) if error.advice() == Advice::MergeAgain => {
                    if !options.output.quiet {
                        terminal::warn(format_args!("note: {error}; merging again"));
                    }
                    // Machines that collide must not stay in step.
                    std::thread::sleep(Duration::from_millis(fastrand::u64(..50 * attempt)));
                }
                Err(error) => return Err(error),
            }
        }
        Err(Error::Failed(format!(
            "gave up after {ATTEMPTS} tries, since the folder or {} kept changing; try again later",
            self.name
        )))
    }
}
