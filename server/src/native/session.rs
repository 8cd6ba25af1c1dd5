//! A session from its login to its end. It has two halves: a thread does all the work on the store,
//! and an async task moves the frames between that thread and the socket.
//!
//! The same thread opens the store and then serves it, so no client is welcomed for which there is
//! no thread. Between the two it waits while the task sends the `Welcome`.

use std::sync::mpsc;
use std::time::Duration;

use hbackup_proto_core::wire::{Hello, Refusal, Welcome};
use hbackup_repo::Error;
use hbackup_transfer::{Bypass, Connection, ConnectionOptions, Socket};
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use super::{ByteStream, greeting, requests};
use crate::access::{Access, Grant};
use crate::known_stores::{IfStoreMissing, KnownStores};
use crate::service::start_thread;

/// How long the answer to a `Hello` may take to send.
const LONGEST_ANSWER: Duration = Duration::from_secs(10);
/// How long a stopping daemon still sends to a client.
const LONGEST_FAREWELL: Duration = Duration::from_secs(10);
/// How many keep-alives a quiet connection sends within its timeout.
const PINGS_PER_TIMEOUT: u32 = 4;

/// How a client has reached the server.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ClientRoute {
    Daemon,
    Ssh,
    InProcess,
}

/// What the server brings to a session.
#[derive(Clone)]
pub(super) struct SessionTerms {
    pub(super) route: ClientRoute,
    pub(super) known: KnownStores,
    pub(super) if_missing: IfStoreMissing,
    /// The longest timeout that the client may ask for.
    pub(super) longest_timeout: Duration,
    /// It is cancelled when the daemon begins to stop.
    pub(super) stopping: CancellationToken,
}

/// A client that has been let in.
pub(super) struct NativeLogin {
    pub(super) grant: Grant,
    pub(super) hello: Hello,
}

/// A session's thread that has opened the store, and waits for its connection. If this is dropped
/// instead, the thread ends.
struct ReadyThread {
    welcome: Welcome,
    timeout: Duration,
    send_connection: mpsc::Sender<Connection>,
    ended: oneshot::Receiver<()>,
}

/// Answers the `Hello` with a `Welcome` or a `Refusal`. After a `Welcome`, it returns only when the
/// session's thread has ended.
pub(super) async fn serve(
    mut socket: Socket<impl ByteStream>,
    login: Result<NativeLogin, Refusal>,
    terms: SessionTerms,
    bypass: Option<Bypass>,
) {
    let started = match login {
        Ok(login) => start_session_thread(login, terms.clone()).await,
        Err(refusal) => Err(refusal),
    };
    let answer = started.as_ref().map(|thread| &thread.welcome);
    let Ok(Ok(())) = tokio::time::timeout(LONGEST_ANSWER, socket.send(&answer)).await else {
        return;
    };
    let Ok(thread) = started else {
        return;
    };

    let options = ConnectionOptions {
        timeout: thread.timeout,
        ping: thread.timeout / PINGS_PER_TIMEOUT,
        rate: None,
        compress: terms.route != ClientRoute::InProcess,
    };
    let interrupt = terms.stopping.child_token();
    let (connection, moving_frames) = socket.into_connection_with(options, interrupt, bypass);
    thread.send_connection.send(connection).ok();
    tokio::select! {
        () = moving_frames => {}
        () = end_of_farewell(&terms.stopping) => {}
    }
    thread.ended.await.ok();
}

/// A stop interrupts only the receiving, so that a commit can finish and the client can be told.
/// This ends when the time for that is up.
async fn end_of_farewell(stopping: &CancellationToken) {
    stopping.cancelled().await;
    tokio::time::sleep(LONGEST_FAREWELL).await;
}

/// Starts the thread, and waits until it has opened the store.
async fn start_session_thread(
    login: NativeLogin,
    terms: SessionTerms,
) -> Result<ReadyThread, Refusal> {
    let timeout = greeting::agree_on_timeout(&login.hello, terms.longest_timeout);
    let (send_answer, answer) = oneshot::channel();
    let (send_connection, connection) = mpsc::channel();
    let thread = start_thread(move || match open_store(login, &terms, timeout) {
        Ok((access, welcome)) => {
            send_answer.send(Ok(welcome)).ok();
            if let Ok(connection) = connection.recv() {
                requests::serve(&access, connection, &terms.stopping);
            }
        }
        Err(error) => {
            tracing::error!("login refused: {error}");
            send_answer.send(Err(error.refusal())).ok();
        }
    });
    let ended = thread.ok_or_else(requests::refuse_for_lack_of_threads)?;
    let Ok(answer) = answer.await else {
        return Err(Refusal::failed("the session has failed"));
    };
    Ok(ReadyThread {
        welcome: answer?,
        timeout,
        send_connection,
        ended,
    })
}

fn open_store(
    login: NativeLogin,
    terms: &SessionTerms,
    timeout: Duration,
) -> Result<(Access, Welcome), Error> {
    let mut access = Access::open(login.grant, terms.known.clone(), terms.if_missing)?;
    if terms.route == ClientRoute::Ssh {
        access.note_ssh_key();
    }
    let welcome = greeting::welcome(&access, &login.hello, timeout)?;
    Ok((access, welcome))
}
