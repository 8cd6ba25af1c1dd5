//! Messages to the system's log, through `/dev/log`.

use std::os::unix::net::UnixDatagram;
use std::time::Duration;

#[derive(Clone, Copy, PartialEq)]
pub enum Severity {
    Error = 3,
    Warning = 4,
    Info = 6,
}

const DAEMON_FACILITY: u8 = 3 << 3;

/// A log that is missing or stuck must not stop a backup, so failure is ignored.
pub fn send(program: &str, severity: Severity, line: &str) {
    let message = format!(
        "<{}>{program}[{}]: {line}",
        DAEMON_FACILITY | severity as u8,
        std::process::id()
    );
    let socket = UnixDatagram::unbound().and_then(|socket| {
        socket.set_write_timeout(Some(Duration::from_secs(1)))?;
        Ok(socket)
    });
    socket
        .and_then(|socket| socket.send_to(message.as_bytes(), "/dev/log"))
        .ok();
}
