//! The file that `-m` names. Its hashes are never used: all that counts is whether it is empty.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use hbackup_proto_core::show::Text;
use hbackup_terminal as terminal;

/// The original's users empty their `-m` file to force a rehash.
pub(crate) fn hash_cache_is_empty(file: &Path) -> bool {
    let mut start = Vec::new();
    File::open(file)
        .and_then(|file| file.take(64).read_to_end(&mut start))
        .is_err()
        || start.trim_ascii().is_empty()
}

/// Gives an empty `-m` file one line in its format, so that the next run does not rehash too.
pub(crate) fn note_rehash_done(file: &Path) {
    let line = "0 d41d8cd98f00b204e9800998ecf8427e empty-this-file-to-force-a-rehash\n";
    if let Some(Err(error)) = hash_cache_is_empty(file).then(|| std::fs::write(file, line)) {
        let error = hbackup_os_core::Error::new("write to", Text::path(file), error);
        terminal::warn(format_args!(
            "{error}; while it is empty, every run reads every file"
        ));
    }
}
