//! `watch`: backs a source up whenever it changes.
//!
//! `events.rs` hears from the kernel which paths have changed, and `pending.rs` holds them until
//! they have settled and a backup is due. Then a *pass* (`pass.rs`) scans only those paths, splices
//! them into the last listing (`splice.rs`), and commits the result if it differs. `root.rs`
//! notices when the watched path comes to mean another directory, and `signals.rs` when it is time
//! to stop.
//!
//! Wherever the events leave any doubt, the next pass scans everything.

mod events;
mod pass;
mod pending;
mod root;
mod signals;
mod splice;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hbackup_proto_core::wire::Advice;
use hbackup_proto_core::{Name, Status, show, user_text};
use hbackup_terminal as terminal;

use self::events::SourceEvents;
use self::pass::{PassOutcome, WatchedSource};
use self::pending::PendingChanges;
use crate::backup::{BackupOptions, PathBackup};
use crate::connect::{Connector, InProcessServer};
use crate::error::BackupError;
use crate::operands::{name_parser, remote_parser};
use crate::remote::Remote;
use crate::source::SubtreeSet;
use crate::{Error, Result};

/// The pause after a pass that has failed. It doubles with each further failure, up to the longest.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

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
    /// Runs the command until a signal stops it. The exit code is that of the last backup.
    pub(crate) fn run(self, local: InProcessServer) -> Result<Status> {
        if self.syslog {
            terminal::copy_to_syslog();
        }
        let outcome = self.watch(local);
        if let Err(error) = &outcome {
            self.options.log(error);
        }
        outcome
    }

    fn watch(&self, local: InProcessServer) -> Result<Status> {
        let options = &self.options;
        let later_options = options.without_rehash();
        let backup = PathBackup::new(&self.path, self.name.clone(), options)?;
        if options.dry_run {
            return backup.dry_run(&self.remote);
        }
        let mut connector = Connector::new(self.remote.clone(), &options.connect, local)?;
        connector.create = true;
        connector.quiet = options.output.quiet;
        let lock = backup.lock(&connector)?;

        let pending = Arc::new(PendingChanges::default());
        signals::stop_on_signal(&connector.runtime, pending.clone())?;
        if let Err(error) = root::watch_mounts(backup.source.absolute.clone(), pending.clone()) {
            terminal::warn(format_args!(
                "note: cannot follow the mount table ({}), so a disk that is mounted later goes \
                 unnoticed",
                show::cause(&error)
            ));
        }
        let events = Arc::new(SourceEvents::start(&backup, pending.clone(), self.interval));

        let mut source = WatchedSource::new(backup, &later_options, connector, lock, events);
        self.back_up_until_stopped(&mut source, &pending)?;

        // Events may still be on their way, so the last pass relies on none.
        if let Err(error) = source.run_pass(&SubtreeSet::everything()) {
            return Err(BackupError::UnsavedChanges(Box::new(error)).into());
        }
        Ok(source.last_status().unwrap_or(Status::Failed))
    }

    /// Runs a first pass over everything, and then one whenever changes are due.
    fn back_up_until_stopped(
        &self,
        source: &mut WatchedSource<'_>,
        pending: &PendingChanges,
    ) -> Result<()> {
        let mut pause = FIRST_PAUSE;
        let mut changed = SubtreeSet::everything();
        loop {
            let started = Instant::now();
            let earliest_next_pass = match source.run_pass(&changed) {
                Ok(outcome) => {
                    pause = FIRST_PAUSE;
                    // The interval limits backups. It limits scans too only if no events call for
                    // them.
                    if outcome == PassOutcome::Recorded || pending.is_polling() {
                        started + self.interval
                    } else {
                        started
                    }
                }
                // A job that has never worked is more likely mistyped than unlucky.
                Err(error) if source.last_status().is_none() && !is_unreachable(&error) => {
                    return Err(error);
                }
                Err(error) => {
                    let wait = self.report_failure(&error, pause);
                    pending.add_all(changed);
                    pause = (2 * pause).min(LONGEST_PAUSE);
                    Instant::now() + wait
                }
            };
            match pending.wait_until_due(earliest_next_pass, self.interval) {
                Some(due) => changed = due,
                None => return Ok(()),
            }
        }
    }

    /// Reports a pass that has failed, and returns how long to wait before the next. A server that
    /// cannot be reached may be back soon. Anything else is tried at most once in an interval.
    fn report_failure(&self, error: &Error, pause: Duration) -> Duration {
        let wait = if is_unreachable(error) {
            pause
        } else {
            pause.max(self.interval)
        };
        let shown_wait = show::duration(wait);
        terminal::warn(format_args!("{error}; trying again in {shown_wait}"));
        self.options.log(error);
        wait
    }
}

fn is_unreachable(error: &Error) -> bool {
    error.advice() == Advice::Reconnect
}
