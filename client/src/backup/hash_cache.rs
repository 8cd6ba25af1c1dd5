//! The file that `-m` names, in which the original caches its hashes.
//!
//! Those hashes are never used, since the stat cache does that job. But the original's users empty
//! the file to have every file read again, and that must go on working.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use hbackup_proto_core::show::Text;
use hbackup_terminal as terminal;

/// How many bytes are read to tell whether the file is empty.
const BYTES_TO_CHECK: u64 = 64;

/// A line in the original's format, so that the original can still use the file.
const FILLER: &str = "0 d41d8cd98f00b204e9800998ecf8427e empty-this-file-to-force-a-rehash\n";

/// Whether the file has only white space, is missing, or cannot be read.
pub(super) fn is_empty(file: &Path) -> bool {
    match read_start(file) {
        Ok(start) => start.trim_ascii().is_empty(),
        Err(_) => true,
    }
}

fn read_start(file: &Path) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    File::open(file)?
        .take(BYTES_TO_CHECK)
        .read_to_end(&mut start)?;
    Ok(start)
}

/// Gives an empty file one line, so that the next run does not read every file too. If that fails,
/// it only warns.
pub(super) fn fill_if_empty(file: &Path) {
    if !is_empty(file) {
        return;
    }
    if let Err(cause) = fs::write(file, FILLER) {
        let error = hbackup_os_core::Error::new("write to", Text::path(file), cause);
        terminal::warn(format_args!(
            "{error}; while it is empty, every run reads every file"
        ));
    }
}
