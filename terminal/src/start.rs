//! The start of every command.

use hbackup_os_core::{Errno, descriptors, process};
use hbackup_proto_core::Status;

/// With fewer descriptors, Tokio may panic while it sets up its runtime.
const LEAST_FILES: u64 = 12;

/// The first thing that each command does. `name` starts its messages. It ends the process if that
/// may open too few files to do anything.
pub fn start_command(name: &'static str) {
    crate::name_program(name);
    process::raise_limits();
    if process::file_limit() < LEAST_FILES {
        let advice = descriptors::advice(&Errno::MFILE.into()).unwrap_or_default();
        crate::warn(format_args!("cannot start: {advice}"));
        std::process::exit(Status::Failed as i32);
    }
}
