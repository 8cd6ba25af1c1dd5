//! Messages to the user, and their copies in the system's log.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use hbackup_os_core::syslog::{self, Severity};
use hbackup_proto_core::show::Text;

use crate::progress;

static PROGRAM_NAME: OnceLock<&str> = OnceLock::new();
static COPIES_TO_SYSLOG: AtomicBool = AtomicBool::new(false);

/// Prints a line about work that has been done, on standard output.
pub fn say(line: impl Display) {
    log(Severity::Info, &line);
    print(io::stdout(), &format!("{line}\n"));
}

/// Prints a line on standard error, as it is. It is never copied to the system's log.
pub fn note(line: impl Display) {
    print(io::stderr(), &format!("{line}\n"));
}

/// Prints a warning or an error on standard error, after the program's name.
///
/// The message may quote a peer. So its control characters are escaped, and its lines after the
/// first are indented, so that none can pass for a message of its own.
pub fn warn(message: impl Display) {
    let message = message.to_string();
    let lines: Vec<String> = message
        .split('\n')
        .map(|line| Text(line.as_bytes()).to_string())
        .collect();
    log(Severity::Warning, lines.join("; "));
    let text = format!("{}: {}\n", program_name(), lines.join("\n  "));
    print(io::stderr(), &text);
}

/// Sends all that [`say`] and [`warn`] print from here on to the system's log as well.
pub fn copy_to_syslog() {
    COPIES_TO_SYSLOG.store(true, Relaxed);
}

/// Sets the name with which warnings start. Only the first call counts.
pub(crate) fn set_program_name(name: &'static str) {
    PROGRAM_NAME.get_or_init(|| name);
}

fn program_name() -> &'static str {
    PROGRAM_NAME.get().unwrap_or(&"hbackup")
}

fn log(severity: Severity, line: impl Display) {
    if COPIES_TO_SYSLOG.load(Relaxed) {
        syslog::send(program_name(), severity, &line.to_string());
    }
}

/// Writes `text` in one call, so that the messages of two threads do not mix.
fn print(mut stream: impl Write, text: &str) {
    progress::with_bar_hidden(|| {
        // A failure to print must not stop a backup.
        let _ = stream.write_all(text.as_bytes());
    });
}
