//! One connection to the original's server. Its protocol is clear text: the client sends a line,
//! and waits for a line in reply. The only other bytes are the content of a file that the server
//! asks for.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::{Duration, Instant};

use hbackup_proto_core::show::Text;
use hbackup_proto_core::{limits, wire};
use hbackup_terminal as terminal;

use crate::connect::{Connector, connect_tcp};
use crate::error::BackupError;
use crate::remote::Remote;
use crate::{Error, Result};

/// A connection that has logged in. It blocks, and gives up after `--timeout` of silence.
pub(super) struct LegacyConnection<'a> {
    stream: BufReader<TcpStream>,
    connector: &'a Connector,
    /// Under a rate limit, when the last bytes were due to be sent.
    last_due: Instant,
}

impl<'a> LegacyConnection<'a> {
    /// Connects to the remote's first daemon, and sends the password.
    pub(super) fn log_in(connector: &'a Connector) -> Result<LegacyConnection<'a>> {
        let Remote::Daemons(endpoints) = &connector.remote else {
            return Err(BackupError::LegacyNeedsDaemon.into());
        };
        let Some(password) = &connector.password else {
            return Err(BackupError::LegacyNeedsDaemon.into());
        };
        let timeout = connector.options.timeout;
        let connecting = connect_tcp(&endpoints[0], timeout);
        let stream = connector.runtime.block_on(connecting)?;
        let stream = into_blocking(stream, timeout).map_err(wire::Error::from)?;
        let mut connection = LegacyConnection {
            stream: BufReader::new(stream),
            connector,
            last_due: Instant::now(),
        };

        // This line does not go through `ask`, since `--debug` must not show the password.
        connection.write(&[b"PASS ", &password.0[..], b"\n"].concat())?;
        let reply = connection.read_reply()?;
        if reply.starts_with("OK") {
            Ok(connection)
        } else if reply == "ERROR password" {
            Err(BackupError::PasswordRefused.into())
        } else {
            Err(BackupError::LoginRefused { reply }.into())
        }
    }

    /// Ends the backup, and fails unless the server confirms that.
    pub(super) fn finish(&mut self) -> Result<()> {
        let reply = self.ask("END")?;
        if !reply.starts_with("BYE") {
            return Err(BackupError::NotFinished { reply }.into());
        }
        Ok(())
    }

    /// Sends a line, and returns the reply.
    pub(super) fn ask(&mut self, request: &str) -> Result<String> {
        if self.connector.options.debug {
            terminal::warn(format_args!("-> {}", Text(request.as_bytes())));
        }
        self.write(&[request.as_bytes(), b"\n"].concat())?;
        self.read_reply()
    }

    /// Sends bytes as they are, no faster than `--limit-rate` allows.
    pub(super) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if let Some(rate) = self.connector.options.limit_rate {
            let time_for_bytes = Duration::from_secs_f64(bytes.len() as f64 / rate as f64);
            self.last_due = self.last_due.max(Instant::now()) + time_for_bytes;
            thread::sleep(self.last_due - Instant::now());
        }
        let written = self.stream.get_mut().write_all(bytes);
        written.map_err(|error| self.connection_error(error))
    }

    /// Reads a line, and returns it without its newline and in a form that is safe to print.
    pub(super) fn read_reply(&mut self) -> Result<String> {
        let mut line = Vec::new();
        let mut bounded = (&mut self.stream).take(limits::TEXT_LINE as u64);
        if let Err(error) = bounded.read_until(b'\n', &mut line) {
            return Err(self.connection_error(error));
        }
        let Some(text) = line.strip_suffix(b"\n") else {
            return Err(wire::Error::Closed.into());
        };
        let reply = Text(text).to_string();
        if self.connector.options.debug {
            terminal::warn(format_args!("<- {reply}"));
        }
        Ok(reply)
    }

    fn connection_error(&self, error: io::Error) -> Error {
        // This is how a blocking socket reports its time-out.
        if error.kind() == io::ErrorKind::WouldBlock {
            return wire::Error::Silent(self.connector.options.timeout).into();
        }
        wire::Error::from(error).into()
    }
}

fn into_blocking(stream: tokio::net::TcpStream, timeout: Duration) -> io::Result<TcpStream> {
    let stream = stream.into_std()?;
    stream.set_nonblocking(false)?;
    stream.set_read_timeout(Some(timeout))?;
    stream.set_write_timeout(Some(timeout))?;
    Ok(stream)
}
