//! Where the daemon's log goes: to standard error, or to syslog if it detaches.

use std::io::{self, Write};

use hbackup_os_core::syslog::{self, Severity};
use hbackup_proto_core::show::{self, Text};
use tracing::{Level, Metadata};
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::FormatTime;

use super::args::RunMode;

/// Starts the log of this process. It must be called only once.
pub(super) fn start(mode: RunMode) {
    let level = match mode {
        RunMode::Debug => Level::DEBUG,
        RunMode::Foreground | RunMode::Detached => Level::INFO,
    };
    let log = tracing_subscriber::fmt()
        .with_max_level(level)
        .with_target(false)
        .with_writer(LogOutput { mode });
    if mode == RunMode::Detached {
        // Syslog adds the time itself.
        log.without_time().init();
    } else {
        log.with_timer(LogClock).init();
    }
}

/// Writes times as every command shows them.
struct LogClock;

impl FormatTime for LogClock {
    fn format_time(&self, out: &mut Writer<'_>) -> std::fmt::Result {
        out.write_str(&show::time(jiff::Timestamp::now()))
    }
}

/// Makes a writer for each event.
struct LogOutput {
    mode: RunMode,
}

impl MakeWriter<'_> for LogOutput {
    type Writer = EventWriter;

    fn make_writer(&self) -> EventWriter {
        EventWriter {
            mode: self.mode,
            severity: Severity::Info,
        }
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> EventWriter {
        let severity = match *event.level() {
            Level::ERROR => Severity::Error,
            Level::WARN => Severity::Warning,
            _ => Severity::Info,
        };
        EventWriter {
            mode: self.mode,
            severity,
        }
    }
}

/// Logs one event, which it gets whole in one `write`.
struct EventWriter {
    mode: RunMode,
    severity: Severity,
}

impl Write for EventWriter {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        // Whatever a client has put into the event, it stays one line of text.
        let line = Text(event.trim_ascii()).to_string();
        let is_detached = self.mode == RunMode::Detached;
        if is_detached {
            syslog::send("hbackup-server", self.severity, &line);
        }
        // A detached daemon's standard error is the terminal until it is up, so whoever starts it
        // sees its warnings and errors.
        if !is_detached || self.severity != Severity::Info {
            io::stderr().write_all(format!("{line}\n").as_bytes()).ok();
        }
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
