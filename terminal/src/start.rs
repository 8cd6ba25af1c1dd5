//! What every command does first.

use hbackup_os_core::{Errno, descriptors, process};
use hbackup_proto_core::Status;

use crate::message;

/// With a lower limit on open files, Tokio may panic while it sets up its runtime.
const FEWEST_OPEN_FILES: u64 = 12;

/// Prepares the process: it sets the `name` with which warnings start, and raises the limits as far
/// as it may. If it can still open too few files to do anything, it says so and ends the process.
pub fn start_command(name: &'static str) {
    message::set_program_name(name);
    process::raise_limits();
    if process::file_limit() < FEWEST_OPEN_FILES {
        let advice = descriptors::advice(&Errno::MFILE.into()).unwrap_or_default();
        message::warn(format_args!("cannot start: {advice}"));
        std::process::exit(Status::Failed as i32);
    }
}
