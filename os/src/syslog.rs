//! Messages to the system's log, through `/dev/log`.

use std::io;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

/// How grave a message is. The numbers are those of syslog(3).
#[derive(Clone, Copy, PartialEq)]
pub enum Severity {
    Error = 3,
    Warning = 4,
    Info = 6,
}

/// `LOG_DAEMON`. A message's priority is this together with its severity.
const DAEMON_FACILITY: u8 = 3 << 3;
/// How long a message waits for a log that is stuck.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// Logs one line in the name of `program`. A log that is missing or stuck must not stop a backup,
/// so a failure is ignored.
pub fn send(program: &str, severity: Severity, line: &str) {
    let priority = DAEMON_FACILITY | severity as u8;
    let pid = std::process::id();
    send_datagram(&format!("<{priority}>{program}[{pid}]: {line}")).ok();
}

fn send_datagram(message: &str) -> io::Result<()> {
    let socket = UnixDatagram::unbound()?;
    socket.set_write_timeout(Some(LONGEST_WAIT))?;
    socket.send_to(message.as_bytes(), "/dev/log")?;
    Ok(())
}
