//! The front end for the original hbackup's clear-text protocol, in which each request is one line
//! and gets one line in reply. `docs/protocol.md` describes it.
//!
//! The login is handled here, on the async threads. The socket then goes to a thread of its own.

mod reply;
mod request;
mod session;

use std::io;
use std::net::Shutdown;
use std::sync::Arc;

use hbackup_proto_core::limits;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

pub(crate) use self::request::TextRequest;

use self::session::TextConnection;
use crate::access::Grant;
use crate::service::{PasswordSent, Service, Ticket, on_thread};

/// The most lines that are read before a login.
const MOST_LOGIN_LINES: usize = 100;
/// The bytes that are read ahead before a login. Anyone can connect, so they are few.
const LOGIN_BUFFER: usize = 1024;

/// Serves one connection to its end.
pub(crate) async fn serve(service: &Arc<Service>, stream: TcpStream, mut ticket: Ticket) {
    let mut stream = BufReader::with_capacity(LOGIN_BUFFER, stream);
    let logging_in = log_in(service, &mut stream, &ticket);
    let Some(Some(grant)) = ticket.before_login(logging_in).await else {
        return;
    };
    if let Err(no_room) = ticket.admit() {
        let line = reply::error_line(&no_room.message);
        stream.write_all(line.as_bytes()).await.ok();
        return;
    }

    let read_ahead = stream.buffer().to_vec();
    let Ok(socket) = into_blocking(stream.into_inner()) else {
        return;
    };
    let socket = Arc::new(socket);
    let connection = TextConnection {
        socket: socket.clone(),
        read_ahead,
        timeout: service.timeout,
    };
    let known = service.known.clone();
    let session = on_thread(move || session::run(grant, known, &connection));
    tokio::pin!(session);
    let ended = service.stopping.run_until_cancelled(&mut session).await;
    if ended.is_none() {
        // The daemon is stopping. The session sees the end of its input, and flushes what it has
        // acknowledged.
        socket.shutdown(Shutdown::Read).ok();
        session.await;
    }
}

/// Reads lines until one has a right password. Any line but `PASS` gets no reply, as with the
/// original. It returns `None` if the connection is to be closed.
async fn log_in(
    service: &Arc<Service>,
    stream: &mut BufReader<TcpStream>,
    ticket: &Ticket,
) -> Option<Grant> {
    for _ in 0..MOST_LOGIN_LINES {
        let line = read_line(stream).await?;
        let TextRequest::Pass(password) = TextRequest::parse(&line) else {
            continue;
        };
        if !service.accepts_text {
            let refusal = b"ERROR this server refuses the clear-text protocol\n";
            stream.write_all(refusal).await.ok();
            return None;
        }
        match service
            .log_in(ticket.address, password, PasswordSent::InClearText)
            .await
        {
            Ok(grant) => return Some(grant),
            Err(_) => stream.write_all(b"ERROR password\n").await.ok()?,
        }
    }
    None
}

/// A line without its newline. It is `None` if the line is too long, or the input ends or fails.
async fn read_line(stream: &mut BufReader<TcpStream>) -> Option<Vec<u8>> {
    let mut line = Vec::new();
    let mut limited = stream.take(limits::TEXT_LINE as u64);
    limited.read_until(b'\n', &mut line).await.ok()?;
    line.pop_if(|last| *last == b'\n')?;
    Some(line)
}

fn into_blocking(stream: TcpStream) -> io::Result<std::net::TcpStream> {
    let socket = stream.into_std()?;
    socket.set_nonblocking(false)?;
    Ok(socket)
}
