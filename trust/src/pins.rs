//! The key that each daemon had when it was first seen, in a file of its own in the state directory.

use std::io;
use std::path::Path;

use hbackup_os_core::{Context, Dir, if_exists, process};
use hbackup_proto_core::Status;
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Fingerprint;
use hbackup_terminal as terminal;

use crate::Endpoint;
use crate::{Error, Result};

const DIRECTORY: &str = "servers";

fn open() -> io::Result<Dir> {
    process::open_private(&process::state_dir()?.join(DIRECTORY))
}

fn read_in(state: &Path, endpoint: &Endpoint) -> Result<Option<Vec<u8>>> {
    let path = state.join(DIRECTORY);
    let pin = match Dir::open(&path) {
        Ok(dir) => dir.read(endpoint.to_string().as_bytes(), 4096),
        // A home that cannot be entered has no pins, and will get none.
        Err(_) if std::fs::metadata(state).is_err() => return Ok(None),
        Err(error) => Err(error),
    };
    let place = format!("{endpoint} in {}", Text::path(&path));
    Ok(if_exists(pin).doing("read the pinned key of", place)?)
}

fn read_own(endpoint: &Endpoint) -> Result<Option<Vec<u8>>> {
    match process::state_dir() {
        Ok(state) => read_in(&state, endpoint),
        Err(_) => Ok(None),
    }
}

/// The pin if there is one, and its key unless it is damaged. Where root has none of its own, one in
/// the state directory that it passed over counts.
pub fn read(endpoint: &Endpoint) -> Result<Option<Option<Fingerprint>>> {
    let mut pin = read_own(endpoint)?;
    if pin.is_none()
        && let Some(state) = process::passed_over_state_dir()
    {
        pin = read_in(&state, endpoint)?;
    }
    Ok(pin.map(|pin| String::from_utf8_lossy(&pin).parse().ok()))
}

/// For messages.
fn place(endpoint: &Endpoint) -> String {
    let dir = process::state_dir().map(|dir| format!(" in {}", Text::path(&dir.join(DIRECTORY))));
    format!("{endpoint}{}", dir.unwrap_or_default())
}

/// Pins `key` if the endpoint is new, and refuses it if another is pinned.
pub fn check(endpoint: &Endpoint, key: Fingerprint, quiet: bool) -> Result<()> {
    let known = read(endpoint)?;
    let is_new = known.is_none();
    // Root keeps a key that it knows from another user's home, which that user may tidy.
    let is_inherited = known == Some(Some(key)) && read_own(endpoint)?.is_none();
    if is_new || is_inherited {
        let (name, line) = (endpoint.to_string(), format!("{key}\n"));
        let written =
            open().and_then(|dir| dir.write_durably_once(name.as_bytes(), line.as_bytes(), 0o600));
        match written.doing("pin the key of", place(endpoint)) {
            Ok(true) if is_new && !quiet => terminal::warn(format_args!(
                "first contact with {endpoint}: trusting its key {key} from now on"
            )),
            Ok(_) => {}
            Err(_) if is_inherited => {}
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
    let was = pinned.map_or_else(
        || "its pin is damaged".to_owned(),
        |old| format!("it was {old}"),
    );
    Err(Error::Failed(format!(
        "the key of {endpoint} has changed ({was}), so this may be an impostor; the password was not sent\n\
         if the server's log shows the new key, accept it with: hbackup trust {endpoint} {key}"
    )))
}

pub fn trust(endpoint: &Endpoint, key: Fingerprint) -> Result<Status> {
    let line = format!("{key}\n");
    let written = open()
        .and_then(|dir| dir.write_durably(endpoint.to_string().as_bytes(), line.as_bytes(), 0o600));
    written.doing("pin the key of", place(endpoint))?;
    terminal::say(format_args!("{endpoint} is trusted with the key {key}"));
    Ok(Status::Done)
}
