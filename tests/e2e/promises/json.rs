//! The fields of every `--json` output, their types, and the words that some of them hold.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;

use hbackup_testkit::{Sandbox, store, wait_for};
use nix::sys::signal::Signal;
use nix::sys::stat::Mode;
use serde_json::Value;

use super::{Facts, keep};
use crate::commands::definitions;

/// Fields whose strings come from a fixed set.
const WORDS: [&str; 7] = [
    "state", "status", "type", "change", "action", "severity", "scope",
];
/// Fields of an entry that depend on the machine's users and file system. The manifest's format
/// fixes them.
const OF_THE_MACHINE: [&str; 3] = ["user", "group", "xattrs"];

fn describe(at: &str, value: &Value, facts: &mut Facts) {
    let kind = match value {
        Value::Null => "null".to_owned(),
        Value::Bool(_) => "boolean".to_owned(),
        Value::Number(number) if number.is_f64() => "number".to_owned(),
        Value::Number(_) => "integer".to_owned(),
        Value::String(_) if WORDS.iter().any(|it| at.ends_with(&format!(".{it}"))) => {
            value.to_string()
        }
        Value::String(text) if text.parse::<jiff::Timestamp>().is_ok() => "time".to_owned(),
        Value::String(_) => "string".to_owned(),
        Value::Array(items) => {
            items
                .iter()
                .for_each(|item| describe(&format!("{at}[]"), item, facts));
            "array".to_owned()
        }
        Value::Object(fields) => {
            let varies = |key: &str| fields.contains_key("uid") && OF_THE_MACHINE.contains(&key);
            for (key, field) in fields.iter().filter(|(key, _)| !varies(key)) {
                describe(&format!("{at}.{key}"), field, facts);
            }
            "object".to_owned()
        }
    };
    facts.insert(format!("{at} {kind}"));
}

struct Outputs<'a> {
    sandbox: &'a Sandbox,
    facts: Facts,
}

impl Outputs<'_> {
    #[track_caller]
    fn note(&mut self, command: &str, arguments: &str) -> Value {
        let value = self
            .sandbox
            .run(&format!("{command} {arguments} --json"))
            .json();
        describe(&format!("{command}: $"), &value, &mut self.facts);
        value
    }
}

/// Three backups of `src`, with every kind of entry and of change that a user can make.
fn backups(outputs: &mut Outputs<'_>) -> [String; 3] {
    let sandbox = outputs.sandbox;
    let raw = sandbox.path("src").join(OsStr::from_bytes(b"caf\xe9"));
    sandbox.write(&raw, "not UTF-8");
    for name in ["dir/edited", "removed", "chmodded", "secret"] {
        sandbox.write(format!("src/{name}"), name);
    }
    symlink("removed", sandbox.path("src/link")).unwrap();
    std::fs::hard_link(sandbox.path("src/chmodded"), sandbox.path("src/twin")).unwrap();
    nix::unistd::mkfifo(&sandbox.path("src/fifo"), Mode::S_IRWXU).unwrap();
    sandbox.give_away("src");
    let first = outputs.note("hbackup backup", "./store src");
    outputs.note("hbackup backup --dry-run", "./store src --exclude removed");
    ["dir/edited", "added"]
        .iter()
        .for_each(|name| sandbox.write(format!("src/{name}"), "new"));
    std::fs::remove_file(sandbox.path("src/removed")).unwrap();
    sandbox.give_away("src");
    sandbox.chmod("src/chmodded", 0o700);
    let second = outputs.note("hbackup backup", "./store src -t 1");
    sandbox.chmod("src/secret", 0);
    let third = outputs.note("hbackup backup", "./store src");
    outputs.note("hbackup backup", "./store src --name never-whole");
    sandbox.chmod("src/secret", 0o600);
    [first, second, third].map(|record| record["id"].as_str().unwrap().to_owned())
}

fn reports(outputs: &mut Outputs<'_>, [first, second, _]: &[String; 3]) {
    outputs.note("hbackup replicate", "./store ./copy");
    outputs.note("hbackup list", "./store");
    outputs.note("hbackup list", "./copy");
    outputs.note("hbackup ls", "./store src -r");
    outputs.note("hbackup diff", &format!("./store {first} {second}"));
    outputs.note("hbackup find", "./store '*'");
    outputs.note("hbackup status", "./store");
    outputs.note("hbackup status", "./store --max-age 1ns");
    outputs.note("hbackup restore", "./store src back");
    outputs.note("hbackup restore", "./store data/src/dir other -n");
}

fn other_writers(outputs: &mut Outputs<'_>) {
    let sandbox = outputs.sandbox;
    outputs.note("hbackup sync", "./store src --name shared --auto -n");
    outputs.note("hbackup sync", "./store src --name shared --auto");
    outputs.note("hbackup sync", "./store back --name shared -dH");
    sandbox.write("back/doomed", "doomed");
    sandbox.give_away("back");
    outputs.note("hbackup sync", "./store back --name shared -dH");
    outputs.note("hbackup status", "./store shared");

    let watch = sandbox.start("hbackup watch ./store src --name watched --json");
    wait_for("a backup", || !sandbox.list("./store watched").is_empty());
    watch.signal(Signal::SIGTERM);
    describe("hbackup watch: $", &watch.wait().json(), &mut outputs.facts);

    let daemon = sandbox.daemon();
    outputs.note(
        "hbackup",
        &format!("127.0.0.1 {} writer-pw src first-form", daemon.port),
    );
    outputs.note(
        "hbackup backup --legacy",
        &format!("{} src --name old", daemon.remote("writer")),
    );
}

fn upkeep(outputs: &mut Outputs<'_>, [first, ..]: &[String; 3]) {
    let top = outputs.sandbox.path("copy");
    outputs.note("hbackup-check", "copy --quick");
    store::flip_bit(&store::object(&top, b"not UTF-8"));
    outputs.note("hbackup-check", "copy");
    outputs.note("hbackup-server forget", &format!("copy {first}"));
    outputs.note("hbackup-server prune", "copy --keep-yearly 9 -n");
    store::truncate_records(&top);
    outputs.note("hbackup-server prune", "copy --keep-yearly 9");
}

#[test]
fn json_fields_stay() {
    let sandbox = Sandbox::unprivileged();
    let mut outputs = Outputs {
        sandbox: &sandbox,
        facts: Facts::new(),
    };
    let ids = backups(&mut outputs);
    reports(&mut outputs, &ids);
    other_writers(&mut outputs);
    upkeep(&mut outputs, &ids);
    for (name, command) in definitions() {
        let has_json = command
            .get_arguments()
            .any(|it| it.get_long() == Some("json"));
        let is_noted = outputs
            .facts
            .iter()
            .any(|fact| fact.starts_with(&format!("{name}: ")));
        assert_eq!(has_json, is_noted, "the JSON of {name}");
    }
    keep("json.txt", outputs.facts);
}
