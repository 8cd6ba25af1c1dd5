//! What a backup leaves out on purpose.

mod patterns;
mod python_regex;

use std::ffi::OsStr;
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hbackup_os_core::{Dir, inode, process};
use hbackup_proto_core::RelPath;
use hbackup_proto_core::show::Text;
use hbackup_terminal as terminal;
use ignore::gitignore::Gitignore;

use self::patterns::{Doubt, Pattern, Patterns};
use self::python_regex::PythonRegex;
use super::ScanScope;
use crate::{Error, Result};

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "What to leave out")]
pub(crate) struct FilterOptions {
    /// Leave out what matches GLOB, in gitignore syntax, from the top of PATH
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Read such globs from FILE
    #[arg(long, visible_alias = "exclude-file", value_name = "FILE")]
    exclude_from: Vec<PathBuf>,
    /// Leave out what is in directories that have a CACHEDIR.TAG
    #[arg(long)]
    exclude_caches: bool,
    /// Leave out what is in mount points and subvolumes
    #[arg(long)]
    one_file_system: bool,
    /// Leave out each path, as walked, whose start matches this Python regular expression
    #[arg(short = 'x', value_name = "REGEX", allow_hyphen_values = true)]
    regex: Vec<String>,
}

/// Why something is left out.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Exclusion {
    Pattern,
    Expression,
    CacheDirectory,
    TooOld,
    OtherFileSystem,
    KernelFileSystem,
    SubvolumeStub,
    /// It is this directory of hbackup's.
    Own(&'static str),
}

impl fmt::Display for Exclusion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Exclusion::Pattern => "--exclude",
            Exclusion::Expression => "-x",
            Exclusion::CacheDirectory => "--exclude-caches",
            Exclusion::TooOld => "-t",
            Exclusion::OtherFileSystem => "--one-file-system",
            Exclusion::KernelFileSystem => "a file system of the kernel's",
            Exclusion::SubvolumeStub => "a subvolume that this snapshot does not hold",
            Exclusion::Own(what) => what,
        })
    }
}

#[derive(Clone)]
struct Expression {
    regex: PythonRegex,
    /// It matches the operand itself, and so is tried on what is below that.
    relative: bool,
    /// What stands before each path: the operand and a slash, or for a relative one the slash alone.
    prefix: Vec<u8>,
}

impl Expression {
    fn new(text: &str, operand: &Path) -> Result<Expression> {
        let regex = PythonRegex::new(text).map_err(|why| {
            Error::Usage(format!(
                "-x {text}: the regular expression is invalid: {why}"
            ))
        })?;
        let typed = operand.as_os_str().as_bytes();
        let with_slash = [typed, if typed.ends_with(b"/") { b"" } else { b"/" }].concat();
        let relative = regex.matches(typed) || (regex.covers_below && regex.matches(&with_slash));
        let prefix = if relative { b"/".to_vec() } else { with_slash };
        Ok(Expression {
            regex,
            relative,
            prefix,
        })
    }

    fn matches(&self, path: &[u8]) -> bool {
        // Below the operand, `.*/tmp` and `tmp` should both find the top directory `tmp`. A pattern
        // that looks ahead may be one of "all but", which a slash in front would defeat.
        let takes_prefix = !self.relative || !self.regex.text.contains("(?!");
        (takes_prefix && self.regex.matches(&[&self.prefix, path].concat()))
            || (self.relative && self.regex.matches(path))
    }
}

/// What the rules say of one path.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum FilterDecision {
    In,
    /// It is out, but what is in it is judged on its own.
    OutItself(Exclusion),
    Out(Exclusion),
}

