//! A logged-in connection of the text protocol, on a thread of its own.
//!
//! The protocol has no commit, and a flush for every `OK` would be slow. So what has been
//! acknowledged is flushed after the first file or link, whenever the client pauses, at `END`, and
//! when the session ends for any other reason.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Address, RelPath, limits, wire};
use hbackup_store::{Added, Error, LegacyWriter};
use socket2::SockRef;

use super::reply::{self, TextReply};
use super::request::TextRequest;
use crate::access::{Access, Grant};
use crate::counters;
use crate::known_stores::{IfStoreMissing, KnownStores};

/// The longest silence between two requests. The original's clients send nothing while they hash a
/// file, which can take hours.
const LONGEST_IDLE: Duration = Duration::from_secs(12 * 3600);
/// The pause after which what has been acknowledged is flushed. Every read times out after it.
const PAUSE_BEFORE_FLUSH: Duration = Duration::from_secs(1);
/// The most bytes that one read takes from the socket.
const INPUT_BUFFER: usize = 256 << 10;

#[derive(Debug, thiserror::Error)]
#[error("line over 16 KiB")]
struct LineTooLong;

impl From<LineTooLong> for Error {
    fn from(error: LineTooLong) -> Error {
        Error::Refused(error.to_string())
    }
}

/// A connection whose password has been accepted, and not yet answered.
pub(super) struct TextConnection {
    pub(super) socket: Arc<TcpStream>,
    /// What has been read from the socket behind the login line.
    pub(super) read_ahead: Vec<u8>,
    /// The longest silence within an upload, and the longest wait to send a reply.
    pub(super) timeout: Duration,
}

/// Serves the connection to its end. A failure is logged, and sent to the client.
pub(super) fn run(grant: Grant, known: KnownStores, connection: &TextConnection) {
    let access = match Access::open(grant, known, IfStoreMissing::Fail) {
        Ok(access) => access,
        Err(error) => return report_failure(&connection.socket, &error),
    };
    if let Err(error) = receive_backup(&access, connection) {
        counters::count_failure(&access.grant.store);
        report_failure(&connection.socket, &error);
    }
}

fn report_failure(mut socket: &TcpStream, error: &Error) {
    tracing::warn!("the text backup failed: {error}");
    let line = reply::error_line(&error.to_string());
    socket.write_all(line.as_bytes()).ok();
}

fn receive_backup(access: &Access, connection: &TextConnection) -> Result<(), Error> {
    let writer = access.plain_writer()?;
    let _owner = access.store.any().become_owner()?;
    let socket = connection.socket.as_ref();
    socket
        .set_write_timeout(Some(connection.timeout))
        .map_err(socket_error)?;
    let input = connection
        .read_ahead
        .as_slice()
        .chain(QuickAckReader { socket });
    let mut session = TextSession {
        socket,
        input: BufReader::with_capacity(INPUT_BUFFER, input),
        tree: writer.legacy_writer()?,
        timeout: connection.timeout,
        totals: SessionTotals::default(),
    };

    let served = session.answer_requests();
    // The C client just closes after a single file, and any client may be cut off.
    let flushed = session.tree.flush();
    let totals = &session.totals;
    if served.is_ok() && flushed.is_ok() {
        counters::count_backup(&access.grant.store, totals.bytes, totals.uploaded_bytes);
    }
    tracing::info!(
        "text backup by {} into {}: {}, {}, {} new",
        access.grant.user,
        access.store,
        show::count(totals.files, "file"),
        show::size(totals.bytes),
        show::size(totals.uploaded_bytes)
    );
    // A failed flush is the worse news, since the client has been told that those files are stored.
    flushed.map_err(|error| session.tree.explain(error))?;
    served.map_err(|error| session.tree.explain(error))
}

/// Reads with every acknowledgement sent at once. The original's clients leave Nagle's algorithm
/// on, so the last segment of an upload waits for the ACK of the one before, which Linux would
/// delay by 40 ms. The option does not last, so it is set before each read.
struct QuickAckReader<'a> {
    socket: &'a TcpStream,
}

impl Read for QuickAckReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        SockRef::from(self.socket).set_tcp_quickack(true).ok();
        self.socket.read(buffer)
    }
}

#[derive(Default)]
struct SessionTotals {
    /// The files that got an `OK`.
    files: u64,
    /// The sizes of those files, whether or not they had to be uploaded.
    bytes: u64,
    uploaded_bytes: u64,
    /// The requests for directories, whatever their replies.
    dirs: u64,
    /// The requests for links, whatever their replies.
    links: u64,
}

struct TextSession<'a> {
    socket: &'a TcpStream,
    input: BufReader<io::Chain<&'a [u8], QuickAckReader<'a>>>,
    tree: LegacyWriter,
    /// The longest silence within an upload.
    timeout: Duration,
    totals: SessionTotals,
}

