//! Each way to install, as docs/install.md gives it, ends in a backup, a check and a restore.
//!
//! They build with the dev profile, and share the checkout's intermediate files, so that no
//! dependency is compiled twice.

mod cargo;
mod debian;
mod machine;

use std::path::Path;
use std::process::{Command, Stdio};

use hbackup_testkit::Sandbox;

const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");
const VERSION: &str = env!("CARGO_PKG_VERSION");
const PAGE: &str = include_str!("../../../docs/install.md");
const COMMANDS: [&str; 4] = ["hbackup", "hbackup-check", "hbackup-server", "hsync"];

/// `command`, which the page must give.
#[track_caller]
fn documented(command: &str) -> &str {
    let given = [format!("`{command}`"), format!("\n{command}\n")];
    assert!(
        given.iter().any(|it| PAGE.contains(it)),
        "docs/install.md lacks {command}"
    );
    command
}

/// Runs a script that needs the toolchain, and so this process's environment, in the sandbox and
/// without a network. It may take longer than the sandbox's own commands. Returns what it printed.
#[track_caller]
fn build(sandbox: &Sandbox, script: &str) -> String {
    let mut command = Command::new("unshare");
    command
        .args(["--net", "--mount", "sh", "-ec", script])
        .stdin(Stdio::null());
    // Cargo gave these to the test, and a build script that saw them would run again.
    for (name, _) in std::env::vars_os() {
        let prefixes = ["CARGO_PKG_", "CARGO_MANIFEST_", "LD_LIBRARY_PATH"];
        if prefixes
            .iter()
            .any(|prefix| name.to_string_lossy().starts_with(prefix))
        {
            command.env_remove(name);
        }
    }
    let output = command
        .current_dir(sandbox.path(""))
        .env("CHECKOUT", CHECKOUT)
        .env("CARGO_NET_OFFLINE", "true")
        .env(
            "CARGO_BUILD_BUILD_DIR",
            Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap(),
        )
        // The binaries go here, and not over those that other tests are running.
        .env("CARGO_TARGET_DIR", sandbox.path("target"))
        .env("CARGO_INSTALL_ROOT", sandbox.path("installed"))
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{script}\n{printed}");
    printed
}
