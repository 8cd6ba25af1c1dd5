//! The exit code of each kind of ending.

use hbackup_testkit::{Sandbox, store, tree, wait_for};

use super::{Facts, keep};
use crate::commands::{definitions, two_backups};

struct Endings<'a> {
    sandbox: &'a Sandbox,
    facts: Facts,
}

impl Endings<'_> {
    /// The first words of each line name its command.
    fn note(&mut self, situation: &str, lines: &[&str]) {
        for line in lines {
            let names = definitions().into_iter().map(|(name, _)| name);
            let command = names
                .rev()
                .find(|name| line.starts_with(&format!("{name} ")))
                .unwrap();
            let code = self.sandbox.run(line).code;
            self.facts
                .insert(format!("{situation}: {command} exits {code}"));
        }
    }
}

const LIST: &str = "hbackup list ./store";
const LS: &str = "hbackup ls ./store src";
const CAT: &str = "hbackup cat ./store src big";
const DIFF: &str = "hbackup diff ./store src src";
const FIND: &str = "hbackup find ./store big";
const RESTORE: &str = "hbackup restore ./store src back --overwrite";
const READERS: [&str; 7] = [LIST, LS, CAT, DIFF, FIND, RESTORE, "hbackup status ./store"];
const BACKUP: &str = "hbackup backup ./store src";
const SYNC: &str = "hbackup sync ./store src --name shared --auto";
const REPLICATE: &str = "hbackup replicate ./store ./copy";
const CHECK: &str = "hbackup-check store";
const PRUNE: &str = "hbackup-server prune store --keep-yearly 9";

fn usage(endings: &mut Endings<'_>) {
    for (name, _) in definitions() {
        endings.note("an unknown option", &[&format!("{name} --no-such-option")]);
        endings.note("--help", &[&format!("{name} --help")]);
    }
    endings.sandbox.write("bad.toml", "no_such_key = 1");
    endings.note(
        "a wrong configuration",
        &["hbackup-server --bind 127.0.0.1 -p 0 -f bad.toml"],
    );
    endings.note("no store", &READERS);
    endings.note("no store", &[REPLICATE, CHECK, PRUNE]);
    endings.note("no such PATH", &[BACKUP, SYNC, "hbackup watch ./store src"]);
}

fn outcomes(endings: &mut Endings<'_>) {
    let sandbox = endings.sandbox;
    sandbox.write("src/big", hbackup_testkit::noise(1, 3 << 19));
    sandbox.write("src/dir/small", "one");
    sandbox.give_away("src");
    let first = two_backups(sandbox);
    endings.note("done", &READERS);
    let forget = format!("hbackup-server forget store {first}");
    endings.note("done", &[BACKUP, SYNC, REPLICATE, CHECK, PRUNE, &forget]);
    endings.note(
        "no such backup",
        &["hbackup restore ./store other dest", &forget],
    );
    endings.note("DEST is not empty", &["hbackup restore ./store src back"]);
    endings.note(
        "a series is overdue",
        &["hbackup status ./store --max-age 1ns"],
    );
    endings.note(
        "the input is empty",
        &["hbackup backup ./store - --name empty"],
    );

    let watch = sandbox.start("hbackup watch ./store src --name watched");
    wait_for("a backup", || !sandbox.list("./store watched").is_empty());
    endings.note(
        "the job is running",
        &["hbackup backup ./store src --name watched"],
    );
    drop(watch);

    sandbox.chmod("src/dir/small", 0);
    endings.note("a file is unreadable", &[BACKUP, SYNC]);
    endings.note("the backup is incomplete", &[RESTORE]);
}

fn daemon(endings: &mut Endings<'_>) {
    let daemon = endings.sandbox.web_daemon("");
    let first_form = |rest| format!("hbackup 127.0.0.1 {} {rest}", daemon.port);
    endings.note("done", &[&first_form("writer-pw src/big")]);
    endings.note(
        "a file is unreadable",
        &[&first_form("writer-pw src other -e log")],
    );
    endings.note(
        "a file is unreadable, without -e",
        &[&first_form("writer-pw src")],
    );
    endings.note(
        "a right is missing",
        &[&format!("hbackup list {}", daemon.remote("writer"))],
    );
    let hsync = format!(
        "hsync -url http://127.0.0.1:{}/hsync.php",
        daemon.client("http").port
    );
    let clone = |password| format!("{hsync} -r main -u reader -p {password} clone");
    endings.note(
        "a wrong password",
        &[&first_form("wrong src"), &clone("wrong")],
    );
    endings.note("done", &[&clone("reader-pw")]);
    endings.facts.insert(format!(
        "SIGTERM: hbackup-server exits {}",
        daemon.stop().code
    ));
}

fn damage(endings: &mut Endings<'_>) {
    let top = endings.sandbox.path("store");
    store::flip_bit(&store::object(&top, &hbackup_testkit::noise(1, 3 << 19)));
    let replicate = "hbackup replicate ./store ./next";
    endings.note("content is damaged", &[CAT, RESTORE, replicate, CHECK]);
    tree::files(&top.join("manifests"))
        .iter()
        .for_each(|manifest| store::truncate(manifest));
    endings.note(
        "a manifest is damaged",
        &[LS, DIFF, FIND, RESTORE, SYNC, CHECK],
    );
    store::truncate_records(&top);
    endings.note("a record is damaged", &[LIST, CHECK, PRUNE]);
}

#[test]
fn exit_codes_stay() {
    let sandbox = Sandbox::unprivileged();
    let mut endings = Endings {
        sandbox: &sandbox,
        facts: Facts::new(),
    };
    for stage in [usage, outcomes, daemon, damage] {
        stage(&mut endings);
    }
    keep("exit-codes.txt", endings.facts);
}
