//! `--exclude` and `--exclude-from`: gitignore's syntax, and what people write in its place. A pattern
//! keeps the meaning that git gives it. Where it can have been meant in only one other way it matches
//! that too, and where it may have been meant otherwise it gets a warning.

use std::path::{Component, Path, PathBuf};

use hbackup_os_core::Context;
use hbackup_proto_core::show::Text;
use hbackup_proto_core::user_text;
use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::{Error, Result};

/// The starts of rsync's and borg's rules that leave something out, and of those that keep it.
const FOREIGN_EXCLUDES: [&str; 8] = ["- ", "-_", "! ", "exclude ", "sh:", "fm:", "pp:", "pf:"];
const FOREIGN_INCLUDES: [&str; 3] = ["+ ", "+_", "include "];

/// One option, or one line of a file.
#[derive(Clone)]
pub(super) struct Pattern {
    /// Where it was given, and as what.
    pub(super) origin: String,
    /// The lines of gitignore that it stands for.
    readings: Vec<String>,
}

/// Why a pattern is unlikely to do what was meant.
pub(super) enum Doubt {
    Misspelt(String),
    /// It names a path outside the source, as a list that several backups share may well do.
    Elsewhere(String),
}

/// What has been given so far.
pub(super) struct Patterns {
    /// The source as it was typed.
    operand: PathBuf,
    /// Its absolute paths, with and without symlinks resolved.
    spellings: Vec<PathBuf>,
    pub(super) all: Vec<Pattern>,
    pub(super) doubts: Vec<Doubt>,
}

/// One matcher for `patterns`, of which the last that matches decides.
pub(super) fn compile(patterns: &[Pattern]) -> Result<Gitignore> {
    let mut builder = GitignoreBuilder::new(".");
    builder.allow_unclosed_class(false);
    for pattern in patterns {
        for line in &pattern.readings {
            let added = builder.add_line(None, line);
            added.map_err(|error| Error::Usage(format!("{}: {error}", pattern.origin)))?;
        }
    }
    builder
        .build()
        .map_err(|error| Error::Usage(format!("--exclude: {error}")))
}

fn has_wildcard(text: &str) -> bool {
    text.contains(['*', '?', '[', '{'])
}

/// A pattern that matches exactly `path`.
fn escaped(path: &Path) -> String {
    let mut pattern = String::new();
    for c in path.to_string_lossy().chars() {
        if "*?[]{}\\".contains(c) {
            pattern.push('\\');
        }
        pattern.push(c);
    }
    pattern
}

fn matches_name(glob: &str, name: &Path) -> bool {
    let mut builder = GitignoreBuilder::new(".");
    let is_valid = builder.add_line(None, &format!("/{glob}")).is_ok();
    is_valid
        && builder
            .build()
            .is_ok_and(|matcher| matcher.matched(name, true).is_ignore())
}

/// The components of an absolute pattern, with `.` and `..` resolved.
fn components_of(pattern: &str) -> Vec<&str> {
    let mut components = Vec::new();
    for component in pattern.split('/') {
        match component {
            "" | "." => {}
            ".." => drop(components.pop()),
            _ => components.push(component),
        }
    }
    components
}

/// Where an absolute pattern leads, seen from a directory.
enum Lead {
    /// To what this pattern matches inside it.
    Inside(String),
    /// To the directory itself, or to one above it.
    Around,
    Outside,
}

fn follow(absolute: &str, dir: &Path) -> Lead {
    let components = components_of(absolute);
    let mut rest = &components[..];
    for name in dir
        .components()
        .filter(|name| matches!(name, Component::Normal(_)))
    {
        match rest {
            [] => return Lead::Around,
            ["**", ..] => break,
            [first, after @ ..] if matches_name(first, name.as_ref()) => rest = after,
            _ => return Lead::Outside,
        }
    }
    if rest.is_empty() {
        return Lead::Around;
    }
    let slash = if absolute.ends_with('/') { "/" } else { "" };
    Lead::Inside(format!("/{}{slash}", rest.join("/")))
}

/// A directory's path, and the same with its symlinks resolved.
fn spellings_of(dir: &Path) -> Vec<PathBuf> {
    let mut spellings = Vec::new();
    if !dir.components().any(|name| name == Component::ParentDir) {
        spellings.extend(std::path::absolute(dir));
    }
    spellings.extend(dir.canonicalize());
    spellings
}

