//! Patterns that are written as paths.
//!
//! A pattern starts at the top of the source, but people write `/home/ada/secret`, `~/secret` or
//! `./secret` as they would in a shell. If such a path leads into the source, it is turned into the
//! pattern that matches there. If it only looks as if it should, it gets a warning.

use std::path::{Component, Path, PathBuf};

use hbackup_proto_core::show::Text;
use ignore::gitignore::GitignoreBuilder;

use super::advice::PatternWarning;

/// The ways in which a pattern may spell the path of the source.
pub(super) struct SourceSpellings {
    /// The path as the user gave it.
    given: PathBuf,
    /// Its absolute forms, with and without symlinks resolved.
    absolute: Vec<PathBuf>,
}

/// Where a glob leads if it is read as a path, seen from the source.
#[derive(PartialEq)]
pub(super) enum GlobTarget {
    /// To what this pattern matches inside the source.
    Inside(String),
    /// To the source itself, or to a directory above it.
    AtOrAbove,
    /// To some other place, or it is no path at all.
    Elsewhere,
}

impl SourceSpellings {
    pub(super) fn of(source_path: &Path) -> SourceSpellings {
        SourceSpellings {
            given: source_path.to_owned(),
            absolute: absolute_paths_of(source_path),
        }
    }

    /// Where `glob` leads if it is read as a shell reads a path.
    pub(super) fn target_of(&self, glob: &str) -> GlobTarget {
        let mut nearest = GlobTarget::Elsewhere;
        for absolute_glob in absolute_globs_of(glob) {
            for source in &self.absolute {
                match follow(&absolute_glob, source) {
                    inside @ GlobTarget::Inside(_) => return inside,
                    GlobTarget::AtOrAbove => nearest = GlobTarget::AtOrAbove,
                    GlobTarget::Elsewhere => {}
                }
            }
        }
        nearest
    }

    /// The warning for a glob whose `target` is not inside the source, if it looks as if it were
    /// meant to be. `origin` says where it was given.
    pub(super) fn warning_for(
        &self,
        origin: &str,
        glob: &str,
        target: &GlobTarget,
    ) -> Option<PatternWarning> {
        let names: Vec<&str> = glob.split('/').filter(|name| !name.is_empty()).collect();
        let first = *names.first()?;
        let starts_in_source = first != "." && first != ".." && self.given.join(first).exists();
        let matches_at_any_depth = !glob.trim_end_matches('/').contains('/');
        if starts_in_source || has_wildcard(first) || matches_at_any_depth {
            return None;
        }

        let source = Text::path(&self.given);
        let rule = format!("patterns start at the top of {source}");
        let is_outside = format!("{origin}: that is no path inside {source}");
        if let Some(rest) = glob.strip_prefix("./") {
            let text = format!("{is_outside}; {rule}, so write `/{rest}`");
            return Some(PatternWarning::Misspelt(text));
        }
        if let Some(rest) = self.strip_end_of_source_path(&names) {
            let text = format!("{origin}: {rule}, so write `/{rest}`");
            return Some(PatternWarning::Misspelt(text));
        }

        let starts_at_real_root = glob.starts_with('/') && Path::new("/").join(first).exists();
        let looks_like_path =
            first == ".." || first.starts_with('~') || (starts_at_real_root && names.len() > 1);
        if *target == GlobTarget::AtOrAbove || looks_like_path {
            return Some(PatternWarning::OutsideSource(format!(
                "{is_outside}; {rule}"
            )));
        }
        None
    }

    /// The rest of a pattern that starts with the end of the source's own path, as those for tar
    /// do: `secret`, of `ada/secret` for the source `/home/ada`.
    fn strip_end_of_source_path(&self, names: &[&str]) -> Option<String> {
        for count in (1..names.len()).rev() {
            let start: PathBuf = names[..count].iter().collect();
            if self.absolute.iter().any(|source| source.ends_with(&start)) {
                return Some(names[count..].join("/"));
            }
        }
        None
    }
}

pub(super) fn has_wildcard(text: &str) -> bool {
    text.contains(['*', '?', '[', '{'])
}

/// A directory's absolute path, and the same with its symlinks resolved. A path with `..` in it has
/// only the second form, since `..` means nothing certain until they are.
fn absolute_paths_of(dir: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    let leads_up = dir.components().any(|name| name == Component::ParentDir);
    if !leads_up && let Ok(absolute) = std::path::absolute(dir) {
        paths.push(absolute);
    }
    if let Ok(resolved) = dir.canonicalize() {
        paths.push(resolved);
    }
    paths
}

/// The absolute globs that `glob` stands for if it starts with `/`, `./` or `~/`, and otherwise
/// none.
fn absolute_globs_of(glob: &str) -> Vec<String> {
    let Some((first, rest)) = glob.split_once('/') else {
        return Vec::new();
    };
    let second = rest.split('/').next().unwrap_or_default();
    let start = match first {
        // Something like `/*/cache` would match the start of any source's path by accident.
        "" if !has_wildcard(second) => return vec![glob.to_owned()],
        "." => std::env::current_dir().ok(),
        "~" => std::env::home_dir(),
        _ => None,
    };
    let Some(start) = start else {
        return Vec::new();
    };
    absolute_paths_of(&start)
        .iter()
        .map(|dir| format!("{}/{rest}", glob_for_exactly(dir)))
        .collect()
}

/// Follows an absolute glob along the absolute path of the source, name by name.
fn follow(absolute_glob: &str, source: &Path) -> GlobTarget {
    let names = resolved_names(absolute_glob);
    let mut rest = &names[..];
    for component in source.components() {
        let Component::Normal(source_name) = component else {
            continue;
        };
        match rest {
            [] => return GlobTarget::AtOrAbove,
            // This matches the rest of the source's path, and goes on matching inside it.
            ["**", ..] => break,
            [first, after @ ..] if matches_name(first, source_name.as_ref()) => rest = after,
            _ => return GlobTarget::Elsewhere,
        }
    }
    if rest.is_empty() {
        return GlobTarget::AtOrAbove;
    }
    let slash = if absolute_glob.ends_with('/') {
        "/"
    } else {
        ""
    };
    GlobTarget::Inside(format!("/{}{slash}", rest.join("/")))
}

/// The names in an absolute glob, with `.` and `..` resolved.
fn resolved_names(absolute_glob: &str) -> Vec<&str> {
    let mut names = Vec::new();
    for name in absolute_glob.split('/') {
        match name {
            "" | "." => {}
            ".." => {
                names.pop();
            }
            _ => names.push(name),
        }
    }
    names
}

/// Whether a glob without a slash matches the name of a directory. An invalid one matches nothing.
fn matches_name(glob: &str, name: &Path) -> bool {
    let mut builder = GitignoreBuilder::new(".");
    if builder.add_line(None, &format!("/{glob}")).is_err() {
        return false;
    }
    let is_dir = true;
    builder
        .build()
        .is_ok_and(|matcher| matcher.matched(name, is_dir).is_ignore())
}

/// The glob that matches `path` and nothing else.
fn glob_for_exactly(path: &Path) -> String {
    let mut glob = String::new();
    for character in path.to_string_lossy().chars() {
        if "*?[]{}\\".contains(character) {
            glob.push('\\');
        }
        glob.push(character);
    }
    glob
}
