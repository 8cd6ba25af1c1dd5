//! These are the public paths of `hbackup_check`.

const _: fn() -> clap::Command = hbackup_check::command;
const _: fn() -> std::process::ExitCode = hbackup_check::main;