/// `text` without the white space and the quotes around it.
fn unwrapped(text: &str) -> &str {
    let trimmed = if text.trim_end().ends_with('\\') {
        text.trim_start()
    } else {
        text.trim()
    };
    for quote in ['"', '\''] {
        if let Some(inner) = trimmed
            .strip_prefix(quote)
            .and_then(|rest| rest.strip_suffix(quote))
        {
            return inner;
        }
    }
    trimmed
}

/// The advice for a pattern that is written in the syntax of another program.
fn foreign_syntax(text: &str) -> Option<String> {
    let not_ours = "is the syntax of rsync or borg, and is taken here as part of a name";
    for start in FOREIGN_EXCLUDES {
        if let Some(rest) = text.strip_prefix(start) {
            let rest = without_style(rest.trim_start());
            return Some(format!("`{}` {not_ours}; write `{rest}`", start.trim_end()));
        }
    }
    for start in FOREIGN_INCLUDES {
        if let Some(rest) = text.strip_prefix(start) {
            let rest = without_style(rest.trim_start());
            return Some(format!(
                "`{}` {not_ours}; write `!{rest}`, and move it below the patterns that it is an \
                 exception to, since here the last match decides",
                start.trim_end()
            ));
        }
    }
    if let Some(rest) = text.strip_prefix("re:") {
        return Some(format!(
            "`re:` {not_ours}; give a regular expression as -x '{rest}'"
        ));
    }
    if text.starts_with("R /") || text.starts_with("P ") && text.len() == 4 {
        return Some(format!("`{}` {not_ours}; remove the line", &text[..1]));
    }
    if let Some(dir) = text.strip_suffix("/***") {
        return Some(format!("`***` is the syntax of rsync; write `{dir}/`"));
    }
    let home = text
        .strip_prefix("$HOME/")
        .or_else(|| text.strip_prefix("${HOME}/"));
    home.map(|rest| format!("variables are not expanded; write `~/{rest}`"))
}

/// `text` without borg's prefix for a style of glob.
fn without_style(text: &str) -> &str {
    let styles = FOREIGN_EXCLUDES.iter().filter(|start| start.ends_with(':'));
    styles
        .filter_map(|style| text.strip_prefix(style))
        .next()
        .unwrap_or(text)
}

/// The advice for what looks like a comment behind a pattern. It could also be part of a name.
fn trailing_comment(text: &str) -> Option<String> {
    let (at, _) = text
        .match_indices('#')
        .find(|(at, _)| text[..*at].ends_with([' ', '\t']))?;
    let pattern = text[..at].trim_end();
    Some(format!(
        "a comment needs a line of its own, so the `#` is taken as part of a name; write \
         `{pattern}` alone, or `\\#` if the name has one"
    ))
}

impl Patterns {
    pub(super) fn new(operand: &Path) -> Patterns {
        let spellings = spellings_of(operand);
        Patterns {
            operand: operand.to_owned(),
            spellings,
            all: Vec::new(),
            doubts: Vec::new(),
        }
    }

    pub(super) fn add_file(&mut self, file: &Path) -> Result<()> {
        let text = user_text::read(file).doing("read", Text::path(file));
        let text = text.map_err(|error| Error::Usage(error.to_string()))?;
        for (number, line) in user_text::lines(&text) {
            if line.trim_ascii().is_empty() || line.trim_ascii_start().starts_with(b"#") {
                continue;
            }
            let place = format!("{}, line {number}", Text::path(file));
            let Ok(line) = str::from_utf8(line) else {
                return Err(Error::Usage(format!(
                    "{place}: it is not UTF-8; save the file as that"
                )));
            };
            let origin = format!("{place} ({})", line.trim());
            if let Some(advice) = trailing_comment(line.trim()) {
                self.doubts
                    .push(Doubt::Misspelt(format!("{origin}: {advice}")));
            }
            self.add(origin, line);
        }
        Ok(())
    }

    /// Doubts each exception that can have no effect, since `globs` leave out a directory above it.
    pub(super) fn doubt_exceptions(&mut self, globs: &Gitignore) {
        for pattern in &self.all {
            let Some(glob) = pattern
                .readings
                .last()
                .and_then(|line| line.strip_prefix('!'))
            else {
                continue;
            };
            let mut above = Path::new(glob.trim_matches('/')).ancestors().skip(1);
            let is_excluded = |dir: &&Path| {
                let text = dir.to_string_lossy();
                !text.is_empty() && !has_wildcard(&text) && globs.matched(dir, true).is_ignore()
            };
            if let Some(dir) = above.find(is_excluded) {
                let dir = Text::path(dir);
                self.doubts.push(Doubt::Misspelt(format!(
                    "{}: this keeps nothing, since {dir} is left out whole; write `!/{dir}` and \
                     `/{dir}/*` before it",
                    pattern.origin
                )));
            }
        }
    }

