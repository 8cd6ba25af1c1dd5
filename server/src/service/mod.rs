//! What the front ends of a running daemon share: the settings, the checking of passwords, the
//! limits on connections, and threads for blocking work. Nothing here knows a front end.

mod gate;
mod login;
mod threads;
mod throttle;

use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;

pub(crate) use self::gate::{Gate, GateLimits, Ticket};
pub(crate) use self::login::PasswordSent;
pub(crate) use self::threads::{on_thread, out_of_threads, start_thread};
pub(crate) use self::throttle::LoginThrottle;

use crate::config::{DaemonSettings, LiveSettings};
use crate::known_stores::KnownStores;

/// The state of a running daemon. Every connection holds it.
pub(crate) struct Service {
    pub(crate) config: LiveSettings,
    pub(crate) known: KnownStores,
    /// The silence after which a client is dropped.
    pub(crate) timeout: Duration,
    /// Whether the original's clear-text protocol is served at all.
    pub(crate) accepts_text: bool,
    /// It is cancelled when the daemon begins to stop.
    pub(crate) stopping: CancellationToken,
    /// There is one for all front ends, so a guesser gains nothing by changing ports.
    pub(crate) throttle: LoginThrottle,
}

impl Service {
    /// Reads the settings again. It returns `None` if no thread can be started to do that.
    pub(crate) async fn current_settings(self: &Arc<Self>) -> Option<Arc<DaemonSettings>> {
        let service = self.clone();
        on_thread(move || service.config.refresh()).await
    }
}