#[derive(Clone)]
pub(crate) struct SourceFilter {
    patterns: Arc<[Pattern]>,
    globs: Gitignore,
    expressions: Vec<Expression>,
    pub(super) caches: bool,
    pub(super) one_file_system: bool,
    /// Seconds since 1970 before which entries are too old.
    pub(crate) since: Option<i64>,
    /// hbackup's own directories, by device and inode, and what they are.
    pub(crate) own: Vec<((u64, u64), &'static str)>,
    /// Every entry is either in or reported as excluded, in the order of a listing. A directory is
    /// then out as a whole or not at all.
    pub(crate) exhaustive: bool,
    pub(super) guide: Option<Arc<dyn ScanScope>>,
}

impl SourceFilter {
    pub(crate) fn new(
        options: &FilterOptions,
        operand: &Path,
        quiet: bool,
    ) -> Result<SourceFilter> {
        let mut expressions = Vec::new();
        for text in &options.regex {
            expressions.push(Expression::new(text, operand)?);
        }
        let mut patterns = Patterns::new(operand);
        for file in &options.exclude_from {
            patterns.add_file(file)?;
        }
        for glob in &options.exclude {
            patterns.add_option(glob);
        }
        let globs = patterns::compile(&patterns.all)?;
        patterns.doubt_exceptions(&globs);
        for doubt in &patterns.doubts {
            match doubt {
                Doubt::Elsewhere(_) if quiet => {}
                Doubt::Elsewhere(text) | Doubt::Misspelt(text) => {
                    terminal::warn(format_args!("warning: {text}"));
                }
            }
        }
        for expression in expressions
            .iter()
            .filter(|expression| expression.relative && !quiet)
        {
            terminal::warn(format_args!(
                "note: -x {} matches {} itself, so it is matched against the paths below that",
                expression.regex.text,
                Text::path(operand)
            ));
        }
        Ok(SourceFilter {
            patterns: patterns.all.into(),
            globs,
            expressions,
            caches: options.exclude_caches,
            one_file_system: options.one_file_system,
            since: None,
            own: Vec::new(),
            exhaustive: false,
            guide: None,
        })
    }

    /// The same rules, for a scan that looks only where `guide` leads it.
    pub(crate) fn guided(&self, guide: Arc<dyn ScanScope>) -> SourceFilter {
        SourceFilter {
            guide: Some(guide),
            ..self.clone()
        }
    }

    /// Leaves out the cache, and the store with this device and inode.
    pub(crate) fn leave_out_own(&mut self, store: Option<(u64, u64)>) {
        self.own.clear();
        for dir in [process::cache_dir().ok(), process::passed_over_cache_dir()]
            .iter()
            .flatten()
        {
            let stat = Dir::open_to_pass(dir).and_then(inode::stat);
            self.own
                .extend(stat.map(|stat| (inode::identity(&stat), "hbackup's cache")));
        }
        self.own.extend(store.map(|store| (store, "the store")));
    }

    /// Whether a pattern leaves out `path` and all that is in it.
    pub(crate) fn excludes(&self, path: &RelPath, is_dir: bool) -> bool {
        matches!(self.judge(path.as_bytes(), is_dir), FilterDecision::Out(_))
    }

    pub(super) fn judge(&self, path: &[u8], is_dir: bool) -> FilterDecision {
        if !self.globs.is_empty()
            && self
                .globs
                .matched(OsStr::from_bytes(path), is_dir)
                .is_ignore()
        {
            return FilterDecision::Out(Exclusion::Pattern);
        }
        let mut ruling = FilterDecision::In;
        for expression in self
            .expressions
            .iter()
            .filter(|expression| expression.matches(path))
        {
            if !is_dir || expression.regex.covers_below {
                return FilterDecision::Out(Exclusion::Expression);
            }
            if !self.exhaustive {
                ruling = FilterDecision::OutItself(Exclusion::Expression);
            }
        }
        ruling
    }
}

/// The patterns of a filter that have matched none of the paths so far.
pub(crate) struct UnusedPatterns<'a> {
    filter: &'a SourceFilter,
    globs: Vec<(&'a Pattern, Gitignore)>,
    expressions: Vec<&'a Expression>,
}

impl<'a> UnusedPatterns<'a> {
    pub(crate) fn of(filter: &'a SourceFilter) -> Result<UnusedPatterns<'a>> {
        let mut globs = Vec::new();
        for pattern in filter.patterns.iter() {
            globs.push((pattern, patterns::compile(std::slice::from_ref(pattern))?));
        }
        Ok(UnusedPatterns {
            filter,
            globs,
            expressions: filter.expressions.iter().collect(),
        })
    }

    pub(crate) fn try_on(&mut self, path: &RelPath, is_dir: bool) {
        if path.is_root() {
            return;
        }
        let name = OsStr::from_bytes(path.as_bytes());
        if !self.filter.globs.matched(name, is_dir).is_none() {
            self.globs
                .retain(|(_, matcher)| matcher.matched(name, is_dir).is_none());
        }
        self.expressions
            .retain(|expression| !expression.matches(path.as_bytes()));
    }

    /// Where each was given, and as what.
    pub(crate) fn origins(&self) -> Vec<String> {
        let globs = self.globs.iter().map(|(pattern, _)| pattern.origin.clone());
        let expressions = self
            .expressions
            .iter()
            .map(|unused| format!("-x {}", unused.regex.text));
        globs.chain(expressions).collect()
    }
}
