//! Finds the patterns and expressions that match nothing, which a dry run names as likely mistakes.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::slice;

use hbackup_proto_core::RelPath;
use ignore::gitignore::Gitignore;

use super::SourceFilter;
use super::expression::Expression;
use super::patterns;
use crate::Result;

/// The patterns and expressions of a filter that have matched none of the paths so far.
pub(crate) struct UnusedPatterns<'a> {
    filter: &'a SourceFilter,
    patterns: Vec<UnusedPattern<'a>>,
    expressions: Vec<&'a Expression>,
}

struct UnusedPattern<'a> {
    origin: &'a str,
    /// The filter's own matcher tells only of the last pattern that matches, so each needs its own.
    matcher: Gitignore,
}

impl<'a> UnusedPatterns<'a> {
    pub(crate) fn of(filter: &'a SourceFilter) -> Result<UnusedPatterns<'a>> {
        let mut unused = Vec::new();
        for pattern in filter.patterns.iter() {
            unused.push(UnusedPattern {
                origin: &pattern.origin,
                matcher: patterns::compile(slice::from_ref(pattern))?,
            });
        }
        Ok(UnusedPatterns {
            filter,
            patterns: unused,
            expressions: filter.expressions.iter().collect(),
        })
    }

    /// Strikes off all that match `path`.
    pub(crate) fn try_on(&mut self, path: &RelPath, is_dir: bool) {
        if path.is_root() {
            return;
        }
        let os_path = OsStr::from_bytes(path.as_bytes());
        // Most paths match no pattern, and one try of all the patterns together shows that.
        if !self.filter.matcher.matched(os_path, is_dir).is_none() {
            self.patterns
                .retain(|pattern| pattern.matcher.matched(os_path, is_dir).is_none());
        }
        self.expressions
            .retain(|expression| !expression.matches(path.as_bytes()));
    }

    /// Where each of those that are left was given, and as what.
    pub(crate) fn origins(&self) -> Vec<String> {
        let mut origins = Vec::new();
        for pattern in &self.patterns {
            origins.push(pattern.origin.to_owned());
        }
        for expression in &self.expressions {
            origins.push(format!("-x {}", expression.text()));
        }
        origins
    }
}
