//! How a watch is stopped. The first SIGTERM or SIGINT asks for a last pass, so that no change is
//! left unsaved. A second one ends the process at once.

use std::io::{self, IsTerminal};
use std::process;
use std::sync::Arc;

use hbackup_os_core::Context;
use hbackup_proto_core::Status;
use hbackup_terminal as terminal;
use tokio::runtime::Runtime;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::pending::PendingChanges;
use crate::Result;

/// Handles both signals from now on, in a task on `runtime`.
pub(super) fn stop_on_signal(runtime: &Runtime, pending: Arc<PendingChanges>) -> Result<()> {
    let _context = runtime.enter();
    let mut signals = StopSignals::listen().doing("listen for", "signals")?;
    runtime.spawn(async move {
        signals.next().await;
        if io::stderr().is_terminal() {
            terminal::note("saving the latest changes; another Ctrl-C stops at once");
        }
        pending.stop();

        signals.next().await;
        terminal::warn("stopped at once; the latest changes may not be backed up");
        process::exit(Status::Failed as i32);
    });
    Ok(())
}

struct StopSignals {
    terminate: Signal,
    interrupt: Signal,
}

impl StopSignals {
    fn listen() -> io::Result<StopSignals> {
        Ok(StopSignals {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        })
    }

    /// Waits for either of them.
    async fn next(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}
