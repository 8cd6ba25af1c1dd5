//! Recognises patterns that are valid, but were written for another program, and says what to write
//! instead. Such a pattern would otherwise match nothing, and nobody would notice.

/// The starts of rsync's and borg's rules that leave something out.
const FOREIGN_EXCLUDES: [&str; 4] = ["- ", "-_", "! ", "exclude "];
/// The starts of their rules that keep something.
const FOREIGN_INCLUDES: [&str; 3] = ["+ ", "+_", "include "];
/// borg's prefixes for a style of glob. One may stand alone, or follow the start of a rule.
const BORG_STYLES: [&str; 4] = ["sh:", "fm:", "pp:", "pf:"];

const IS_FOREIGN: &str = "is the syntax of rsync or borg, and is taken here as part of a name";

/// Why a pattern is unlikely to do what was meant. Each holds the text of the warning.
pub(super) enum PatternWarning {
    /// It is almost certainly a mistake.
    Misspelt(String),
    /// It names a path outside the source, as a list that serves several backups may well do.
    OutsideSource(String),
}

/// The advice for a pattern in the syntax of rsync, borg or a shell, or `None` if it is in none.
pub(super) fn for_foreign_syntax(pattern: &str) -> Option<String> {
    for start in FOREIGN_EXCLUDES.into_iter().chain(BORG_STYLES) {
        if let Some(glob) = glob_after(start, pattern) {
            return Some(format!(
                "`{}` {IS_FOREIGN}; write `{glob}`",
                start.trim_end()
            ));
        }
    }
    for start in FOREIGN_INCLUDES {
        if let Some(glob) = glob_after(start, pattern) {
            return Some(format!(
                "`{}` {IS_FOREIGN}; write `!{glob}`, and move it below the patterns that it is an \
                 exception to, since here the last match decides",
                start.trim_end()
            ));
        }
    }
    if let Some(expression) = pattern.strip_prefix("re:") {
        return Some(format!(
            "`re:` {IS_FOREIGN}; give a regular expression as -x '{expression}'"
        ));
    }
    let is_borg_root = pattern.starts_with("R /");
    let is_borg_default_style = pattern.starts_with("P ") && pattern.len() == "P sh".len();
    if is_borg_root || is_borg_default_style {
        return Some(format!("`{}` {IS_FOREIGN}; remove the line", &pattern[..1]));
    }
    if let Some(dir) = pattern.strip_suffix("/***") {
        return Some(format!("`***` is the syntax of rsync; write `{dir}/`"));
    }
    for variable in ["$HOME/", "${HOME}/"] {
        if let Some(rest) = pattern.strip_prefix(variable) {
            return Some(format!("variables are not expanded; write `~/{rest}`"));
        }
    }
    None
}

/// The glob in a foreign rule, without its style. `None` if the rule has another start.
fn glob_after<'a>(start: &str, rule: &'a str) -> Option<&'a str> {
    let rest = rule.strip_prefix(start)?.trim_start();
    let unstyled = BORG_STYLES
        .iter()
        .find_map(|style| rest.strip_prefix(style));
    Some(unstyled.unwrap_or(rest))
}

/// The advice for what looks like a comment behind a pattern. The comment is not simply dropped,
/// since it could also be part of a name.
pub(super) fn for_trailing_comment(line: &str) -> Option<String> {
    for (position, _) in line.match_indices('#') {
        let before = &line[..position];
        if before.ends_with([' ', '\t']) {
            let pattern = before.trim_end();
            return Some(format!(
                "a comment needs a line of its own, so the `#` is taken as part of a name; write \
                 `{pattern}` alone, or `\\#` if the name has one"
            ));
        }
    }
    None
}
