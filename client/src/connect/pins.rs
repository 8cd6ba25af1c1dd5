//! The key that each daemon had when it was first seen, in a file of its own in the state directory.

use std::io;

use hbackup_os::{Context, Dir, absent, process, terminal};
use hbackup_proto::Status;
use hbackup_proto::show::Text;
use hbackup_proto::wire::Fingerprint;

use crate::remote::Endpoint;
use crate::{Error, Result};

const DIRECTORY: &str = "servers";

fn open() -> io::Result<Dir> {
    process::open_private(&process::state_dir()?.join(DIRECTORY))
}

fn read_bytes(endpoint: &Endpoint) -> io::Result<Option<Vec<u8>>> {
    let Ok(state) = process::state_dir() else { return Ok(None) };
    let dir = match absent(Dir::open(&state.join(DIRECTORY))) {
        // A home that cannot be entered has no pins, and will get none.
        Err(_) if std::fs::metadata(&state).is_err() => None,
        dir => dir?,
    };
    dir.map_or(Ok(None), |dir| absent(dir.read(endpoint.to_string().as_bytes(), 4096)))
}

/// The pin if there is one, and its key unless it is damaged.
pub(crate) fn read(endpoint: &Endpoint) -> Result<Option<Option<Fingerprint>>> {
    let pin = read_bytes(endpoint).doing("read the pinned key of", place(endpoint))?;
    Ok(pin.map(|pin| String::from_utf8_lossy(&pin).parse().ok()))
}

/// For messages.
fn place(endpoint: &Endpoint) -> String {
    let dir = process::state_dir().map(|dir| format!(" in {}", Text::path(&dir.join(DIRECTORY))));
    format!("{endpoint}{}", dir.unwrap_or_default())
}

/// Pins `key` if the endpoint is new, and refuses it if another is pinned.
pub(super) fn check(endpoint: &Endpoint, key: Fingerprint, quiet: bool) -> Result<()> {
    if read(endpoint)?.is_none() {
        let (name, line) = (endpoint.to_string(), format!("{key}\n"));
        let written =
            open().and_then(|dir| dir.write_durably_once(name.as_bytes(), line.as_bytes(), 0o600));
        match written.doing("pin the key of", place(endpoint)) {
            Ok(true) if !quiet => terminal::warn(format_args!(
                "first contact with {endpoint}: trusting its key {key} from now on"
            )),
            Ok(_) => {}
            Err(error) => {
                terminal::warn(format_args!(
                    "{error}; to notice an impostor, set XDG_STATE_HOME or give --fingerprint {key}"
                ));
                return Ok(());
            }
        }
    }
    let pinned = read(endpoint)?.flatten();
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
    written.doing("pin the key of", place(endpoint))?;
    terminal::say(format_args!("{endpoint} is trusted with the key {key}"));
    Ok(Status::Done)
}
