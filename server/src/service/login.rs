//! Checks passwords for every front end, against the current settings and under the throttle.

use std::net::IpAddr;
use std::sync::Arc;

use hbackup_proto_core::wire::Refusal;

use super::Service;
use super::threads::{on_thread, out_of_threads};
use super::throttle::Throttled;
use crate::access::Grant;
use crate::config::LoginSettings;
use crate::counters;

/// How a password has travelled.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PasswordSent {
    OverTls,
    /// This counts as a wrong password, unless the login may use the text protocol.
    InClearText,
}

impl Service {
    /// Logs a client in on the port that takes backups, and returns what its password entitles to.
    pub(crate) async fn log_in(
        self: &Arc<Self>,
        address: IpAddr,
        password: &[u8],
        sent: PasswordSent,
    ) -> Result<Grant, Refusal> {
        let settings = self.current_settings().await.ok_or_else(out_of_threads)?;
        let find_login = || {
            let login = settings.login(password);
            login.filter(|login| login.legacy || sent == PasswordSent::OverTls)
        };
        let attempt = self.attempt_login(address, find_login).await;
        if attempt.map_err(Refusal::failed)?.is_none() {
            return Err(wrong_password());
        }

        // Working out a grant looks at directories, so it too is kept off the async threads. The
        // login is borrowed from the settings, so that thread looks it up again.
        let password = password.to_vec();
        let find_grant = move || settings.login(&password).map(|login| settings.grant(login));
        let grant = on_thread(find_grant).await.ok_or_else(out_of_threads)?;
        grant.ok_or_else(wrong_password)
    }

    /// Runs `find_login` when the throttle allows. If it finds none, that is logged and counted as
    /// a wrong password.
    pub(crate) async fn attempt_login<'a>(
        &self,
        address: IpAddr,
        find_login: impl FnOnce() -> Option<&'a LoginSettings>,
    ) -> Result<Option<&'a LoginSettings>, Throttled> {
        let login = self.throttle.attempt(address, find_login).await?;
        if login.is_none() {
            tracing::warn!("login refused: wrong password");
            counters::count_refused_login();
        }
        Ok(login)
    }
}

fn wrong_password() -> Refusal {
    Refusal::failed("the server refused the password")
}