impl TextSession<'_> {
    fn answer_requests(&mut self) -> Result<(), Error> {
        self.socket
            .set_read_timeout(Some(PAUSE_BEFORE_FLUSH))
            .map_err(socket_error)?;
        self.send("OK password ok\n")?;
        while let Some(line) = self.read_line()? {
            let reply = match TextRequest::parse(&line) {
                TextRequest::File(address, path) => self.add_file(address, &path)?,
                TextRequest::MakeDir(path) => self.make_dir(&path)?,
                TextRequest::MakeLink(path, target) => self.make_link(&path, &target)?,
                TextRequest::End => self.end()?,
                TextRequest::Invalid(why) => TextReply::new(reply::error_line(&why.to_string())),
                TextRequest::Pass(_) | TextRequest::Unknown => TextReply::for_unknown_request(),
                TextRequest::Incomplete => break,
            };
            // A line that ends the session is not logged, since it may hold a password.
            let logged_line: &[u8] = if reply.is_last { b"" } else { &line };
            tracing::debug!(
                "{}: {}",
                Text(logged_line),
                Text(reply.line.as_bytes().trim_ascii())
            );
            self.send(&reply.line)?;
            if reply.is_last {
                break;
            }
        }
        Ok(())
    }

    fn add_file(&mut self, address: Address, path: &RelPath) -> Result<TextReply, Error> {
        let mut added = self.tree.link_file(path, address)?;
        if added == Added::Unknown {
            added = self.receive_content(address, path)?;
        }
        if matches!(added, Added::New | Added::Same) {
            self.totals.files += 1;
            self.totals.bytes = self.totals.bytes.saturating_add(address.size);
            self.flush_if_first()?;
        }
        Ok(TextReply::for_file(added))
    }

    /// Asks for a content that the store lacks, and stores it. It comes as raw bytes.
    fn receive_content(&mut self, address: Address, path: &RelPath) -> Result<Added, Error> {
        let mut upload = self.tree.begin_upload(address.size)?;
        let mut remaining = address.size;
        // An empty file is not asked for: `DATA` and `OK` back to back would hang the Python
        // client.
        if remaining > 0 {
            self.send("DATA I need your data\n")?;
        }
        let mut last_heard = Instant::now();
        while remaining > 0 {
            let buffered = match self.input.fill_buf() {
                Ok([]) => return Err(wire::Error::Closed.into()),
                Ok(buffered) => buffered,
                Err(error) if is_timeout(&error) && last_heard.elapsed() < self.timeout => continue,
                Err(error) => return Err(socket_error(error)),
            };
            let taken = remaining.min(buffered.len() as u64) as usize;
            upload.write(&buffered[..taken])?;
            self.input.consume(taken);
            remaining -= taken as u64;
            last_heard = Instant::now();
        }
        self.totals.uploaded_bytes += address.size;
        self.tree.finish_upload(upload, path, address)
    }

    fn make_dir(&mut self, path: &RelPath) -> Result<TextReply, Error> {
        self.totals.dirs += 1;
        let added = self.tree.make_dir(path)?;
        Ok(TextReply::for_make_dir(added))
    }

    fn make_link(&mut self, path: &RelPath, target: &[u8]) -> Result<TextReply, Error> {
        self.totals.links += 1;
        let added = self.tree.make_link(path, target)?;
        self.flush_if_first()?;
        Ok(TextReply::for_make_link(added))
    }

    /// Everything is durable before the client hears `BYE`.
    fn end(&mut self) -> Result<TextReply, Error> {
        self.tree.flush()?;
        let totals = &self.totals;
        let summary = format!(
            "BYE File/Dir/Link: {}/{}/{} UploadBytes/TotalBytes: {}/{}",
            totals.files, totals.dirs, totals.links, totals.uploaded_bytes, totals.bytes
        );
        Ok(TextReply::last(reply::fitted_line(summary)))
    }

    /// A client that sends one file or link sends no `END`, so the first is flushed before its
    /// `OK`.
    fn flush_if_first(&mut self) -> Result<(), Error> {
        if self.totals.files + self.totals.links == 1 {
            self.tree.flush()?;
        }
        Ok(())
    }

    /// The next line without its newline, or `None` at the end of the input. It flushes whenever
    /// the client pauses.
    fn read_line(&mut self) -> Result<Option<Vec<u8>>, Error> {
        let started = Instant::now();
        let mut line = Vec::new();
        loop {
            let room = (limits::TEXT_LINE - line.len()) as u64;
            match self.input.by_ref().take(room).read_until(b'\n', &mut line) {
                Ok(_) => break,
                Err(error) if is_timeout(&error) && started.elapsed() < LONGEST_IDLE => {
                    self.tree.flush()?;
                }
                Err(error) => return Err(socket_error(error)),
            }
        }
        if line.ends_with(b"\n") {
            line.pop();
            return Ok(Some(line));
        }
        if line.len() == limits::TEXT_LINE {
            return Err(LineTooLong.into());
        }
        Ok(None)
    }

    fn send(&mut self, line: &str) -> Result<(), Error> {
        self.socket.write_all(line.as_bytes()).map_err(socket_error)
    }
}

fn is_timeout(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut
    )
}

fn socket_error(error: io::Error) -> Error {
    wire::Error::from(error).into()
}
