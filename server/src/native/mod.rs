//! The native protocol's front end. A session is the same whether it came through the daemon's
//! port, through SSH, or from a client in this process.

mod backup;
mod content;
mod read;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use hbackup_os_core::{Context, Errno, is_errno, pipeline, process};
use hbackup_proto_core::wire::{
    self, Addition, Advice, ClientMessage, Feature, Hello, MAGIC, Refusal, Reply, Request,
    StoreIdentity, VERSION, Welcome,
};
use hbackup_proto_core::{Label, Right, Rights, Status, limits};
use hbackup_repo::Error;
use hbackup_transfer::{Connection, ConnectionOptions, Socket};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::sync::CancellationToken;

use crate::access::{Access, Grant};
use crate::daemon::{Daemon, Ticket, start_thread};
use crate::known_stores::KnownStores;

const SHORTEST_TIMEOUT: Duration = Duration::from_millis(500);
/// The longest timeout that a client may ask of a server that has no setting for it.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(86_400);
/// How long a stopping daemon still sends to a client.
const LAST_WORDS: Duration = Duration::from_secs(10);

trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}

#[derive(Clone, Copy, PartialEq)]
enum Way {
    Daemon,
    Ssh,
    InProcess,
}

/// How a session came about.
struct Origin {
    known: KnownStores,
    create: bool,
    timeout: Duration,
    way: Way,
    stopping: CancellationToken,
}

pub(crate) async fn serve_daemon(
    daemon: Arc<Daemon>,
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    mut ticket: Ticket,
) {
    let mut socket = Socket::new(stream);
    let login = async {
        let hello = greet(&mut socket).await?;
        let password = hello
            .password
            .as_ref()
            .map_or(&[][..], |password| &password.0);
        Ok((daemon.log_in(&ticket, password, false).await?, hello))
    };
    let Some(login) = ticket.before_login(login).await else {
        return;
    };
    let origin = Origin {
        known: daemon.known.clone(),
        create: false,
        timeout: daemon.timeout,
        way: Way::Daemon,
        stopping: daemon.stopping.clone(),
    };
    serve(
        socket,
        login.and_then(|login| ticket.admit().map(|()| login)),
        origin,
    )
    .await;
}

/// Serves the store at `path` with every right, to a client in this process. With `create`, a
/// missing directory is made.
pub async fn serve_directory(path: PathBuf, create: bool, stream: tokio::io::DuplexStream) {
    serve_trusted(
        stream,
        grant(path, Rights::all(), Label::default_user()),
        create,
        Way::InProcess,
    )
    .await;
}

pub(crate) fn serve_stdio(
    path: PathBuf,
    rights: Rights,
    user: Label,
    create: bool,
) -> Result<Status, crate::Error> {
    let runtime = tokio::runtime::Runtime::new().doing("start", "the runtime")?;
    runtime.block_on(async {
        let stream = tokio::io::join(tokio::io::stdin(), tokio::io::stdout());
        serve_trusted(stream, grant(path, rights, user), create, Way::Ssh).await;
    });
    // A thread may still be reading standard input.
    runtime.shutdown_background();
    Ok(Status::Done)
}

fn grant(store: PathBuf, rights: Rights, user: Label) -> Grant {
    Grant {
        user,
        rights,
        store,
        min_free: None,
        published: Vec::new(),
    }
}

async fn serve_trusted(stream: impl Stream, grant: Grant, create: bool, way: Way) {
    let (known, stopping) = (KnownStores::of_this_user(), CancellationToken::new());
    let mut socket = Socket::new(stream);
    let Ok(hello) = tokio::time::timeout(Duration::from_secs(60), greet(&mut socket)).await else {
        return;
    };
    let origin = Origin {
        known,
        create,
        timeout: LONGEST_TIMEOUT,
        way,
        stopping,
    };
    serve(socket, hello.map(|hello| (grant, hello)), origin).await;
}

async fn greet(socket: &mut Socket<impl Stream>) -> Result<Hello, Refusal> {
    let hello: Hello = socket
        .receive()
        .await
        .and_then(wire::Frame::into_message)
        .map_err(Refusal::failed)?;
    if hello.magic != MAGIC
        || hello
            .password
            .as_ref()
            .is_some_and(|it| it.0.len() > limits::PASSWORD)
    {
        Err(Refusal::failed(
            "that is not the greeting of an hbackup client",
        ))
    } else if !(hello.oldest_version..=hello.newest_version).contains(&VERSION) {
        Err(Refusal::failed(format!(
            "this server speaks version {VERSION} of the protocol; upgrade it"
        )))
    } else {
        Ok(hello)
    }
}

