//! Regular expressions as Python's `re.match` reads them. The original is written in Python, and
//! the `-x` in its users' cron jobs must go on matching the same paths. So each expression is
//! translated into the dialect of `fancy_regex`, which differs in its escapes, its classes and its
//! anchors.

use std::str::Chars;

use fancy_regex::Regex;

/// The only constructs that can make a match depend on what follows it: anchors at the end, word
/// boundaries, look-ahead, and matching that does not backtrack.
const DEPEND_ON_WHAT_FOLLOWS: [&str; 12] = [
    "$", r"\Z", r"\z", r"\b", r"\B", "(?=", "(?!", "(?>", "*+", "++", "?+", "}+",
];

/// How many characters after a `{` are searched for the `}` of a repeat.
const LONGEST_REPEAT: usize = 24;
const MOST_OCTAL_DIGITS: usize = 3;

#[derive(Clone)]
pub(super) struct PythonRegex {
    /// The expression in Python's dialect.
    pub(super) text: String,
    regex: Regex,
    /// It is certain that a text which matches still does so with anything added at its end.
    pub(super) ignores_what_follows: bool,
}

impl PythonRegex {
    pub(super) fn new(text: &str) -> Result<PythonRegex, Box<fancy_regex::Error>> {
        let translated = RegexTranslator::translate(text);
        // It is compiled alone first, so that an unbalanced `)` cannot close the group around it.
        Regex::new(&translated)?;
        let regex = Regex::new(&format!(r"\A(?:{translated})"))?;
        let may_look_ahead = DEPEND_ON_WHAT_FOLLOWS
            .iter()
            .any(|construct| text.contains(construct));
        Ok(PythonRegex {
            text: text.to_owned(),
            regex,
            ignores_what_follows: !may_look_ahead,
        })
    }

    /// Whether it matches at the start of `path`; it need not reach the end. An expression that
    /// runs into the limit on backtracking does not match, so that it excludes nothing.
    pub(super) fn matches(&self, path: &[u8]) -> bool {
        let path = String::from_utf8_lossy(path);
        self.regex.is_match(&*path).unwrap_or(false)
    }
}

/// Rewrites what Python and `fancy_regex` read differently, and copies all else.
struct RegexTranslator<'a> {
    input: Chars<'a>,
    output: String,
}

/// Where an escape stands. Some have another meaning inside a class such as `[a-z]`.
#[derive(Clone, Copy, PartialEq)]
enum EscapePosition {
    InClass,
    OutsideClass,
}

impl RegexTranslator<'_> {
    fn translate(python: &str) -> String {
        let mut translator = RegexTranslator {
            input: python.chars(),
            output: String::new(),
        };
        while let Some(character) = translator.input.next() {
            match character {
                '\\' => translator.escape(EscapePosition::OutsideClass),
                '[' => translator.class(),
                '{' => translator.opening_brace(),
                // Python's `$` also matches before a newline at the end.
                '$' => translator.output.push_str(r"(?=\n?\z)"),
                _ => translator.output.push(character),
            }
        }
        translator.output
    }

    /// Translates a class, whose `[` has been read.
    fn class(&mut self) {
        self.output.push('[');
        if self.input.as_str().starts_with('^') {
            self.input.next();
            self.output.push('^');
        }
        let mut is_first = true;
        while let Some(character) = self.input.next() {
            match character {
                '\\' => self.escape(EscapePosition::InClass),
                // As the first character of a class, `]` is a member of it.
                ']' if !is_first => {
                    self.output.push(']');
                    return;
                }
                // Python has no nested classes, and none of the operators `&&`, `~~` and `--`.
                '[' | ']' | '&' | '~' => self.push_escaped(character),
                '-' if self.output.ends_with('-') => self.push_escaped(character),
                _ => self.output.push(character),
            }
            is_first = false;
        }
    }

    /// Translates an escape, whose backslash has been read.
    fn escape(&mut self, position: EscapePosition) {
        if let Some(code) = self.octal_code(position) {
            self.push_code(code);
            return;
        }
        match self.input.next() {
            Some('Z') if position == EscapePosition::OutsideClass => self.output.push_str(r"\z"),
            // In a class, this is a backspace.
            Some('b') if position == EscapePosition::InClass => self.output.push_str(r"\x08"),
            Some(letter) if letter.is_ascii_alphanumeric() => self.push_escaped(letter),
            // To Python any other character stands for itself, but `\<` and others would not here.
            Some(literal) => self.push_code(literal.into()),
            // The expression ends with a backslash, and will be refused for that.
            None => self.output.push('\\'),
        }
    }

    /// Reads the digits after a backslash, if they give a character's code in octal. Outside a
    /// class, one or two digits that do not start with a zero refer to a group instead.
    fn octal_code(&mut self, position: EscapePosition) -> Option<u32> {
        let rest = self.input.as_str();
        let start = rest.chars().take(MOST_OCTAL_DIGITS);
        let len = start.take_while(|digit| digit.is_digit(8)).count();
        let is_octal = len == MOST_OCTAL_DIGITS
            || rest.starts_with('0')
            || (position == EscapePosition::InClass && len > 0);
        if !is_octal {
            return None;
        }
        let (digits, after) = rest.split_at(len);
        self.input = after.chars();
        u32::from_str_radix(digits, 8).ok()
    }

    /// Translates a `{`. To Python it is an ordinary character unless it starts a repeat, and a
    /// repeat may leave out its lower bound.
    fn opening_brace(&mut self) {
        let ahead: String = self.input.clone().take(LONGEST_REPEAT).collect();
        match ahead.split_once('}') {
            Some((bounds, _)) if are_bounds_of_repeat(bounds) => {
                self.output.push('{');
                if bounds.starts_with(',') {
                    self.output.push('0');
                }
            }
            _ => self.push_escaped('{'),
        }
    }

    fn push_escaped(&mut self, character: char) {
        self.output.push('\\');
        self.output.push(character);
    }

    /// Writes the character with this code in a form that has no special meaning anywhere.
    fn push_code(&mut self, code: u32) {
        self.output.push_str(&format!(r"\x{{{code:x}}}"));
    }
}

/// Whether the text between two braces is like `2`, `2,5`, `2,` or `,5`.
fn are_bounds_of_repeat(text: &str) -> bool {
    !text.is_empty()
        && text.matches(',').count() <= 1
        && text
            .bytes()
            .all(|byte| byte == b',' || byte.is_ascii_digit())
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