    pub(super) fn add_option(&mut self, glob: &str) {
        self.add(format!("--exclude {glob}"), glob);
    }

    fn add(&mut self, origin: String, text: &str) {
        let mut readings = vec![text.to_owned()];
        let meant = unwrapped(text);
        if meant != text {
            readings.push(meant.to_owned());
        }
        if let Some(advice) = foreign_syntax(meant) {
            self.doubts
                .push(Doubt::Misspelt(format!("{origin}: {advice}")));
        }
        let (sign, glob) = meant.split_at(usize::from(meant.starts_with('!')));
        if let Some(inside) = self.read_as_path(&origin, glob) {
            readings.push(format!("{sign}{inside}"));
        }
        // Comments have been dropped by now, so this is part of a name.
        for reading in readings
            .iter_mut()
            .filter(|reading| reading.starts_with('#'))
        {
            reading.insert(0, '\\');
        }
        self.all.push(Pattern { origin, readings });
    }

    /// The absolute patterns that `glob` stands for, if it is read as a shell reads a path.
    fn absolute_forms(glob: &str) -> Vec<String> {
        let (start, rest) = match glob.split_once('/') {
            Some(("", rest)) if !has_wildcard(rest.split('/').next().unwrap_or_default()) => {
                return vec![glob.to_owned()];
            }
            Some((".", rest)) => (std::env::current_dir().ok(), rest),
            Some(("~", rest)) => (std::env::home_dir(), rest),
            _ => return Vec::new(),
        };
        let starts = start.iter().flat_map(|dir| spellings_of(dir));
        starts
            .map(|dir| format!("{}/{rest}", escaped(&dir)))
            .collect()
    }

    /// The pattern for what `glob` spells inside the source, if it is the path of something there.
    fn read_as_path(&mut self, origin: &str, glob: &str) -> Option<String> {
        let mut is_around = false;
        for absolute in Patterns::absolute_forms(glob) {
            for dir in &self.spellings {
                match follow(&absolute, dir) {
                    Lead::Inside(pattern) => return Some(pattern),
                    Lead::Around => is_around = true,
                    Lead::Outside => {}
                }
            }
        }
        self.doubts
            .extend(self.doubt_about_path(origin, glob, is_around));
        None
    }

    /// For a pattern that spells no path inside the source, but looks as if it were meant to.
    fn doubt_about_path(&self, origin: &str, glob: &str, is_around: bool) -> Option<Doubt> {
        let operand = Text::path(&self.operand);
        let rule = format!("patterns start at the top of {operand}");
        let components: Vec<&str> = glob.split('/').filter(|name| !name.is_empty()).collect();
        let first = *components.first()?;
        let is_in_source = first != "." && first != ".." && self.operand.join(first).exists();
        if is_in_source || has_wildcard(first) || !glob.trim_end_matches('/').contains('/') {
            return None;
        }
        let outside = format!("{origin}: that is no path inside {operand}");
        if let Some(rest) = glob.strip_prefix("./") {
            return Some(Doubt::Misspelt(format!(
                "{outside}; {rule}, so write `/{rest}`"
            )));
        }
        if let Some(rest) = self.below_operand(&components) {
            return Some(Doubt::Misspelt(format!(
                "{origin}: {rule}, so write `/{rest}`"
            )));
        }
        let is_real = glob.starts_with('/') && Path::new("/").join(first).exists();
        let looks_like_path =
            first == ".." || first.starts_with('~') || (is_real && components.len() > 1);
        (is_around || looks_like_path).then(|| Doubt::Elsewhere(format!("{outside}; {rule}")))
    }

    /// The rest of a pattern that starts with the end of the source's own path, as tar's do.
    fn below_operand(&self, components: &[&str]) -> Option<String> {
        for count in (1..components.len()).rev() {
            let start: PathBuf = components[..count].iter().collect();
            if self.spellings.iter().any(|dir| dir.ends_with(&start)) {
                return Some(components[count..].join("/"));
            }
        }
        None
    }
}
