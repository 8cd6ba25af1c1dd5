//! The key that each daemon had when it was first seen, in a file of its own in the state directory.

use std::io;

use hbackup_os::{Context, Dir, absent, process, terminal};
use hbackup_proto::Status;
use hbackup_proto::wire::Fingerprint;

use crate::remote::Endpoint;
use crate::{Error, Result};

const DIRECTORY: &str = "servers";

fn open() -> io::Result<Dir> {
    process::open_private(&process::state_dir()?.join(DIRECTORY))
}

pub(crate) fn read(endpoint: &Endpoint) -> io::Result<Option<Vec<u8>>> {
    let Ok(state) = process::state_dir() else { return Ok(None) };
    let dir = match absent(Dir::open(&state.join(DIRECTORY))) {
        // A home that cannot be entered has no pins, and will get none.
        Err(_) if std::fs::metadata(&state).is_err() => None,
        dir => dir?,
    };
    dir.map_or(Ok(None), |dir| absent(dir.read(endpoint.to_string().as_bytes(), 4096)))
}

/// Pins `key` if the endpoint is new, and refuses it if another is pinned.
pub(super) fn check(endpoint: &Endpoint, key: Fingerprint, quiet: bool) -> Result<()> {
    let pinned = || read(endpoint).doing("read the pinned key of", endpoint);
    if pinned()?.is_none() {
        let line = format!("{key}\n");
        match open().and_then(|dir| {
            dir.write_durably_once(endpoint.to_string().as_bytes(), line.as_bytes(), 0o600)
        }) {
            Ok(true) if !quiet => terminal::warn(format_args!(
                "first contact with {endpoint}: trusting its key {key} from now on"
            )),
            Ok(_) => {}
            Err(error) => {
                let error = hbackup_os::Error::new("pin the key of", endpoint, error);
                terminal::warn(format_args!(
                    "{error}; to notice an impostor, give --fingerprint {key}"
                ));
                return Ok(());
            }
        }
    }
    let pinned =
        String::from_utf8_lossy(&pinned()?.unwrap_or_default()).parse::<Fingerprint>().ok();
    if pinned == Some(key) {
        return Ok(());
    }
    let was = pinned.map_or_else(|| "its pin is damaged".to_owned(), |old| format!("it was {old}"));
    Err(Error::Failed(format!(
        "the key of {endpoint} has changed ({was}), so this may be an impostor; the password was not sent\n\
         if the server's log shows the new key, accept it with: hbackup trust {endpoint} {key}"
    )))
}

pub(crate) fn trust(endpoint: &Endpoint, key: Fingerprint) -> Result<Status> {
    let line = format!("{key}\n");
    let written = open()
        .and_then(|dir| dir.write_durably(endpoint.to_string().as_bytes(), line.as_bytes(), 0o600));
    written.doing("pin the key of", endpoint)?;
    terminal::say(format_args!("{endpoint} is trusted with the key {key}"));
    Ok(Status::Done)
}
