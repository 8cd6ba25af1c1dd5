//! What `hbackup find` and the search page match names with.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use globset::{GlobBuilder, GlobMatcher};
use hbackup_proto_core::{Entry, Record, RelPath};

use crate::Error;

/// A glob with a slash matches whole paths, and one without matches names.
pub struct Pattern {
    matcher: GlobMatcher,
    whole_path: bool,
}

impl Pattern {
    pub fn new(glob: &str) -> Result<Pattern, Error> {
        Pattern::build(glob, false)
    }

    /// As people type into a search box: in any case, and a part of a name unless it is a glob.
    pub fn loose(text: &str) -> Result<Pattern, Error> {
        if text.contains(['*', '?', '/']) {
            Pattern::build(text, true)
        } else {
            Pattern::build(
                &format!("*{}*", globset::escape(text).replace('\\', "\\\\")),
                true,
            )
        }
    }

    fn build(glob: &str, any_case: bool) -> Result<Pattern, Error> {
        let bad = |why: &dyn std::fmt::Display| {
            Error::Ambiguous(format!("the pattern is invalid: {why}"))
        };
        if glob.len() > 1024 {
            return Err(bad(&"it is longer than 1024 bytes"));
        }
        let built = GlobBuilder::new(glob.trim_start_matches("./").trim_start_matches('/'))
            .literal_separator(true)
            .case_insensitive(any_case)
            .build();
        Ok(Pattern {
            matcher: built.map_err(|error| bad(&error))?.compile_matcher(),
            whole_path: glob.contains('/'),
        })
    }

    /// The root of a backup that is one file goes by the backup's NAME.
    pub fn matches(&self, entry: &Entry, record: &Record) -> bool {
        let path = if entry.path.is_root() {
            record.name.path()
        } else {
            &entry.path
        };
        !(entry.path.is_root() && entry.is_dir()) && self.matches_path(path)
    }

    pub fn matches_path(&self, path: &RelPath) -> bool {
        let text = if self.whole_path {
            path.as_bytes()
        } else {
            path.file_name()
        };
        self.matcher.is_match(OsStr::from_bytes(text))
    }
}
