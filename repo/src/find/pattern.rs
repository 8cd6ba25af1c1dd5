//! The patterns with which `hbackup find` and the search page match names.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use globset::{GlobBuilder, GlobMatcher};
use hbackup_proto_core::{Entry, Record, RelPath};

use crate::Error;

/// The most bytes in a glob. It comes from a peer, and a long one is costly to compile.
const LONGEST_GLOB: usize = 1024;

#[derive(Debug, thiserror::Error)]
enum GlobError {
    #[error("the pattern is invalid: it is longer than {LONGEST_GLOB} bytes")]
    TooLong,
    #[error("the pattern is invalid: {0}")]
    Syntax(globset::Error),
}

impl From<GlobError> for Error {
    fn from(error: GlobError) -> Error {
        Error::Ambiguous(error.to_string())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum LetterCase {
    Matters,
    Ignored,
}

/// A compiled glob. One with a slash matches whole paths from a backup's root, and one without
/// matches the last component, at any depth. A `*` never matches a slash.
pub struct FindPattern {
    matcher: GlobMatcher,
    matches_whole_path: bool,
}

impl FindPattern {
    /// A glob as `hbackup find` takes it.
    pub fn new(glob: &str) -> Result<FindPattern, Error> {
        FindPattern::compile(glob, LetterCase::Matters)
    }

    /// What people write in a search box. It matches in any case. Unless it looks like a glob, it
    /// also matches any name that it is a part of.
    pub fn loose(text: &str) -> Result<FindPattern, Error> {
        if text.contains(['*', '?', '/']) {
            return FindPattern::compile(text, LetterCase::Ignored);
        }
        // `escape` leaves backslashes as they are, though they are special in a glob.
        let literal = globset::escape(text).replace('\\', "\\\\");
        FindPattern::compile(&format!("*{literal}*"), LetterCase::Ignored)
    }

    fn compile(glob: &str, case: LetterCase) -> Result<FindPattern, Error> {
        if glob.len() > LONGEST_GLOB {
            return Err(GlobError::TooLong.into());
        }
        // The paths in a backup start with neither `./` nor `/`.
        let relative = glob.trim_start_matches("./").trim_start_matches('/');
        let parsed = GlobBuilder::new(relative)
            .literal_separator(true)
            .case_insensitive(case == LetterCase::Ignored)
            .build()
            .map_err(GlobError::Syntax)?;
        Ok(FindPattern {
            matcher: parsed.compile_matcher(),
            matches_whole_path: glob.contains('/'),
        })
    }

    /// Whether it matches an entry of the backup that has this record.
    ///
    /// The root has no name of its own. In a backup of a single file it goes by the backup's NAME,
    /// and a root that is a directory never matches.
    pub fn matches(&self, entry: &Entry, record: &Record) -> bool {
        if entry.path.is_root() {
            return !entry.is_dir() && self.matches_path(record.name.path());
        }
        self.matches_path(&entry.path)
    }

    pub fn matches_path(&self, path: &RelPath) -> bool {
        let text = if self.matches_whole_path {
            path.as_bytes()
        } else {
            path.file_name()
        };
        self.matcher.is_match(OsStr::from_bytes(text))
    }
}
