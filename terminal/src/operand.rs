//! The STORE operand of the commands that work only on a store's own directory, such as prune.
//!
//! A user who gives one of them a REMOTE is told so, and not that some directory is missing.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// Why an operand cannot be a store's directory.
#[doc(hidden)]
#[derive(Debug, thiserror::Error)]
pub enum StoreOperandError {
    #[error("it is empty; give the store's directory")]
    Empty,
    #[error(
        "that is a remote, and this command works only on a store's own directory; run it on the \
         server, with the store's path there, or start a directory that has a colon with ./"
    )]
    Remote,
}

/// Parses the operand, for clap. It does not check that the directory exists.
#[doc(hidden)]
pub fn store_directory(operand: OsString) -> Result<PathBuf, StoreOperandError> {
    if operand.is_empty() {
        return Err(StoreOperandError::Empty);
    }
    let path = PathBuf::from(operand);
    if is_remote(&path) {
        return Err(StoreOperandError::Remote);
    }
    Ok(path)
}

/// Whether `path` is written as a remote, and is no directory here. A remote has a colon before any
/// slash, as `host:7000`, `host:path` and `ssh://host/path` do.
#[doc(hidden)]
pub fn is_remote(path: &Path) -> bool {
    let bytes = path.as_os_str().as_bytes();
    let mut before_slash = bytes.iter().take_while(|&&byte| byte != b'/');
    before_slash.any(|&byte| byte == b':') && !path.is_dir()
}
