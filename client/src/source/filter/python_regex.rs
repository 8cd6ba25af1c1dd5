//! `-x`: regular expressions as Python's `re.match` reads them.

use fancy_regex::Regex;

#[derive(Clone)]
pub(super) struct PythonRegex {
    pub(super) text: String,
    regex: Regex,
    /// Whether a match of a directory implies a match of all that is in it.
    pub(super) covers_below: bool,
}

/// Rewrites what Python and Rust read differently.
fn translate(pattern: &str) -> String {
    let (mut out, mut chars) = (String::new(), pattern.chars().peekable());
    // Inside a class, how many of its characters have been seen.
    let mut class: Option<usize> = None;
    while let Some(c) = chars.next() {
        let rest: String = chars.clone().take(24).collect();
        match (c, class) {
            ('\\', _) => match chars.next() {
                Some('Z') if class.is_none() => out.push_str(r"\z"),
                Some('b') if class.is_some() => out.push_str(r"\x08"),
                Some(digit) if let Some(len) = octal_escape(&rest, class.is_some()) => {
                    let mut code = digit.to_digit(8).unwrap_or(0);
                    for digit in chars.by_ref().take(len - 1) {
                        code = 8 * code + digit.to_digit(8).unwrap_or(0);
                    }
                    out.push_str(&format!(r"\x{{{code:x}}}"));
                }
                Some(letter) if letter.is_ascii_alphanumeric() => out.extend(['\\', letter]),
                Some(literal) => out.push_str(&format!(r"\x{{{:x}}}", literal as u32)),
                None => out.push('\\'),
            },
            ('[', None) => {
                out.push('[');
                out.extend(chars.next_if_eq(&'^'));
                class = Some(0);
                continue;
            }
            (']', Some(1..)) => {
                out.push(']');
                class = None;
            }
            ('[' | ']' | '&' | '~', Some(_)) => out.extend(['\\', c]),
            ('-', Some(_)) if out.ends_with('-') => out.push_str(r"\-"),
            ('$', None) => out.push_str(r"(?=\n?\z)"),
            ('{', None) => match rest
                .split_once('}')
                .map(|(counts, _)| counts)
                .filter(|counts| is_repeat(counts))
            {
                Some(counts) => out.push_str(if counts.starts_with(',') { "{0" } else { "{" }),
                None => out.push_str(r"\{"),
            },
            _ => out.push(c),
        }
        class = class.map(|seen| seen + 1);
    }
    out
}

/// How many digits of `text`, which follows a backslash, give a character's code in octal. Outside
/// a class, one or two digits that do not start with a zero refer to a group instead.
fn octal_escape(text: &str, is_in_class: bool) -> Option<usize> {
    let len = text.chars().take(3).take_while(|c| c.is_digit(8)).count();
    let is_octal = len == 3 || text.starts_with('0') || (is_in_class && len > 0);
    is_octal.then_some(len)
}

fn is_repeat(counts: &str) -> bool {
    !counts.is_empty()
        && counts.matches(',').count() <= 1
        && counts.chars().all(|c| c == ',' || c.is_ascii_digit())
}

impl PythonRegex {
    pub(super) fn new(text: &str) -> Result<PythonRegex, String> {
        let translated = translate(text);
        // Alone first, so that an unbalanced `)` cannot close the group around it.
        let regex =
            Regex::new(&translated).and_then(|_| Regex::new(&format!(r"\A(?:{translated})")));
        let regex = regex.map_err(|error| {
            let hint = if text.starts_with('*') {
                "; for a glob, use --exclude"
            } else {
                ""
            };
            format!(
                "{}{hint}",
                error.to_string().lines().last().unwrap_or_default()
            )
        })?;
        // Only these can make a match depend on what follows it.
        let looks_ahead = [
            "$", r"\Z", r"\z", r"\b", r"\B", "(?=", "(?!", "(?>", "*+", "++", "?+", "}+",
        ];
        Ok(PythonRegex {
            text: text.to_owned(),
            regex,
            covers_below: !looks_ahead.iter().any(|it| text.contains(it)),
        })
    }

    /// From the start of `path`, and not anchored at its end. A pattern that runs into the limit on
    /// backtracking excludes nothing.
    pub(super) fn matches(&self, path: &[u8]) -> bool {
        self.regex
            .is_match(&*String::from_utf8_lossy(path))
            .unwrap_or(false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_in_python() {
        for (pattern, path, expected) in [
            ("tmp", "a/tmp", false),
            (".*tmp", "a/tmp/b", true),
            ("a|b", "cb", false),
            (r".*\.log$", "a.log/b", false),
            (r".*\.log$", "a.log\n", true),
            (r".*\.log\Z", "a.log\n", false),
            (r"(?!.*keep).*\.o", "keep/a.o", false),
            (r".*(?<!core)\.c", "main.c", true),
            (r"(?i).*\.JPG", "a.jpg", true),
            (r"(?P<d>\w+)/(?P=d)", "x/x", true),
            (r".*[[]x[]]", "a[x]", true),
            (r"[^]a&&b]", "&", false),
            (r"\<a\>\ \-", "<a> -", true),
            ("a{,2}b", "aab", true),
            ("a{x}", "a{x}", true),
            (r".*a\040b", "x/a b", true),
            (r"\101[\40]\0?(x)\1", "A xx", true),
        ] {
            assert_eq!(
                PythonRegex::new(pattern).unwrap().matches(path.as_bytes()),
                expected,
                "{pattern} on {path}"
            );
        }
    }

    #[test]
    fn what_python_refuses_is_refused() {
        for pattern in ["*.tmp", "(", "a)(b", "[a", "\\"] {
            assert!(PythonRegex::new(pattern).is_err(), "{pattern}");
        }
    }
}
