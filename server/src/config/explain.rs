//! Puts the TOML reader's complaints into words: which key is wrong, and how to write it. No value
//! is quoted, since it may be a password.
//!
//! The reader gives only a message and a span of the text. So the text is parsed once more, as
//! plain tables, to find the key at that span.

use std::ops::Range;

use toml::de::{DeTable, DeValue};

use super::keys::{KNOWN_KEYS, KnownKey, NAMED_SECTIONS};

/// A key is taken for a misspelling of another if it has at most one slip in this many letters.
const LETTERS_PER_SLIP: usize = 4;

/// What to say about `error`, which reading `text` gave.
pub(super) fn explain(text: &str, error: &toml::de::Error) -> String {
    let message = error.message().trim();
    let Some(span) = error.span() else {
        return message.to_owned();
    };
    let Ok(document) = DeTable::parse(text) else {
        return with_advice(message, usage_on_line(text, span.start));
    };
    let Some(faulty) = key_at(document.get_ref(), &span) else {
        return message.to_owned();
    };
    match Complaint::of(message) {
        Complaint::UnknownKey => match faulty.header_with_quotes() {
            Some(header) => format!("a name with a dot in it needs quotes; write {header}"),
            None => with_advice(message, faulty.advice_for_unknown_key()),
        },
        Complaint::MissingKey => faulty
            .advice_for_missing_key(message)
            .unwrap_or_else(|| message.to_owned()),
        Complaint::WrongType => faulty.advice_for_wrong_type(),
        Complaint::Other => with_advice(message, faulty.usage()),
    }
}

fn with_advice(message: &str, advice: Option<String>) -> String {
    match advice {
        Some(advice) => format!("{message}; {advice}"),
        None => message.to_owned(),
    }
}

/// The usage of the key on the line at `offset`. This is for text that is not TOML at all, where
/// most often a value only lacks its quotes.
fn usage_on_line(text: &str, offset: usize) -> Option<String> {
    let line = text.get(..offset)?.rsplit('\n').next()?;
    let (before_value, _) = line.rsplit_once('=')?;
    let key = before_value
        .trim_end()
        .rsplit([' ', '\t', '{', ',', '.'])
        .next()?;
    KnownKey::find_anywhere(key).map(KnownKey::usage)
}

/// The kinds of complaint, which serde tells apart only by their first words.
enum Complaint {
    UnknownKey,
    MissingKey,
    /// Its message names Rust's types and quotes the value, so it must be replaced.
    WrongType,
    /// Its message is already in words.
    Other,
}

impl Complaint {
    fn of(message: &str) -> Complaint {
        const WRONG_TYPE: [&str; 3] = ["invalid ", "wanted ", "integer "];
        if message.starts_with("unknown field") {
            Complaint::UnknownKey
        } else if message.starts_with("missing field") {
            Complaint::MissingKey
        } else if WRONG_TYPE.iter().any(|start| message.starts_with(start)) {
            Complaint::WrongType
        } else {
            Complaint::Other
        }
    }
}

/// The key that a complaint is about.
struct FaultyKey<'a> {
    /// The keys of the tables around it, outermost first.
    above: Vec<&'a str>,
    key: &'a str,
    value: &'a DeValue<'a>,
}

/// The key that stands at `span`, or else the innermost one whose value does.
fn key_at<'a>(table: &'a DeTable<'a>, span: &Range<usize>) -> Option<FaultyKey<'a>> {
    for (key, value) in table {
        let is_the_key = key.span() == *span;
        if !is_the_key
            && let Some(inner) = value.get_ref().as_table()
            && let Some(mut faulty) = key_at(inner, span)
        {
            faulty.above.insert(0, key.get_ref());
            return Some(faulty);
        }
        if is_the_key || value.span().contains(&span.start) {
            return Some(FaultyKey {
                above: Vec::new(),
                key: key.get_ref(),
                value: value.get_ref(),
            });
        }
    }
    None
}

