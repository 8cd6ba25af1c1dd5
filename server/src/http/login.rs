//! HTTP Basic logins. Only a login with the right `read` comes out of here.

use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use base64::prelude::{BASE64_STANDARD, Engine};
use hbackup_proto_core::Right;

use super::connection::HttpPeer;
use super::{HttpError, Result};
use crate::config::{DaemonSettings, LoginSettings};
use crate::service::Service;

/// Checks the name and the password of `request`, and makes its connection a session.
pub(super) async fn log_in<'a>(
    service: &Service,
    settings: &'a DaemonSettings,
    request: &Parts,
) -> Result<&'a LoginSettings> {
    let Some(peer) = HttpPeer::of(request).filter(|peer| peer.may_log_in) else {
        // This is not 401, or a browser would ask for the password and send it in clear text.
        let why = "this needs a login, and the server takes passwords from other machines only \
                   over HTTPS; use its --https port, or start it with --insecure-http-login";
        return Err(HttpError::new(StatusCode::FORBIDDEN, why));
    };
    let Some(credentials) = basic_credentials(&request.headers) else {
        return Err(HttpError::unauthorized("this needs a login"));
    };

    let attempt = service.attempt_login(peer.address, || find_login(settings, &credentials));
    let login = match attempt.await {
        Ok(Some(login)) => login,
        Ok(None) => {
            return Err(HttpError::unauthorized(
                "the server refused the name or the password",
            ));
        }
        Err(throttled) => return Err(HttpError::new(StatusCode::TOO_MANY_REQUESTS, throttled)),
    };
    if !login.rights.has(Right::Read) {
        return Err(HttpError::unauthorized("this login lacks the right `read`"));
    }
    let admitted = peer.ticket.lock().admit();
    admitted.map_err(|no_room| HttpError::unavailable(no_room.message))?;
    Ok(login)
}

/// The name and the password, with a colon between them. They need not be UTF-8.
fn basic_credentials(headers: &HeaderMap) -> Option<Vec<u8>> {
    let value = headers.get(header::AUTHORIZATION)?.to_str().ok()?;
    let (scheme, encoded) = value.split_once(' ')?;
    if !scheme.eq_ignore_ascii_case("basic") {
        return None;
    }
    BASE64_STANDARD.decode(encoded.trim()).ok()
}

/// The login is found by its password, as on every front end, and must then have the right name.
fn find_login<'a>(settings: &'a DaemonSettings, credentials: &[u8]) -> Option<&'a LoginSettings> {
    let colon = credentials.iter().position(|&byte| byte == b':')?;
    let name = &credentials[..colon];
    let password = &credentials[colon + 1..];
    let login = settings.login(password);
    login.filter(|login| login.user.as_str().as_bytes() == name)
}
