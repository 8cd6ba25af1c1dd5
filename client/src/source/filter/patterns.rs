//! `--exclude` and `--exclude-from`: patterns in gitignore's syntax.
//!
//! A pattern always keeps the meaning that git gives it. Where it can have been meant in just one
//! other way, as when it is quoted or is an absolute path, it matches that too. Where it may have
//! been meant otherwise but that is not certain, it gets a warning.

use std::path::Path;

use hbackup_os_core::Context;
use hbackup_proto_core::show::Text;
use hbackup_proto_core::user_text;
use ignore::gitignore::{Gitignore, GitignoreBuilder};

use super::advice::{self, PatternWarning};
use super::path_patterns::{GlobTarget, SourceSpellings, has_wildcard};
use crate::error::SourceError;

/// One `--exclude`, or one line of a file.
#[derive(Clone)]
pub(super) struct ExcludePattern {
    /// Where it was given, and as what, for messages.
    pub(super) origin: String,
    /// One line of gitignore for each way in which it is read. The likeliest comes last.
    readings: Vec<String>,
}

/// The patterns that have been given so far, in order, and the warnings about them.
pub(super) struct ExcludePatterns {
    source: SourceSpellings,
    pub(super) all: Vec<ExcludePattern>,
    pub(super) warnings: Vec<PatternWarning>,
}

impl ExcludePatterns {
    pub(super) fn new(source_path: &Path) -> ExcludePatterns {
        ExcludePatterns {
            source: SourceSpellings::of(source_path),
            all: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Adds the pattern of one `--exclude`.
    pub(super) fn add_option(&mut self, glob: &str) {
        self.add(format!("--exclude {glob}"), glob);
    }

    /// Adds the lines of a file, but for those that are blank or comments.
    pub(super) fn add_file(&mut self, file: &Path) -> Result<(), SourceError> {
        let text = user_text::read(file)
            .doing("read", Text::path(file))
            .map_err(SourceError::UnreadablePatternFile)?;
        for (number, line) in user_text::lines(&text) {
            if line.trim_ascii().is_empty() || line.trim_ascii_start().starts_with(b"#") {
                continue;
            }
            let Ok(line) = str::from_utf8(line) else {
                return Err(SourceError::PatternNotUtf8 {
                    file: file.to_owned(),
                    line: number,
                });
            };
            let origin = format!("{}, line {number} ({})", Text::path(file), line.trim());
            if let Some(advice) = advice::for_trailing_comment(line.trim()) {
                self.warn_of_misspelling(&origin, &advice);
            }
            self.add(origin, line);
        }
        Ok(())
    }

    fn add(&mut self, origin: String, text: &str) {
        let mut readings = vec![text.to_owned()];
        let trimmed = without_spaces_and_quotes(text);
        if trimmed != text {
            readings.push(trimmed.to_owned());
        }
        if let Some(advice) = advice::for_foreign_syntax(trimmed) {
            self.warn_of_misspelling(&origin, &advice);
        }
        if let Some(reader) = self.read_as_path(&origin, trimmed) {
            readings.push(reader);
        }
        // A file's comments have been dropped already, so a leading `#` is part of a name.
        for reader in &mut readings {
            if reader.starts_with('#') {
                reader.insert(0, '\\');
            }
        }
        self.all.push(ExcludePattern { origin, readings });
    }

    /// The reading of a pattern that spells the path of something inside the source.
    fn read_as_path(&mut self, origin: &str, pattern: &str) -> Option<String> {
        let (negation, glob) = match pattern.strip_prefix('!') {
            Some(glob) => ("!", glob),
            None => ("", pattern),
        };
        let target = self.source.target_of(glob);
        if let GlobTarget::Inside(inside) = target {
            return Some(format!("{negation}{inside}"));
        }
        if let Some(warning) = self.source.warning_for(origin, glob, &target) {
            self.warnings.push(warning);
        }
        None
    }

    /// Warns of each exception, a pattern with `!`, that can have no effect. That is so if
    /// `matcher` leaves out a directory above it, since the scan never opens that directory.
    pub(super) fn check_exceptions(&mut self, matcher: &Gitignore) {
        for pattern in &self.all {
            if let Some(likeliest) = pattern.readings.last()
                && let Some(exception) = likeliest.strip_prefix('!')
                && let Some(dir) = excluded_directory_above(exception, matcher)
            {
                let dir = Text::path(dir);
                self.warnings.push(PatternWarning::Misspelt(format!(
                    "{}: this keeps nothing, since {dir} is left out whole; write `!/{dir}` and \
                     `/{dir}/*` before it",
                    pattern.origin
                )));
            }
        }
    }

    fn warn_of_misspelling(&mut self, origin: &str, advice: &str) {
        let text = format!("{origin}: {advice}");
        self.warnings.push(PatternWarning::Misspelt(text));
    }
}

/// One matcher for `patterns`, of which the last that matches a path decides.
pub(super) fn compile(patterns: &[ExcludePattern]) -> Result<Gitignore, SourceError> {
    let mut builder = GitignoreBuilder::new(".");
    builder.allow_unclosed_class(false);
    for pattern in patterns {
        for reader in &pattern.readings {
            if let Err(cause) = builder.add_line(None, reader) {
                return Err(SourceError::InvalidPattern {
                    origin: pattern.origin.clone(),
                    cause: Box::new(cause),
                });
            }
        }
    }
    builder
        .build()
        .map_err(|cause| SourceError::UnusablePatterns(Box::new(cause)))
}

/// The nearest directory that `glob` names on its way, and that `matcher` leaves out.
fn excluded_directory_above<'a>(glob: &'a str, matcher: &Gitignore) -> Option<&'a Path> {
    let is_dir = true;
    let mut directories = Path::new(glob.trim_matches('/')).ancestors().skip(1);
    directories.find(|dir| {
        let text = dir.to_string_lossy();
        !text.is_empty() && !has_wildcard(&text) && matcher.matched(dir, is_dir).is_ignore()
    })
}

/// `text` without the white space and the quotes around it.
fn without_spaces_and_quotes(text: &str) -> &str {
    // A backslash makes the space after it part of the name.
    let trimmed = if text.trim_end().ends_with('\\') {
        text.trim_start()
    } else {
        text.trim()
    };
    for quote in ['"', '\''] {
        if let Some(rest) = trimmed.strip_prefix(quote)
            && let Some(inner) = rest.strip_suffix(quote)
        {
            return inner;
        }
    }
    trimmed
}
