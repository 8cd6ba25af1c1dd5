//! The original hbackup's clear-text protocol: one line, one reply. `docs/protocol.md` describes it.

mod request;
mod session;

use std::net::Shutdown;
use std::sync::Arc;

use hbackup_proto_core::limits;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

pub(crate) use self::request::Request;

use crate::access::{Access, Grant};
use crate::daemon::{Daemon, Ticket, on_thread};

/// Lines that may come before a login.
const LOGIN_LINES: usize = 100;

pub(crate) async fn serve(daemon: Arc<Daemon>, stream: TcpStream, mut ticket: Ticket) {
    let mut stream = BufReader::with_capacity(1024, stream);
    let Some(Some(grant)) = ticket
        .before_login(log_in(&daemon, &mut stream, &ticket))
        .await
    else {
        return;
    };
    if let Err(refusal) = ticket.admit() {
        stream
            .write_all(&session::error_line(&refusal.message))
            .await
            .ok();
        return;
    }
    let early = stream.buffer().to_vec();
    let blocking = stream
        .into_inner()
        .into_std()
        .and_then(|it| it.set_nonblocking(false).map(|()| it));
    let Ok(stream) = blocking.map(Arc::new) else {
        return;
    };
    let (socket, known, timeout) = (stream.clone(), daemon.known.clone(), daemon.timeout);
    let session =
        on_thread(move || session::run(Access::open(grant, known, false), &socket, early, timeout));
    tokio::pin!(session);
    if daemon
        .stopping
        .run_until_cancelled(&mut session)
        .await
        .is_none()
    {
        // The session sees the end of its input, and flushes what it has acknowledged.
        stream.shutdown(Shutdown::Read).ok();
        session.await;
    }
}

/// Other lines before a login get no reply, as with the original.
async fn log_in(
    daemon: &Arc<Daemon>,
    stream: &mut BufReader<TcpStream>,
    ticket: &Ticket,
) -> Option<Grant> {
    for _ in 0..LOGIN_LINES {
        let mut line = Vec::new();
        (&mut *stream)
            .take(limits::TEXT_LINE as u64)
            .read_until(b'\n', &mut line)
            .await
            .ok()?;
        let Request::Pass(password) = Request::parse(line.strip_suffix(b"\n")?) else {
            continue;
        };
        if !daemon.legacy {
            stream
                .write_all(b"ERROR this server refuses the clear-text protocol\n")
                .await
                .ok();
            return None;
        }
        match daemon.log_in(ticket, password, true).await {
            Ok(grant) => return Some(grant),
            Err(_) => stream.write_all(b"ERROR password\n").await.ok()?,
        }
    }
    None
}
