//! Pinned keys: the key that each daemon had when it was first seen, or that `hbackup trust` has
//! accepted since. Each is in a file of its own in the state directory, named after its endpoint.
//!
//! Root passes over a state directory that belongs to another user, as it may find under `sudo`. It
//! writes no pins there, but it does read those that it has none of its own for.

use std::path::Path;
use std::{fs, io};

use hbackup_os_core::{Context, Dir, if_exists, process};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Fingerprint;
use hbackup_terminal as terminal;

use crate::{Endpoint, Error, Result};

/// Where in the state directory the pins are.
const DIRECTORY: &str = "servers";
/// The most bytes in a pin's file.
const LARGEST_FILE: u64 = 4096;
const FILE_MODE: u32 = 0o600;

/// What is on file for an endpoint.
#[derive(Clone, Copy, PartialEq)]
pub enum PinnedKey {
    Missing,
    /// There is a file, but it holds no key. No server matches it.
    Damaged,
    Key(Fingerprint),
}

impl PinnedKey {
    pub fn key(self) -> Option<Fingerprint> {
        match self {
            PinnedKey::Key(key) => Some(key),
            PinnedKey::Missing | PinnedKey::Damaged => None,
        }
    }
}

/// Pins `key` if the endpoint is new, and says so unless `quiet`. It fails if another key is
/// pinned. If a first key cannot be saved, it warns and lets the server pass.
pub fn check(endpoint: &Endpoint, key: Fingerprint, quiet: bool) -> Result<()> {
    let known = read(endpoint)?;
    if known == PinnedKey::Missing {
        match write_first(endpoint, key).doing("pin the key of", location(endpoint)) {
            Ok(is_written) if is_written && !quiet => terminal::warn(format_args!(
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
    } else if known == PinnedKey::Key(key) && read_own(endpoint)? == PinnedKey::Missing {
        // Root knows the key from another user's home. It keeps a copy, as that user may tidy up.
        write_first(endpoint, key).ok();
    }

    // Another process may have pinned a key meanwhile, and the first to be written counts.
    let pinned = read(endpoint)?.key();
    if pinned != Some(key) {
        return Err(Error::KeyChanged {
            endpoint: endpoint.clone(),
            old: pinned,
            new: key,
        });
    }
    Ok(())
}

/// Pins `key` durably, in the place of any other.
pub fn replace(endpoint: &Endpoint, key: Fingerprint) -> Result<()> {
    write_over(endpoint, key)
        .doing("pin the key of", location(endpoint))
        .map_err(Error::Pin)
}

/// This user's pin, or else the one in a state directory that root has passed over.
pub fn read(endpoint: &Endpoint) -> Result<PinnedKey> {
    let own = read_own(endpoint)?;
    if own == PinnedKey::Missing
        && let Some(state_dir) = process::passed_over_state_dir()
    {
        return read_in(&state_dir, endpoint);
    }
    Ok(own)
}

fn read_own(endpoint: &Endpoint) -> Result<PinnedKey> {
    match process::state_dir() {
        Ok(state_dir) => read_in(&state_dir, endpoint),
        Err(_) => Ok(PinnedKey::Missing),
    }
}

fn read_in(state_dir: &Path, endpoint: &Endpoint) -> Result<PinnedKey> {
    let path = state_dir.join(DIRECTORY);
    let read = match Dir::open(&path) {
        Ok(dir) => dir.read(&file_name(endpoint), LARGEST_FILE),
        // A home that cannot be entered has no pins, and will get none.
        Err(_) if fs::metadata(state_dir).is_err() => return Ok(PinnedKey::Missing),
        Err(error) => Err(error),
    };
    let location = format!("{endpoint} in {}", Text::path(&path));
    let found = if_exists(read)
        .doing("read the pinned key of", location)
        .map_err(Error::Pin)?;
    let Some(line) = found else {
        return Ok(PinnedKey::Missing);
    };
    match String::from_utf8_lossy(&line).parse() {
        Ok(key) => Ok(PinnedKey::Key(key)),
        Err(_) => Ok(PinnedKey::Damaged),
    }
}

/// Writes a pin unless there is one already. Returns whether it has.
fn write_first(endpoint: &Endpoint, key: Fingerprint) -> io::Result<bool> {
    let line = format!("{key}\n");
    open_own()?.write_durably_once(&file_name(endpoint), line.as_bytes(), FILE_MODE)
}

fn write_over(endpoint: &Endpoint, key: Fingerprint) -> io::Result<()> {
    let line = format!("{key}\n");
    open_own()?.write_durably(&file_name(endpoint), line.as_bytes(), FILE_MODE)
}

/// Opens this user's directory of pins, and makes it if it is missing.
fn open_own() -> io::Result<Dir> {
    process::open_private(&process::state_dir()?.join(DIRECTORY))
}

fn file_name(endpoint: &Endpoint) -> Vec<u8> {
    endpoint.to_string().into_bytes()
}

/// The endpoint and where its pin goes, for messages.
fn location(endpoint: &Endpoint) -> String {
    match process::state_dir() {
        Ok(state_dir) => format!("{endpoint} in {}", Text::path(&state_dir.join(DIRECTORY))),
        Err(_) => endpoint.to_string(),
    }
}
