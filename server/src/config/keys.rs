//! Every key of a TOML file, with how its value is written. `explain` quotes these in its advice.

/// The sections of which a file can have several, each with a NAME.
pub(super) const NAMED_SECTIONS: [&str; 3] = ["store", "user", "repository"];

/// A key, and how its value is written.
pub(super) struct KnownKey {
    /// The table that holds it, with `NAME` for a section's name.
    pub(super) table: &'static str,
    pub(super) key: &'static str,
    /// What kind of value it takes, in words.
    takes: &'static str,
    /// A value as it would stand in the file.
    example: &'static str,
}

impl KnownKey {
    pub(super) fn find(table: &str, key: &str) -> Option<&'static KnownKey> {
        KNOWN_KEYS
            .iter()
            .find(|known| known.table == table && known.key == key)
    }

    /// The first key of this name, in whichever table.
    pub(super) fn find_anywhere(key: &str) -> Option<&'static KnownKey> {
        KNOWN_KEYS.iter().find(|known| known.key == key)
    }

    /// A sentence that says how to write it.
    pub(super) fn usage(&self) -> String {
        let key = self.key;
        format!(
            "{key} takes {}, such as {key} = {}",
            self.takes, self.example
        )
    }
}

const fn known(
    table: &'static str,
    key: &'static str,
    takes: &'static str,
    example: &'static str,
) -> KnownKey {
    KnownKey {
        table,
        key,
        takes,
        example,
    }
}

// The tables.
const STORE: &str = "store.NAME";
const KEEP: &str = "store.NAME.keep";
const USER: &str = "user.NAME";
const REPOSITORY: &str = "repository.NAME";

// The kinds of value that several keys take.
const COUNT: &str = "a whole number without quotes";
const DURATION: &str = "a number and a unit, in quotes";
const NAME: &str = "a name in quotes";
const PATH: &str = "a path in quotes";
const SWITCH: &str = "true or false, without quotes";

pub(super) const KNOWN_KEYS: &[KnownKey] = &[
    known(STORE, "path", PATH, r#""/srv/backup""#),
    known(
        STORE,
        "min_free",
        "a size in quotes, and no percentage",
        r#""10GiB""#,
    ),
    known(
        STORE,
        "keep",
        "a table of rules",
        "{ daily = 30, monthly = 24 }",
    ),
    known(STORE, "max_age", DURATION, r#""26h""#),
    known(KEEP, "within", DURATION, r#""14d""#),
    known(KEEP, "daily", COUNT, "30"),
    known(KEEP, "weekly", COUNT, "12"),
    known(KEEP, "monthly", COUNT, "24"),
    known(KEEP, "yearly", COUNT, "5"),
    known(KEEP, "group_by", r#""series" or "source""#, r#""source""#),
    known(
        USER,
        "store",
        "the NAME of a [store.NAME], in quotes",
        r#""main""#,
    ),
    known(
        USER,
        "password",
        "text in quotes",
        r#""a long random token""#,
    ),
    known(
        USER,
        "password_sha256",
        "64 hexadecimal digits in quotes",
        r#""2bb80d…""#,
    ),
    known(
        USER,
        "can",
        "a list of append, read and replicate",
        r#"["append", "read"]"#,
    ),
    known(USER, "legacy", SWITCH, "true"),
    known(
        REPOSITORY,
        "store",
        "the NAME of a [store.NAME], in quotes",
        r#""main""#,
    ),
    known(
        REPOSITORY,
        "backup",
        "a backup's NAME in quotes",
        r#""srv/handbook""#,
    ),
    known(REPOSITORY, "writer", NAME, r#""laptop""#),
    known(REPOSITORY, "enabled", SWITCH, "false"),
    known(
        REPOSITORY,
        "description",
        "text in quotes",
        r#""The handbook""#,
    ),
    known(REPOSITORY, "public", SWITCH, "true"),
    known(
        REPOSITORY,
        "users",
        "a list of names in quotes",
        r#"["ada", "bob"]"#,
    ),
    known(REPOSITORY, "show_hidden", SWITCH, "true"),
    known(REPOSITORY, "show_links", SWITCH, "false"),
    known(REPOSITORY, "follow_links", SWITCH, "true"),
    known("tls", "certificate", PATH, r#""certificate.pem""#),
    known("tls", "key", PATH, r#""key.pem""#),
];
