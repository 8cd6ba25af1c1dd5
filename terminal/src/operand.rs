//! The STORE operand of the commands that work only on a store's own directory.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// Whether `path` is written as a remote, such as `host:7000`, `host:path` or `ssh://host/path`, and
/// is no directory here.
#[doc(hidden)]
pub fn is_remote(path: &Path) -> bool {
    let bytes = path.as_os_str().as_bytes();
    let mut before_slash = bytes.iter().take_while(|&&byte| byte != b'/');
    before_slash.any(|&byte| byte == b':') && !path.is_dir()
}

/// Parses the operand, for clap.
#[doc(hidden)]
pub fn store_directory(typed: OsString) -> Result<PathBuf, &'static str> {
    let path = PathBuf::from(typed);
    if path.as_os_str().is_empty() {
        return Err("it is empty; give the store's directory");
    }
    if is_remote(&path) {
        return Err(
            "that is a remote, and this command works only on a store's own directory; \
                    run it on the server, with the store's path there, or start a directory that \
                    has a colon with ./",
        );
    }
    Ok(path)
}
