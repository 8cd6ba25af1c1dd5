//! The keys of the daemon's TOML files and of `.hsync.properties`.

use hbackup_testkit::Sandbox;

use super::{Facts, keep};

const TABLES: [&str; 5] = [
    "store.NAME",
    "store.NAME.keep",
    "user.NAME",
    "repository.NAME",
    "tls",
];

/// Every key of the first release, with every type of value that it takes. It is never edited.
const FIRST_RELEASE: &str = include_str!("first-release.toml");

/// `add-user` reads a file as the daemon does, and needs nothing that the file names.
fn load(sandbox: &Sandbox, text: &str) -> hbackup_testkit::Ran {
    sandbox.write("server.toml", text);
    sandbox.run("hbackup-server add-user server.toml new --store office")
}

/// The keys that the refusal of an unknown one offers.
fn keys_of(sandbox: &Sandbox, header: &str) -> Vec<String> {
    let refusal = load(sandbox, &format!("{header}\nno_such_key = 1\n"))
        .exits(2)
        .err;
    let (_, offered) = refusal.split_once("expected").expect(&refusal);
    offered
        .split('`')
        .skip(1)
        .step_by(2)
        .map(String::from)
        .collect()
}

#[test]
fn configuration_keys_stay() {
    let sandbox = Sandbox::new();
    let mut facts: Facts = keys_of(&sandbox, "")
        .iter()
        .map(|key| format!("toml: {key}"))
        .collect();
    for table in TABLES {
        let keys = keys_of(&sandbox, &format!("[{table}]"));
        facts.extend(keys.iter().map(|key| format!("toml: {table}.{key}")));
    }
    let warning = sandbox.run("hsync -x no_such_key info").exits(2).err;
    let (_, keys) = warning
        .lines()
        .next()
        .unwrap()
        .split_once("properties are ")
        .expect(&warning);
    facts.extend(keys.split(", ").map(|key| format!("hsync: {key}")));
    keep("configuration.txt", facts);
}

#[test]
fn a_configuration_of_the_first_release_still_loads() {
    load(&Sandbox::new(), FIRST_RELEASE).exits(0);
}
