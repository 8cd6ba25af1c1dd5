//! Puts the TOML reader's complaints into words: which key is wrong, and how to write it. No value is
//! quoted, since it may be a password.

use std::ops::Range;

use toml::de::{DeTable, DeValue};

/// The sections of which a file can have several, each with a NAME.
const NAMED_SECTIONS: [&str; 3] = ["store", "user", "repository"];

/// A key, and how its value is written.
struct Setting {
    /// The table that holds it, with `NAME` for a section's name.
    table: &'static str,
    key: &'static str,
    takes: &'static str,
    example: &'static str,
}

const fn setting(
    table: &'static str,
    key: &'static str,
    takes: &'static str,
    example: &'static str,
) -> Setting {
    Setting {
        table,
        key,
        takes,
        example,
    }
}

const STORE: &str = "store.NAME";
const KEEP: &str = "store.NAME.keep";
const USER: &str = "user.NAME";
const REPOSITORY: &str = "repository.NAME";

const COUNT: &str = "a whole number without quotes";
const DURATION: &str = "a number and a unit, in quotes";
const NAME: &str = "a name in quotes";
const PATH: &str = "a path in quotes";
const SWITCH: &str = "true or false, without quotes";

const SETTINGS: &[Setting] = &[
    setting(STORE, "path", PATH, r#""/srv/backup""#),
    setting(
        STORE,
        "min_free",
        "a size in quotes, and no percentage",
        r#""10GiB""#,
    ),
    setting(
        STORE,
        "keep",
        "a table of rules",
        "{ daily = 30, monthly = 24 }",
    ),
    setting(STORE, "max_age", DURATION, r#""26h""#),
    setting(KEEP, "within", DURATION, r#""14d""#),
    setting(KEEP, "daily", COUNT, "30"),
    setting(KEEP, "weekly", COUNT, "12"),
    setting(KEEP, "monthly", COUNT, "24"),
    setting(KEEP, "yearly", COUNT, "5"),
    setting(KEEP, "group_by", r#""series" or "source""#, r#""source""#),
    setting(
        USER,
        "store",
        "the NAME of a [store.NAME], in quotes",
        r#""main""#,
    ),
    setting(
        USER,
        "password",
        "text in quotes",
        r#""a long random token""#,
    ),
    setting(
        USER,
        "password_sha256",
        "64 hexadecimal digits in quotes",
        r#""2bb80d…""#,
    ),
    setting(
        USER,
        "can",
        "a list of append, read and replicate",
        r#"["append", "read"]"#,
    ),
    setting(USER, "legacy", SWITCH, "true"),
    setting(
        REPOSITORY,
        "store",
        "the NAME of a [store.NAME], in quotes",
        r#""main""#,
    ),
    setting(
        REPOSITORY,
        "backup",
        "a backup's NAME in quotes",
        r#""srv/handbook""#,
    ),
    setting(REPOSITORY, "writer", NAME, r#""laptop""#),
    setting(REPOSITORY, "enabled", SWITCH, "false"),
    setting(
        REPOSITORY,
        "description",
        "text in quotes",
        r#""The handbook""#,
    ),
    setting(REPOSITORY, "public", SWITCH, "true"),
    setting(
        REPOSITORY,
        "users",
        "a list of names in quotes",
        r#"["ada", "bob"]"#,
    ),
    setting(REPOSITORY, "show_hidden", SWITCH, "true"),
    setting(REPOSITORY, "show_links", SWITCH, "false"),
    setting(REPOSITORY, "follow_links", SWITCH, "true"),
    setting("tls", "certificate", PATH, r#""certificate.pem""#),
    setting("tls", "key", PATH, r#""key.pem""#),
];

impl Setting {
    fn find(table: &str, key: &str) -> Option<&'static Setting> {
        SETTINGS
            .iter()
            .find(|setting| setting.table == table && setting.key == key)
    }

    fn usage(&self) -> String {
        let Setting {
            key,
            takes,
            example,
            ..
        } = self;
        format!("{key} takes {takes}, such as {key} = {example}")
    }
}

/// The kinds of complaint, which serde tells apart only by their first words.
enum Complaint {
    UnknownKey,
    MissingKey,
    /// Its message names Rust's types, and quotes the value.
    WrongType,
    /// Its message is already in words.
    Other,
}

impl Complaint {
    fn of(message: &str) -> Complaint {
        if message.starts_with("unknown field") {
            Complaint::UnknownKey
        } else if message.starts_with("missing field") {
            Complaint::MissingKey
        } else if ["invalid ", "wanted ", "integer "]
            .iter()
            .any(|start| message.starts_with(start))
        {
            Complaint::WrongType
        } else {
            Complaint::Other
        }
    }
}

/// The key that a complaint is about.
struct Culprit<'a> {
    /// The keys of the tables around it, outermost first.
    above: Vec<&'a str>,
    key: &'a str,
    value: &'a DeValue<'a>,
}

/// The key that stands at `span`, or else the innermost one whose value does.
fn culprit_at<'a>(table: &'a DeTable<'a>, span: &Range<usize>) -> Option<Culprit<'a>> {
    for (key, value) in table {
        let is_the_key = key.span() == *span;
        if !is_the_key
            && let Some(inner) = value.get_ref().as_table()
            && let Some(mut culprit) = culprit_at(inner, span)
        {
            culprit.above.insert(0, key.get_ref());
            return Some(culprit);
        }
        if is_the_key || value.span().contains(&span.start) {
            return Some(Culprit {
                above: Vec::new(),
                key: key.get_ref(),
                value: value.get_ref(),
            });
        }
    }
    None
}

/// The table that `keys` lead to, spelled as in `SETTINGS`.
fn table_of(keys: &[&str]) -> String {
    let mut keys = keys.to_vec();
    if keys.len() > 1 && NAMED_SECTIONS.contains(&keys[0]) {
        keys[1] = "NAME";
    }
    keys.join(".")
}

/// The one of `known` that `typed` is a slip for.
fn nearest<'a>(typed: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.to_lowercase().replace('-', "_");
    let distances = known.map(|key| (strsim::damerau_levenshtein(&typed, key), key));
    let (distance, key) = distances.min()?;
    (distance <= key.len().div_ceil(4)).then_some(key)
}

impl Culprit<'_> {
    /// The whole name of a section like `[user.web1.example.com]`, which TOML reads as nested tables.
    fn dotted_name(&self) -> Option<String> {
        let [section, first] = self.above[..] else {
            return None;
        };
        if !NAMED_SECTIONS.contains(&section) {
            return None;
        }
        let own_table = table_of(&self.above);
        let mut name = format!("{first}.{}", self.key);
        let mut table = self.value.as_table()?;
        loop {
            let has_setting = table
                .keys()
                .any(|key| Setting::find(&own_table, key.get_ref()).is_some());
            if has_setting || table.is_empty() {
                return Some(format!("[{section}.\"{name}\"]"));
            }
            let (key, value) = table.iter().next()?;
            name = format!("{name}.{}", key.get_ref());
            table = value.get_ref().as_table()?;
        }
    }

    /// It holds no backticks, so that those of a message mark only the keys that are allowed.
    fn cure_for_unknown_key(&self) -> Option<String> {
        let table = table_of(&self.above);
        let mut neighbours = Vec::new();
        if self.above.is_empty() {
            neighbours.extend(NAMED_SECTIONS);
            neighbours.push("tls");
        }
        let settings = SETTINGS.iter().filter(|setting| setting.table == table);
        neighbours.extend(settings.map(|setting| setting.key));
        // The options of prune are spelled --keep-daily.
        let key = self
            .key
            .trim_start_matches("keep_")
            .trim_start_matches("keep-");
        if let Some(meant) = nearest(key, neighbours.into_iter()) {
            return Some(format!("did you mean {meant}?"));
        }
        let elsewhere = SETTINGS.iter().find(|setting| setting.key == key)?;
        Some(format!("{key} belongs in [{}]", elsewhere.table))
    }

    fn cure_for_wrong_type(&self) -> String {
        if let Some(setting) = Setting::find(&table_of(&self.above), self.key) {
            return setting.usage();
        }
        match self.above.first().copied().unwrap_or(self.key) {
            "tls" => "tls is a section; start it with the line [tls]".to_owned(),
            section => format!(
                "each {section} is a section with a name of its own; start it with the line \
                 [{section}.NAME], in single brackets"
            ),
        }
    }

    fn cure_for_missing_key(&self, message: &str) -> Option<String> {
        let missing = message.split('`').nth(1)?;
        let keys = [&self.above[..], &[self.key]].concat();
        let setting = Setting::find(&table_of(&keys), missing)?;
        Some(format!(
            "[{}] lacks a key: {}",
            keys.join("."),
            setting.usage()
        ))
    }
}

/// For text that is no TOML: the usage of the key on the line at `offset`, whose value is most often
/// only short of its quotes.
fn usage_on_line(text: &str, offset: usize) -> Option<String> {
    let line = text.get(..offset)?.rsplit('\n').next()?;
    let (before_value, _) = line.rsplit_once('=')?;
    let key = before_value
        .trim_end()
        .rsplit([' ', '\t', '{', ',', '.'])
        .next()?;
    SETTINGS
        .iter()
        .find(|setting| setting.key == key)
        .map(Setting::usage)
}

fn with_cure(message: &str, cure: Option<String>) -> String {
    match cure {
        Some(cure) => format!("{message}; {cure}"),
        None => message.to_owned(),
    }
}

/// What to say about `error`, which reading `text` gave.
pub(super) fn explain(text: &str, error: &toml::de::Error) -> String {
    let message = error.message().trim();
    let Some(span) = error.span() else {
        return message.to_owned();
    };
    let Ok(document) = DeTable::parse(text) else {
        return with_cure(message, usage_on_line(text, span.start));
    };
    let Some(culprit) = culprit_at(document.get_ref(), &span) else {
        return message.to_owned();
    };
    match Complaint::of(message) {
        Complaint::UnknownKey => match culprit.dotted_name() {
            Some(header) => format!("a name with a dot in it needs quotes; write {header}"),
            None => with_cure(message, culprit.cure_for_unknown_key()),
        },
        Complaint::MissingKey => culprit
            .cure_for_missing_key(message)
            .unwrap_or_else(|| message.to_owned()),
        Complaint::WrongType => culprit.cure_for_wrong_type(),
        Complaint::Other => {
            let setting = Setting::find(&table_of(&culprit.above), culprit.key);
            with_cure(message, setting.map(Setting::usage))
        }
    }
}
