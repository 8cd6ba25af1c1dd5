//! Where the daemon's log goes: standard error, and syslog too when it detaches.

use std::io::{self, Write};

use hbackup_os_core::syslog::{self, Severity};
use hbackup_proto_core::show::{self, Text};
use tracing::{Level, Metadata};
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::FormatTime;

pub(super) fn start(debug: bool, detached: bool) {
    let level = if debug { Level::DEBUG } else { Level::INFO };
    let log = tracing_subscriber::fmt()
        .with_max_level(level)
        .with_target(false)
        .with_writer(Lines { detached });
    if detached {
        log.without_time().init()
    } else {
        log.with_timer(Clock).init()
    }
}

/// Times as every command shows them.
struct Clock;

impl FormatTime for Clock {
    fn format_time(&self, out: &mut Writer<'_>) -> std::fmt::Result {
        out.write_str(&show::time(jiff::Timestamp::now()))
    }
}

struct Lines {
    detached: bool,
}

/// Takes one event in one write.
struct Line {
    syslog: Option<Severity>,
}

impl MakeWriter<'_> for Lines {
    type Writer = Line;

    fn make_writer(&self) -> Line {
        Line {
            syslog: self.detached.then_some(Severity::Info),
        }
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> Line {
        let severity = match *event.level() {
            Level::ERROR => Severity::Error,
            Level::WARN => Severity::Warning,
            _ => Severity::Info,
        };
        Line {
            syslog: self.detached.then_some(severity),
        }
    }
}

impl Write for Line {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        // Whatever a client has put into the event, it stays one line of text.
        let line = Text(event.trim_ascii()).to_string();
        if let Some(severity) = self.syslog {
            syslog::send("hbackup-server", severity, &line);
        }
        // A detached daemon's standard error is the terminal only until it is up.
        if self.syslog != Some(Severity::Info) {
            io::stderr().write_all(format!("{line}\n").as_bytes()).ok();
        }
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