async fn serve(
    mut socket: Socket<impl Stream>,
    login: Result<(Grant, Hello), Refusal>,
    origin: Origin,
) {
    let Origin {
        known,
        create,
        timeout,
        way,
        stopping,
    } = origin;
    let (start_session, session_start) = std::sync::mpsc::channel();
    let opened = async {
        let (grant, hello) = login?;
        let timeout = Duration::from_millis(hello.timeout_ms)
            .min(timeout)
            .max(SHORTEST_TIMEOUT);
        let (answer, answered) = tokio::sync::oneshot::channel();
        let stopping = stopping.clone();
        // One thread opens the store and then serves it, so no client is welcomed without one.
        let thread = start_thread(move || {
            let opened = Access::open(grant, known, create)
                .map(|access| {
                    if way == Way::Ssh {
                        access.through_ssh()
                    } else {
                        access
                    }
                })
                .and_then(|access| Ok((welcome(&access, &hello, timeout)?, access)));
            match opened {
                Ok((welcome, access)) => {
                    answer.send(Ok(welcome)).ok();
                    if let Ok(connection) = session_start.recv() {
                        session(&access, connection, &stopping);
                    }
                }
                Err(error) => {
                    tracing::error!("login refused: {error}");
                    answer.send(Err(error.refusal())).ok();
                }
            }
        });
        let ended = thread.ok_or_else(out_of_threads)?;
        let welcome = answered
            .await
            .map_err(|_| Refusal::failed("the session has failed"))??;
        Ok::<_, Refusal>((welcome, timeout, ended))
    };
    let opened = opened.await;
    let answer = opened.as_ref().map(|(welcome, ..)| welcome);
    let sent = tokio::time::timeout(LAST_WORDS, socket.send(&answer)).await;
    let (Ok(Ok(())), Ok((_, timeout, ended))) = (sent, opened) else {
        return;
    };
    let options = ConnectionOptions {
        timeout,
        ping: timeout / 4,
        rate: None,
        compress: way != Way::InProcess,
    };
    let (connection, drive) = socket.into_connection(options, stopping.child_token());
    start_session.send(connection).ok();
    let stopped = async {
        stopping.cancelled().await;
        tokio::time::sleep(LAST_WORDS).await;
    };
    let driven = async {
        tokio::select! {
            () = drive => {}
            () = stopped => {}
        }
    };
    tokio::join!(driven, ended).1.ok();
}

fn is_out_of_threads(error: &Error) -> bool {
    match error {
        Error::Wire(error) => pipeline::is_out_of_threads(error),
        Error::Io(error) => is_errno(&error.source, Errno::AGAIN),
        _ => false,
    }
}

fn out_of_threads() -> Refusal {
    tracing::warn!("a client must come back later, since no more threads can be started");
    Refusal::failed("the server is out of threads").with(Advice::Reconnect)
}

fn welcome(access: &Access, hello: &Hello, timeout: Duration) -> Result<Welcome, Error> {
    let (device, inode) = access.store.any().directory_identity()?;
    let mut features = Feature::shared_with(hello.features);
    if !access.is_new()? {
        features &= !Feature::NewStore.bit();
    }
    Ok(Welcome {
        version: VERSION,
        features,
        timeout_ms: timeout.as_millis() as u64,
        rights: access.grant.rights,
        store: StoreIdentity {
            boot: process::boot_digest(),
            device,
            inode,
        },
        channels: access.store.any().upload_channels(),
    })
}

fn session(access: &Access, mut connection: Connection, stopping: &CancellationToken) {
    let refusal = match answer_requests(access, &mut connection) {
        Ok(()) => return,
        Err(error) if is_out_of_threads(&error) => out_of_threads(),
        Err(error) if error.is_disconnection() && stopping.is_cancelled() => {
            Refusal::failed("the server is stopping").with(Advice::Reconnect)
        }
        Err(error) if error.is_disconnection() => return tracing::debug!("{error}"),
        Err(error) => {
            tracing::warn!(user = %access.grant.user, "refused: {error}");
            error.refusal()
        }
    };
    connection.tx.send(&Reply::Refused(refusal)).ok();
}

fn answer_requests(access: &Access, connection: &mut Connection) -> Result<(), Error> {
    let mut reading = read::Reading::default();
    let mut runner = None;
    loop {
        let request = match ClientMessage::decode(connection.rx.receive()?)? {
            ClientMessage::Request(request) => request,
            ClientMessage::Addition(Addition::Run(id)) => {
                runner = Some(id);
                continue;
            }
            ClientMessage::Addition(Addition::Incomplete | Addition::StartOver) => {
                return Err(out_of_turn());
            }
            ClientMessage::Addition(Addition::Suspect(suspects)) => {
                access.require(Right::Read)?;
                reading.answer_suspects(suspects, &connection.tx)?;
                continue;
            }
        };
        match request {
            Request::Begin(begin) => backup::receive(access, *begin, runner, connection)
                .inspect_err(|_| crate::metrics::count_failure(&access.grant.store))?,
            Request::Offer(records) => {
                let writer = access.writer(&[Right::Replicate])?;
                let known = records
                    .map(|record| writer.has_replica(&record?))
                    .collect::<Result<_, Error>>()?;
                connection.tx.send(&Reply::Known(known))?;
            }
            request => reading.answer(&access.readers()?, request, connection)?,
        }
    }
}

fn out_of_turn() -> Error {
    wire::Error::malformed("a request came out of turn").into()
}