impl FaultyKey<'_> {
    /// How this key is written, if it belongs where it stands.
    fn usage(&self) -> Option<String> {
        KnownKey::find(&table_of(&self.above), self.key).map(KnownKey::usage)
    }

    /// TOML reads a header like `[user.web1.example.com]` as nested tables, in which `example` is
    /// an unknown key. If that has happened here, this returns the header as it must be written.
    fn header_with_quotes(&self) -> Option<String> {
        let [section, first_part] = self.above[..] else {
            return None;
        };
        if !NAMED_SECTIONS.contains(&section) {
            return None;
        }
        let section_table = table_of(&self.above);
        let mut name = format!("{first_part}.{}", self.key);
        let mut table = self.value.as_table()?;
        // The name goes on down to the table that holds the section's own keys.
        loop {
            let has_known_key = table
                .keys()
                .any(|key| KnownKey::find(&section_table, key.get_ref()).is_some());
            if has_known_key || table.is_empty() {
                return Some(format!("[{section}.\"{name}\"]"));
            }
            let (key, value) = table.iter().next()?;
            name = format!("{name}.{}", key.get_ref());
            table = value.get_ref().as_table()?;
        }
    }

    /// Names the key that was probably meant, or the table where this one belongs. The advice has
    /// no backticks, so that those of a message mark only the keys that are allowed.
    fn advice_for_unknown_key(&self) -> Option<String> {
        let table = table_of(&self.above);
        let mut allowed = Vec::new();
        if self.above.is_empty() {
            allowed.extend(NAMED_SECTIONS);
            allowed.push("tls");
        }
        let in_table = KNOWN_KEYS.iter().filter(|known| known.table == table);
        allowed.extend(in_table.map(|known| known.key));

        // The options of prune are spelled like --keep-daily, and people copy that.
        let key = self
            .key
            .trim_start_matches("keep_")
            .trim_start_matches("keep-");
        if let Some(meant) = probably_meant(key, &allowed) {
            return Some(format!("did you mean {meant}?"));
        }
        let elsewhere = KnownKey::find_anywhere(key)?;
        Some(format!("{key} belongs in [{}]", elsewhere.table))
    }

    fn advice_for_wrong_type(&self) -> String {
        if let Some(usage) = self.usage() {
            return usage;
        }
        // It is no key of a section, so the section itself is written wrongly.
        match self.above.first().copied().unwrap_or(self.key) {
            "tls" => "tls is a section; start it with the line [tls]".to_owned(),
            section => format!(
                "each {section} is a section with a name of its own; start it with the line \
                 [{section}.NAME], in single brackets"
            ),
        }
    }

    /// Here this key is the table that lacks something, and `message` has that between backticks.
    fn advice_for_missing_key(&self, message: &str) -> Option<String> {
        let missing = message.split('`').nth(1)?;
        let mut keys = self.above.clone();
        keys.push(self.key);
        let known = KnownKey::find(&table_of(&keys), missing)?;
        Some(format!(
            "[{}] lacks a key: {}",
            keys.join("."),
            known.usage()
        ))
    }
}

/// The table that `keys` lead to, spelled as in `KNOWN_KEYS`.
fn table_of(keys: &[&str]) -> String {
    let mut keys = keys.to_vec();
    if keys.len() > 1 && NAMED_SECTIONS.contains(&keys[0]) {
        keys[1] = "NAME";
    }
    keys.join(".")
}

/// The one of `allowed` that `written` is a misspelling of.
fn probably_meant<'a>(written: &str, allowed: &[&'a str]) -> Option<&'a str> {
    let written = written.to_lowercase().replace('-', "_");
    let (slips, nearest) = allowed
        .iter()
        .map(|&key| (strsim::damerau_levenshtein(&written, key), key))
        .min()?;
    if slips > nearest.len().div_ceil(LETTERS_PER_SLIP) {
        return None;
    }
    Some(nearest)
}
