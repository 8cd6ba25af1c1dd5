//! Paths of the first release, in which this crate also held the `hsync` command.

use std::process::ExitCode;

/// The definition of the `hsync` command, for man pages and completions.
#[deprecated(note = "use `hbackup_hsync::command`")]
pub fn hsync_command() -> clap::Command {
    hbackup_hsync::command()
}

/// Runs the `hsync` command with this process's arguments.
#[deprecated(note = "use `hbackup_hsync::main`")]
pub fn hsync_main() -> ExitCode {
    hbackup_hsync::main()
}
