//! Checks passwords for every front end: against the settings as they are now, and under the throttle.

use std::net::IpAddr;
use std::sync::Arc;

use hbackup_proto_core::wire::{Advice, Refusal};

use super::throttle::Throttled;
use super::{Daemon, Ticket, on_thread};
use crate::access::Grant;
use crate::config::{DaemonSettings, LoginSettings};

impl Daemon {
    /// The settings as they are now. `None` if no thread is to be had to read them.
    pub(crate) async fn settings(self: &Arc<Self>) -> Option<Arc<DaemonSettings>> {
        let daemon = self.clone();
        on_thread(move || daemon.config.refresh()).await
    }

    /// Runs `find` when the throttle allows. If it finds no login, that counts as a wrong password.
    pub(crate) async fn attempt_login<'a>(
        &self,
        address: IpAddr,
        find: impl FnOnce() -> Option<&'a LoginSettings>,
    ) -> Result<Option<&'a LoginSettings>, Throttled> {
        let login = self.throttle.attempt(address, find).await?;
        if login.is_none() {
            tracing::warn!("login refused: wrong password");
            crate::metrics::count_refused_login();
        }
        Ok(login)
    }

    /// What a password entitles to on the daemon's own port. `clear_text` logins must be allowed to
    /// be that.
    pub(crate) async fn log_in(
        self: &Arc<Self>,
        ticket: &Ticket,
        password: &[u8],
        clear_text: bool,
    ) -> Result<Grant, Refusal> {
        let busy = || Refusal::failed("the server is out of threads").with(Advice::Reconnect);
        let settings = self.settings().await.ok_or_else(busy)?;
        let find = || {
            settings
                .login(password)
                .filter(|login| login.legacy || !clear_text)
        };
        let login = self
            .attempt_login(ticket.address, find)
            .await
            .map_err(Refusal::failed)?;
        let refused = || Refusal::failed("the server refused the password");
        login.ok_or_else(refused)?;
        // Working out a grant looks at directories, so it too is kept off the runtime's threads.
        let password = password.to_vec();
        let grant = move || settings.login(&password).map(|login| settings.grant(login));
        on_thread(grant).await.ok_or_else(busy)?.ok_or_else(refused)
    }
}
