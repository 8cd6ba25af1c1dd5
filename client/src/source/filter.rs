//! What a backup leaves out on purpose.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hbackup_os::{Context, Dir, node, process, terminal};
use hbackup_proto::show::Text;
use hbackup_proto::{RelPath, typed};
use ignore::gitignore::{Gitignore, GitignoreBuilder};

use super::Guide;
use super::python_regex::PythonRegex;
use crate::{Error, Result};

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "What to leave out")]
pub(crate) struct FilterOptions {
    /// Leave out what matches GLOB, in gitignore syntax, from the top of PATH
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Read such globs from FILE
    #[arg(long, value_name = "FILE")]
    exclude_from: Vec<PathBuf>,
    /// Leave out what is in directories that have a CACHEDIR.TAG
    #[arg(long)]
    exclude_caches: bool,
    /// Leave out what is in the directories of other file systems
    #[arg(long)]
    one_file_system: bool,
    /// Leave out each path, as walked, whose start matches this Python regular expression
    #[arg(short = 'x', value_name = "REGEX", allow_hyphen_values = true)]
    regex: Vec<String>,
}

#[derive(Clone)]
struct Expression {
    regex: PythonRegex,
    /// It matches the operand itself, and so is tried on what is below that.
    relative: bool,
}

/// What the rules say of one path.
#[derive(PartialEq)]
pub(super) enum Ruling {
    In,
    /// It is out, but what is in it is judged on its own.
    OutItself(&'static str),
    Out(&'static str),
}

#[derive(Clone)]
pub(crate) struct Filter {
    globs: Gitignore,
    expressions: Vec<Expression>,
    /// The operand and a slash.
    prefix: Vec<u8>,
    pub(super) caches: bool,
    pub(super) one_file_system: bool,
    /// Seconds since 1970 before which entries are too old.
    pub(crate) since: Option<i64>,
    /// hbackup's own directories, by device and inode, and what they are.
    pub(crate) own: Vec<((u64, u64), &'static str)>,
    /// Every entry is either in or reported as excluded, in the order of a listing. A directory is
    /// then out as a whole or not at all.
    pub(crate) exhaustive: bool,
    pub(crate) guide: Option<Arc<dyn Guide>>,
}

fn globs(options: &FilterOptions) -> Result<Gitignore> {
    let mut builder = GitignoreBuilder::new(".");
    builder.allow_unclosed_class(false);
    for file in &options.exclude_from {
        let text = typed::read(file)
            .doing("read", Text::path(file))
            .map_err(|error| Error::Usage(error.to_string()))?;
        for (number, line) in typed::lines(&text).filter(|(_, line)| !line.starts_with(b"#")) {
            let bad = |why: &dyn std::fmt::Display| {
                Error::Usage(format!("{}, line {number}: {why}", Text::path(file)))
            };
            let line =
                str::from_utf8(line).map_err(|_| bad(&"it is not UTF-8; save the file as that"))?;
            builder.add_line(None, line).map_err(|error| bad(&error))?;
        }
    }
    for glob in &options.exclude {
        // Only a file has comments.
        let line = if glob.starts_with('#') { format!("\\{glob}") } else { glob.clone() };
        builder
            .add_line(None, &line)
            .map_err(|error| Error::Usage(format!("--exclude: {error}")))?;
    }
    builder.build().map_err(|error| Error::Usage(format!("--exclude: {error}")))
}

impl Filter {
    pub(crate) fn new(options: &FilterOptions, operand: &Path, quiet: bool) -> Result<Filter> {
        let typed = operand.as_os_str().as_bytes();
        let prefix = [typed, if typed.ends_with(b"/") { b"" } else { b"/" }].concat();
        let expression = |text: &String| {
            let bad =
                |why| Error::Usage(format!("-x {text}: the regular expression is invalid: {why}"));
            let regex = PythonRegex::new(text).map_err(bad)?;
            Ok(Expression {
                relative: regex.matches(typed) || (regex.covers_below && regex.matches(&prefix)),
                regex,
            })
        };
        let expressions: Vec<Expression> =
            options.regex.iter().map(expression).collect::<Result<_>>()?;
        let globs = globs(options)?;
        for Expression { regex, .. } in expressions.iter().filter(|it| it.relative && !quiet) {
            let (text, operand) = (&regex.text, Text::path(operand));
            terminal::warn(format_args!(
                "note: -x {text} matches {operand} itself, so it is matched against the paths below that"
            ));
        }
        let (caches, one_file_system) = (options.exclude_caches, options.one_file_system);
        Ok(Filter {
            globs,
            expressions,
            prefix,
            caches,
            one_file_system,
            since: None,
            own: Vec::new(),
            exhaustive: false,
            guide: None,
        })
    }

    /// Leaves out the cache, and the store with this device and inode.
    pub(crate) fn leave_out_own(&mut self, store: Option<(u64, u64)>) {
        let cache = process::cache_dir().and_then(|dir| node::stat(Dir::open_to_pass(&dir)?));
        self.own =
            cache.map(|stat| (node::identity(&stat), "hbackup's cache")).into_iter().collect();
        self.own.extend(store.map(|store| (store, "the store")));
    }

    /// Whether a pattern leaves out `path` and all that is in it.
    pub(crate) fn excludes(&self, path: &RelPath, is_dir: bool) -> bool {
        matches!(self.judge(path, is_dir), Ruling::Out(_))
    }

    pub(super) fn judge(&self, path: &RelPath, is_dir: bool) -> Ruling {
        if !self.globs.is_empty()
            && self.globs.matched(OsStr::from_bytes(path.as_bytes()), is_dir).is_ignore()
        {
            return Ruling::Out("--exclude");
        }
        let mut ruling = Ruling::In;
        for Expression { regex, relative } in &self.expressions {
            let prefix: &[u8] = if *relative { b"/" } else { &self.prefix };
            // Below the operand, `.*/tmp` and `tmp` should both find the top directory `tmp`. A
            // pattern that looks ahead may be one of "all but", which a slash in front would defeat.
            let with_prefix = (!relative || !regex.text.contains("(?!"))
                && regex.matches(&[prefix, path.as_bytes()].concat());
            if with_prefix || (*relative && regex.matches(path.as_bytes())) {
                if !is_dir || regex.covers_below {
                    return Ruling::Out("-x");
                }
                if !self.exhaustive {
                    ruling = Ruling::OutItself("-x");
                }
            }
        }
        ruling
    }
}
