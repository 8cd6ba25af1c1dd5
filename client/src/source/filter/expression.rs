//! `-x`: leaves out the paths that a regular expression matches.
//!
//! The original matches each path as it walks it, so with the source's own path in front. An
//! expression that matches even that part would leave out everything, which nobody means. It is
//! called *relative* here, and is matched against the paths below the source instead.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::python_regex::PythonRegex;
use crate::error::SourceError;

/// The argument of one `-x`.
#[derive(Clone)]
pub(super) struct Expression {
    regex: PythonRegex,
    pub(super) is_relative: bool,
    /// What is put before each path: the source's path and a slash, or for a relative expression
    /// the slash alone.
    prefix: Vec<u8>,
}

impl Expression {
    pub(super) fn new(text: &str, source_path: &Path) -> Result<Expression, SourceError> {
        let regex = PythonRegex::new(text).map_err(|cause| SourceError::InvalidExpression {
            expression: text.to_owned(),
            cause,
        })?;
        let source_path = source_path.as_os_str().as_bytes();
        let mut with_slash = source_path.to_vec();
        if !with_slash.ends_with(b"/") {
            with_slash.push(b'/');
        }
        let is_relative = regex.matches(source_path)
            || (regex.ignores_what_follows && regex.matches(&with_slash));
        let prefix = if is_relative {
            b"/".to_vec()
        } else {
            with_slash
        };
        Ok(Expression {
            regex,
            is_relative,
            prefix,
        })
    }

    /// The expression as the user gave it.
    pub(super) fn text(&self) -> &str {
        &self.regex.text
    }

    /// Whether a match of a directory implies a match of all that is in it, so that the directory
    /// need not be opened.
    pub(super) fn covers_contents(&self) -> bool {
        self.regex.ignores_what_follows
    }

    /// Whether it matches a path below the source.
    pub(super) fn matches(&self, path: &[u8]) -> bool {
        if !self.is_relative {
            return self.matches_with_prefix(path);
        }
        // Both `.*/tmp` and `tmp` should find the top directory `tmp`, so the path is tried with a
        // slash in front and without. But an expression that looks ahead may mean "all but this",
        // and the slash would defeat that.
        let may_mean_all_but = self.text().contains("(?!");
        (!may_mean_all_but && self.matches_with_prefix(path)) || self.regex.matches(path)
    }

    fn matches_with_prefix(&self, path: &[u8]) -> bool {
        self.regex.matches(&[&self.prefix, path].concat())
    }
}
