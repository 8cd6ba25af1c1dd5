//! `watch`: the command, and its loop. `events` hears from the kernel what was touched, `pending`
//! says when that is due, and a `round` scans it again and commits the backup. `way` notices when
//! the path comes to mean another directory.

mod events;
mod pass;
mod pending;
mod root;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hbackup_os_core::Context;
use hbackup_proto_core::wire::Advice;
use hbackup_proto_core::{Name, Status, show, user_text};
use hbackup_terminal as terminal;
use tokio::signal::unix::{SignalKind, signal};

use self::events::Events;
use self::pass::WatchedSource;
use self::pending::PendingChanges;
use crate::backup::{self, BackupOptions, PathBackup};
use crate::connect::{Connector, LocalServer};
use crate::operands::{name_parser, remote_parser};
use crate::remote::Remote;
use crate::source::SubtreeSet;
use crate::{Error, Result};

/// The pause after a failure doubles from the first of these to the second.
const PAUSE: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(60));

#[derive(clap::Args)]
pub(crate) struct Watch {
    /// host:port, ssh://[user@]host[:port]/path, or a store's directory
    #[arg(value_parser = remote_parser())]
    remote: Remote,
    /// What to back up
    path: PathBuf,
    /// The backup's NAME [default: PATH, less a leading /]
    #[arg(long, value_parser = name_parser())]
    name: Option<Name>,
    /// Back up at most this often
    #[arg(long, value_name = "DURATION", default_value = "15m", value_parser = user_text::duration)]
    interval: Duration,
    /// Send messages to the system's log as well
    #[arg(long)]
    syslog: bool,
    #[command(flatten)]
    options: BackupOptions,
}

impl Watch {
    pub(crate) fn run(self, local: LocalServer) -> Result<Status> {
        if self.syslog {
            terminal::copy_to_syslog();
        }
        self.start(local)
            .inspect_err(|error| self.options.log(error))
    }

    fn start(&self, local: LocalServer) -> Result<Status> {
        let (options, later) = (&self.options, self.options.without_rehash());
        let backup = PathBackup::new(&self.path, self.name.clone(), options)?;
        let connector = || Connector::new(self.remote.clone(), &options.connect, local);
        if options.dry_run {
            return backup::back_up_path(backup, &self.remote, connector, false, false);
        }
        let mut connector = connector()?;
        (connector.create, connector.quiet) = (true, options.output.quiet);
        let lock = backup.lock(&connector)?;
        let pending = Arc::new(PendingChanges::default());
        stop_on_signal(&connector, pending.clone())?;
        follow_mounts(&backup, pending.clone());
        let events = Arc::new(Events::start(&backup, pending.clone(), self.interval));
        self.repeat(
            WatchedSource::new(backup, &later, connector, lock, events),
            &pending,
        )
    }

    fn repeat(&self, mut rounds: WatchedSource<'_>, pending: &PendingChanges) -> Result<Status> {
        let (mut pause, mut next) = (PAUSE.0, Some(SubtreeSet::everything()));
        while let Some(touched) = next {
            let started = Instant::now();
            let earliest = match rounds.run(&touched) {
                Ok(recorded) => {
                    pause = PAUSE.0;
                    if recorded || pending.is_blind() {
                        started + self.interval
                    } else {
                        started
                    }
                }
                // A job that has never worked is more likely mistyped than unlucky.
                Err(error) if rounds.status().is_none() && error.advice() != Advice::Reconnect => {
                    return Err(error);
                }
                Err(error) => {
                    let unreachable = error.advice() == Advice::Reconnect;
                    let wait = if unreachable {
                        pause
                    } else {
                        pause.max(self.interval)
                    };
                    terminal::warn(format_args!(
                        "{error}; trying again in {}",
                        show::duration(wait)
                    ));
                    self.options.log(&error);
                    pending.touch_all(touched);
                    pause = (2 * pause).min(PAUSE.1);
                    Instant::now() + wait
                }
            };
            next = pending.wait(earliest, self.interval);
        }
        // Events may still be on their way, so the last round relies on none.
        rounds.run(&SubtreeSet::everything()).map_err(|error| {
            Error::Failed(format!(
                "stopped with changes that are not backed up: {error}"
            ))
        })?;
        Ok(rounds.status().unwrap_or(Status::Failed))
    }
}

fn follow_mounts(backup: &PathBackup<'_>, pending: Arc<PendingChanges>) {
    if let Err(error) = root::watch_mounts(backup.source.absolute.clone(), pending) {
        terminal::warn(format_args!(
            "note: cannot follow the mount table ({}), so a disk that is mounted later goes unnoticed",
            show::cause(&error)
        ));
    }
}

/// The first SIGTERM or SIGINT asks for a last round, and a second ends the process.
fn stop_on_signal(connector: &Connector, pending: Arc<PendingChanges>) -> Result<()> {
    let _context = connector.runtime.enter();
    let listen = |kind| signal(kind).doing("listen for", "signals");
    let (mut terminate, mut interrupt) = (
        listen(SignalKind::terminate())?,
        listen(SignalKind::interrupt())?,
    );
    connector.runtime.spawn(async move {
        let mut next = async || {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        };
        next().await;
        if io::stderr().is_terminal() {
            terminal::note("saving the latest changes; another Ctrl-C stops at once");
        }
        pending.stop();
        next().await;
        terminal::warn("stopped at once; the latest changes may not be backed up");
        std::process::exit(Status::Failed as i32);
    });
    Ok(())
}
