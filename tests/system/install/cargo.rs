//! `cargo install`, from a checkout, from git, and from the packaged crates.

use std::collections::BTreeSet;
use std::fs;

use hbackup_testkit::{Sandbox, sha256, tree};

use super::{COMMANDS, VERSION, build, documented};

const LIBRARIES: [&str; 12] = [
    "check",
    "client",
    "hash",
    "hsync",
    "os-core",
    "proto-core",
    "repo",
    "server",
    "store",
    "terminal",
    "transfer",
    "trust",
];

/// The installed commands, and no others, back up, check and restore.
fn assert_installed_commands_work(sandbox: &Sandbox) {
    assert_eq!(
        sandbox
            .ok("ls installed/bin")
            .out
            .lines()
            .collect::<Vec<_>>(),
        COMMANDS
    );
    let bin = sandbox.path("installed/bin");
    let ok = |line: &str| sandbox.ok(&format!("PATH={} {line}", bin.display()));
    for command in COMMANDS {
        ok(&format!("{command} --version")).says(VERSION);
    }
    tree::mutate(&sandbox.path("src"), &mut fastrand::Rng::with_seed(1), 40);
    ok("hbackup-server init store");
    ok("hbackup backup ./store src");
    assert_eq!(ok("hbackup-check store --json").json()["backups"], 1);
    ok("hbackup restore ./store src restored");
    let [restored, source] = ["restored", "src"].map(|it| tree::snapshot(&sandbox.path(it)));
    tree::assert_same(&restored, &source);
}

#[test]
fn from_a_checkout() {
    let sandbox = Sandbox::new();
    let install = documented("cargo install --locked --path .");
    build(&sandbox, &format!(r#"cd "$CHECKOUT"; {install} --debug"#));
    assert_installed_commands_work(&sandbox);
}

#[test]
fn from_a_git_url() {
    let sandbox = Sandbox::new();
    // With one URL for all runs, and one commit for the same files, cargo keeps one copy and one
    // build.
    let repository = concat!(env!("CARGO_TARGET_TMPDIR"), "/install.git");
    let commit = format!(
        r#"export GIT_DIR='{repository}' GIT_CONFIG_GLOBAL=/dev/null
        export GIT_AUTHOR_DATE='@0 +0000' GIT_COMMITTER_DATE='@0 +0000'
        rm -rf "$GIT_DIR"; git init -q --bare; export GIT_WORK_TREE="$CHECKOUT"
        git add --all; git -c user.name=test -c user.email=test@example.invalid commit -qm test"#
    );
    build(&sandbox, &commit);
    let install = documented("cargo install --locked --git URL hbackup")
        .replace("URL", &format!("'file://{repository}'"));
    // Offline, cargo will not fetch even a file URL; online, it asks the registry about yanked
    // crates. So it first fetches for a package that is not there, which ends before that question.
    let fetch = install.replace(" hbackup", " no-such-package");
    let refusal = build(&sandbox, &format!("! CARGO_NET_OFFLINE=false {fetch}"));
    assert!(
        refusal.contains("could not find `no-such-package`"),
        "{refusal}"
    );
    build(&sandbox, &format!("{install} --debug"));
    assert_installed_commands_work(&sandbox);
}

/// Each crate that a lock file names, and its version.
fn locked(lock: &str) -> BTreeSet<Vec<&str>> {
    lock.split("[[package]]\n")
        .skip(1)
        .map(|entry| entry.lines().take(2).collect())
        .collect()
}

/// Unpacks a crate into `into`, and checks what a registry and a reader of it need.
fn unpack(sandbox: &Sandbox, name: &str, into: &str) {
    fs::create_dir_all(sandbox.path(into)).unwrap();
    // With the archive's fixed times, cargo would take a changed file for one that it has built.
    sandbox.ok(&format!(
        "tar -xf target/package/{name}-{VERSION}.crate -C {into} --strip-components 1 --touch"
    ));
    let manifest = sandbox.read(format!("{into}/Cargo.toml"));
    for key in ["description", "license", "rust-version"] {
        assert!(
            manifest.contains(&format!("\n{key} = \"")),
            "{name} has no {key}"
        );
    }
    assert!(!manifest.contains("\npublish = false"), "{name}");
    for licence in ["LICENSE-APACHE", "LICENSE-MIT"] {
        let original = sandbox.read(format!("{}/{licence}", super::CHECKOUT));
        assert_eq!(
            sandbox.read(format!("{into}/{licence}")),
            original,
            "{name}"
        );
    }
}

#[test]
fn from_the_packaged_crates() {
    let sandbox = Sandbox::new();
    // The install below is the verification, with one build in place of one for each crate.
    let package = documented("cargo package --workspace");
    build(
        &sandbox,
        &format!(r#"cd "$CHECKOUT"; {package} --locked --allow-dirty --no-verify"#),
    );
    unpack(&sandbox, "hbackup", "crate");
    let lock = sandbox.read("crate/Cargo.lock");
    let ours = sandbox.read(format!("{}/Cargo.lock", super::CHECKOUT));
    assert!(locked(&lock).is_subset(&locked(&ours)));

    // The libraries come from their archives, as they would from a registry.
    let mut config = String::new();
    for name in LIBRARIES.map(|it| format!("hbackup-{it}")) {
        unpack(&sandbox, &name, &format!("crate/{name}"));
        let archive = fs::read(sandbox.path(format!("target/package/{name}-{VERSION}.crate")));
        assert!(
            lock.contains(&sha256(&archive.unwrap())),
            "the lock file has another {name}"
        );
        config += &format!("patch.crates-io.{name}.path = '{name}'\n");
        config += &format!("profile.dev.package.{name}.opt-level = 0\n");
    }
    sandbox.write("crate/.cargo/config.toml", config);
    build(
        &sandbox,
        "cd crate; cargo update --workspace; cargo install --locked --path . --debug",
    );
    assert_eq!(locked(&sandbox.read("crate/Cargo.lock")), locked(&lock));
    assert_installed_commands_work(&sandbox);
}
