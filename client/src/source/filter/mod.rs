//! What a backup leaves out on purpose.
//!
//! There are two ways to name paths. *Patterns* are the globs of `--exclude`, in `patterns.rs`.
//! *Expressions* are the regular expressions of the original's `-x`, in `expression.rs`. The filter
//! also holds the rules that the scan applies itself, since they need more than a path: the age of
//! an entry, its file system, and whether it is a cache or one of hbackup's own directories.

mod advice;
mod expression;
mod own;
mod path_patterns;
mod patterns;
mod python_regex;
mod unused;

use std::ffi::OsStr;
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hbackup_os_core::{FileType, process};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Mtime, RelPath};
use hbackup_terminal as terminal;
use ignore::gitignore::Gitignore;

pub(crate) use self::unused::UnusedPatterns;

use self::advice::PatternWarning;
use self::expression::Expression;

use self::own::OwnDirectories;
use self::patterns::{ExcludePattern, ExcludePatterns};
use super::scope::ScanScope;
use crate::Result;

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

/// Why something is left out. A dry run shows it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Exclusion {
    Pattern,
    Expression,
    CacheDirectory,
    TooOld,
    OtherFileSystem,
    KernelFileSystem,
    SubvolumeStub,
    /// It is one of hbackup's own directories, which is described in these words.
    OwnDirectory(&'static str),
}

impl Exclusion {
    /// Whether the user has chosen it by its path or its tag. A mistake there can empty a backup.
    pub(super) fn is_by_pattern(self) -> bool {
        matches!(
            self,
            Exclusion::Pattern | Exclusion::Expression | Exclusion::CacheDirectory
        )
    }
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
            Exclusion::OwnDirectory(what) => what,
        })
    }
}

/// What the rules say of one path.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum FilterDecision {
    Include,
    /// It is left out, but each entry in it is decided on its own, and brings it in if included.
    ExcludeItself(Exclusion),
    /// It is left out with all that is in it, and is never opened.
    Exclude(Exclusion),
}

/// The rules for what a scan leaves out.
#[derive(Clone)]
pub(crate) struct SourceFilter {
    /// The patterns one by one, for a dry run to say which of them match nothing.
    patterns: Arc<[ExcludePattern]>,
    /// All the patterns together.
    matcher: Gitignore,
    expressions: Vec<Expression>,
    pub(super) excludes_caches: bool,
    pub(super) one_file_system: bool,
    /// With `-t`: entries that were last modified before this many seconds since 1970 are left out.
    pub(crate) since: Option<i64>,
    pub(crate) own: OwnDirectories,
    /// Every entry is either included or reported as excluded, in the order of a listing. A
    /// directory is then left out as a whole or not at all. Sync needs this to tell what has been
    /// deleted.
    pub(crate) exhaustive: bool,
    /// `None` for a scan of the whole source.
    scope: Option<Arc<dyn ScanScope>>,
}

impl SourceFilter {
    /// The filter for the source at `source_path`, which is as the user gave it. It warns of each
    /// pattern that is unlikely to do what was meant; if it is `quiet`, only of clear mistakes.
    pub(crate) fn new(
        options: &FilterOptions,
        source_path: &Path,
        quiet: bool,
    ) -> Result<SourceFilter> {
        let mut expressions = Vec::new();
        for text in &options.regex {
            expressions.push(Expression::new(text, source_path)?);
        }

        // The last pattern that matches decides, so the options come after the files and win.
        let mut patterns = ExcludePatterns::new(source_path);
        for file in &options.exclude_from {
            patterns.add_file(file)?;
        }
        for glob in &options.exclude {
            patterns.add_option(glob);
        }
        let matcher = patterns::compile(&patterns.all)?;
        patterns.check_exceptions(&matcher);

        for warning in &patterns.warnings {
            match warning {
                PatternWarning::OutsideSource(_) if quiet => {}
                PatternWarning::OutsideSource(text) | PatternWarning::Misspelt(text) => {
                    terminal::warn(format_args!("warning: {text}"));
                }
            }
        }
        if !quiet {
            note_relative_expressions(&expressions, source_path);
        }

        Ok(SourceFilter {
            patterns: patterns.all.into(),
            matcher,
            expressions,
            excludes_caches: options.exclude_caches,
            one_file_system: options.one_file_system,
            since: None,
            own: OwnDirectories::default(),
            exhaustive: false,
            scope: None,
        })
    }

    /// The same rules, for a scan of only some parts of the source.
    pub(crate) fn limited_to(&self, scope: impl ScanScope + 'static) -> SourceFilter {
        SourceFilter {
            scope: Some(Arc::new(scope)),
            ..self.clone()
        }
    }

    /// Leaves out hbackup's cache, and the store if it is on this machine and has this device and
    /// inode. They take the place of any own directories that were set before.
    pub(crate) fn leave_out_own(&mut self, store: Option<(u64, u64)>) {
        self.own = OwnDirectories::default();
        let caches = [process::cache_dir().ok(), process::passed_over_cache_dir()];
        for cache in caches.iter().flatten() {
            self.own.add_path(cache, "hbackup's cache");
        }
        if let Some(store) = store {
            self.own.add(store, "the store");
        }
    }

    /// Whether the patterns or expressions leave out `path` and all that is in it.
    pub(crate) fn excludes(&self, path: &RelPath, is_dir: bool) -> bool {
        let decision = self.decide(path.as_bytes(), is_dir);
        matches!(decision, FilterDecision::Exclude(_))
    }

    /// As `excludes`, for a path whose type is not known. It must hold for a file and for a
    /// directory.
    pub(crate) fn excludes_any_type(&self, path: &RelPath) -> bool {
        let mut types = [FileType::RegularFile, FileType::Directory].into_iter();
        types.all(|kind| self.excludes(path, kind.is_dir()))
    }

    /// What the patterns and expressions say of a path below the root.
    pub(super) fn decide(&self, path: &[u8], is_dir: bool) -> FilterDecision {
        if !self.matcher.is_empty() {
            let matched = self.matcher.matched(OsStr::from_bytes(path), is_dir);
            if matched.is_ignore() {
                return FilterDecision::Exclude(Exclusion::Pattern);
            }
        }
        let mut decision = FilterDecision::Include;
        for expression in &self.expressions {
            if !expression.matches(path) {
                continue;
            }
            if !is_dir || expression.covers_contents() {
                return FilterDecision::Exclude(Exclusion::Expression);
            }
            if !self.exhaustive {
                decision = FilterDecision::ExcludeItself(Exclusion::Expression);
            }
        }
        decision
    }

    /// Whether `-t` leaves out an entry with this mtime.
    pub(super) fn is_too_old(&self, mtime: Mtime) -> bool {
        self.since.is_some_and(|since| mtime.secs < since)
    }

    /// Whether the scan looks at `path` at all.
    pub(super) fn is_in_scope(&self, path: &RelPath) -> bool {
        self.scope.as_ref().is_none_or(|scope| scope.includes(path))
    }

    /// Tells the scope that a directory, or the root, is about to be read.
    pub(super) fn before_reading(&self, path: &RelPath) {
        if let Some(scope) = &self.scope {
            scope.before_reading(path);
        }
    }
}

fn note_relative_expressions(expressions: &[Expression], source_path: &Path) {
    for expression in expressions {
        if expression.is_relative {
            terminal::warn(format_args!(
                "note: -x {} matches {} itself, so it is matched against the paths below that",
                expression.text(),
                Text::path(source_path)
            ));
        }
    }
}
