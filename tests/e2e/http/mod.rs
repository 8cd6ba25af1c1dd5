//! The HTTP front end: hsync, logins, downloads and the web pages.

mod access;
mod downloads;
mod listings;
mod pages;

use std::collections::BTreeMap;
use std::io::{Cursor, Read};
use std::os::unix::fs::symlink;

use hbackup_testkit::{Answer, Daemon, Sandbox};
use serde_json::Value;

/// A section that shows the user `writer`'s backups of `src`.
fn repository(name: &str, settings: &str) -> String {
    format!(
        "[repository.{name}]\nstore = \"main\"\nbackup = \"src\"\nwriter = \"writer\"\n{settings}\n"
    )
}

/// A daemon with the public repository `site`.
fn site(sandbox: &Sandbox, settings: &str) -> Daemon {
    sandbox.web_daemon(&repository("site", &format!("public = true\n{settings}")))
}

fn publish(sandbox: &Sandbox, daemon: &Daemon) -> Value {
    sandbox.backup(&format!("{} src", daemon.remote("writer")))
}

fn call(repository: &str, function: &str) -> String {
    format!("/hsync.php?repository={repository}&function={function}")
}

fn link(sandbox: &Sandbox, path: &str, target: &str) {
    symlink(target, sandbox.path(path)).unwrap();
}

/// Every node below `top`, by its path.
fn nodes(top: &Value) -> BTreeMap<String, Value> {
    let mut all = BTreeMap::new();
    for node in top["nodes"].as_array().into_iter().flatten() {
        let name = node["name"].as_str().unwrap();
        all.extend(
            nodes(node)
                .into_iter()
                .map(|(path, node)| (format!("{name}/{path}"), node)),
        );
        assert!(
            all.insert(name.to_owned(), node.clone()).is_none(),
            "{name} comes twice"
        );
    }
    all
}

fn paths(top: &Value) -> Vec<String> {
    nodes(top).into_keys().collect()
}

/// Each member's content, by its name, as another implementation reads them.
#[track_caller]
fn unzip(answer: Answer) -> BTreeMap<String, Vec<u8>> {
    let mut archive = zip::ZipArchive::new(Cursor::new(answer.is(200).body)).unwrap();
    let members = archive.len();
    let read = |index| {
        let (mut member, mut bytes) = (archive.by_index(index).unwrap(), Vec::new());
        member.read_to_end(&mut bytes).unwrap();
        (member.name().to_owned(), bytes)
    };
    (0..members).map(read).collect()
}
