//! The one way to print: messages here, and beside them reports and the progress bar. None of them
//! has colours.
//!
//! Nothing catches Ctrl-C to tidy the screen. Every state on disk is safe to stop in, whereas a
//! backup that outlived the command that feeds it could take the cut for the end of its input.

mod operand;
mod progress;
mod report;
mod start;

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use hbackup_proto_core::show::Text;

pub use self::operand::{is_remote, store_directory};
pub use self::progress::Progress;
pub use self::report::{Report, json};
pub use self::start::start_command;

use hbackup_os_core::syslog::{self, Severity};

static PROGRAM: OnceLock<&str> = OnceLock::new();
static SYSLOG: AtomicBool = AtomicBool::new(false);

/// Sets the name with which messages start.
pub(crate) fn name_program(name: &'static str) {
    PROGRAM.get_or_init(|| name);
}

/// Sends all later messages to the system's log as well.
pub fn copy_to_syslog() {
    SYSLOG.store(true, Relaxed);
}

fn log(severity: Severity, line: impl Display) {
    if SYSLOG.load(Relaxed) {
        syslog::send(
            PROGRAM.get().unwrap_or(&"hbackup"),
            severity,
            &line.to_string(),
        );
    }
}

/// A failure to print must not stop a backup, so it is ignored here.
fn emit(mut stream: impl Write, line: &str) {
    progress::hidden_during(|| drop(stream.write_all(line.as_bytes())));
}

/// A line about work that has been done, on standard output.
pub fn say(line: impl Display) {
    log(Severity::Info, &line);
    emit(io::stdout(), &format!("{line}\n"));
}

/// As `say`, on standard error.
pub fn note(line: impl Display) {
    emit(io::stderr(), &format!("{line}\n"));
}

/// A message on standard error. Lines after its first are indented, so none can pass for another.
pub fn warn(message: impl Display) {
    let message = message.to_string();
    let lines: Vec<String> = message
        .split('\n')
        .map(|line| Text(line.as_bytes()).to_string())
        .collect();
    log(Severity::Warning, lines.join("; "));
    emit(
        io::stderr(),
        &format!(
            "{}: {}\n",
            PROGRAM.get().unwrap_or(&"hbackup"),
            lines.join("\n  ")
        ),
    );
}
