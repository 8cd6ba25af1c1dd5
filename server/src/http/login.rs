//! HTTP Basic logins. Only a login with the right `read` comes out of here.

use std::sync::Arc;

use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use base64::prelude::{BASE64_STANDARD, Engine};
use hbackup_proto_core::Right;

use super::listen::Peer;
use super::{HttpError, Result, WebState};
use crate::config::{DaemonSettings, LoginSettings};

/// The name and the password, with a colon between them.
fn credentials(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, encoded) = headers
        .get(header::AUTHORIZATION)?
        .to_str()
        .ok()?
        .split_once(' ')?;
    BASE64_STANDARD
        .decode(encoded.trim())
        .ok()
        .filter(|_| scheme.eq_ignore_ascii_case("basic"))
}

pub(super) fn challenge(why: &str) -> HttpError {
    HttpError::new(StatusCode::UNAUTHORIZED, why)
}

impl WebState {
    /// The settings as they are now.
    pub(super) async fn settings(&self) -> Result<Arc<DaemonSettings>> {
        self.daemon
            .settings()
            .await
            .ok_or_else(|| HttpError::unavailable("the server is stopping"))
    }

    pub(super) async fn log_in<'a>(
        &self,
        settings: &'a DaemonSettings,
        request: &Parts,
    ) -> Result<&'a LoginSettings> {
        // No challenge goes out here, or a browser would ask for the password and send it.
        let peer = request
            .extensions
            .get::<Arc<Peer>>()
            .filter(|peer| peer.may_log_in);
        let peer = peer.ok_or_else(|| {
            let why = "this needs a login, and the server takes passwords from other machines only \
                       over HTTPS; use its --https port, or start it with --insecure-http-login";
            HttpError::new(StatusCode::FORBIDDEN, why)
        })?;
        let given = credentials(&request.headers).ok_or_else(|| challenge("this needs a login"))?;
        let check = || {
            let (name, password) = given.split_at(given.iter().position(|&byte| byte == b':')?);
            settings
                .login(&password[1..])
                .filter(|login| login.user.as_str().as_bytes() == name)
        };
        let attempt = self.daemon.attempt_login(peer.address, check).await;
        match attempt
            .map_err(|throttled| HttpError::new(StatusCode::TOO_MANY_REQUESTS, throttled))?
        {
            Some(login) if login.rights.has(Right::Read) => {
                peer.ticket
                    .lock()
                    .admit()
                    .map_err(|full| HttpError::unavailable(full.message))?;
                Ok(login)
            }
            Some(_) => Err(challenge("this login lacks the right `read`")),
            None => Err(challenge("the server refused the name or the password")),
        }
    }
}
