//! What all commands have in common: their help, their looks, and how they end early.

mod closed_pipe;
mod ctrl_c;
mod help;
mod looks;

use hbackup_testkit::{Sandbox, noise};

/// Each program and subcommand, by the words that name it.
pub(crate) fn definitions() -> Vec<(String, clap::Command)> {
    let programs = [
        hbackup_client::command(),
        hbackup_server::command(),
        hbackup_check::command(),
        hbackup_hsync::command(),
    ];
    let mut all = Vec::new();
    for mut program in programs {
        program.build();
        let name = program.get_name();
        all.push((name.to_owned(), program.clone()));
        let own = program
            .get_subcommands()
            .filter(|it| it.get_name() != "help");
        all.extend(own.map(|it| (format!("{name} {}", it.get_name()), it.clone())));
    }
    all
}

/// `store` has two backups of `src`, and this is the id of the first. `src/big` has 1.5 MiB.
pub(crate) fn two_backups(sandbox: &Sandbox) -> String {
    sandbox.write("src/big", noise(1, 3 << 19));
    sandbox.write("src/dir/small", "one");
    let first = sandbox.backup("./store src");
    sandbox.write("src/dir/small", "two");
    sandbox.backup("./store src");
    first["id"].as_str().unwrap().to_owned()
}
