//! The native protocol's front end, which `docs/protocol.md` describes. A client comes through the
//! daemon's port, through SSH, or from this process, and each way has a function here. After the
//! login they are all alike:
//!
//! 1. `greeting` reads the client's `Hello`, and makes the `Welcome`.
//! 2. `session` opens the store on a thread of its own, and moves that thread's frames.
//! 3. `requests` runs on that thread, and passes each request to `backup` or `read`.

mod backup;
mod content;
mod greeting;
mod incoming;
mod read;
mod requests;
mod session;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use hbackup_os_core::Context;
use hbackup_proto_core::wire::{self, Refusal};
use hbackup_proto_core::{Label, Rights, Status};
use hbackup_repo::Error;
use hbackup_transfer::{Bypass, Socket};
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream};
use tokio_util::sync::CancellationToken;

use self::session::{ClientRoute, NativeLogin, SessionTerms};
use crate::access::Grant;
use crate::known_stores::{IfStoreMissing, KnownStores};
use crate::service::{PasswordSent, Service, Ticket};

/// How long a client that needs no password may take to send its `Hello`.
const LONGEST_GREETING: Duration = Duration::from_secs(60);
/// The longest timeout that a client may ask of a server that has no setting for it.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(24 * 3600);

/// Whatever carries a client's bytes.
pub(crate) trait ByteStream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> ByteStream for S {}

/// Serves a client of the daemon, which has shaken hands in TLS and must give a password.
pub(crate) async fn serve_tls(service: &Arc<Service>, stream: impl ByteStream, mut ticket: Ticket) {
    let mut socket = Socket::new(stream);
    let logging_in = log_in(service, &mut socket, &ticket);
    let Some(mut login) = ticket.before_login(logging_in).await else {
        return;
    };
    if login.is_ok()
        && let Err(no_room) = ticket.admit()
    {
        login = Err(no_room);
    }
    let terms = SessionTerms {
        route: ClientRoute::Daemon,
        known: service.known.clone(),
        if_missing: IfStoreMissing::Fail,
        longest_timeout: service.timeout,
        stopping: service.stopping.clone(),
    };
    session::serve(socket, login, terms, None).await;
}

async fn log_in(
    service: &Arc<Service>,
    socket: &mut Socket<impl ByteStream>,
    ticket: &Ticket,
) -> Result<NativeLogin, Refusal> {
    let hello = greeting::receive_hello(socket).await?;
    let password = greeting::password_in(&hello);
    let grant = service
        .log_in(ticket.address, password, PasswordSent::OverTls)
        .await?;
    Ok(NativeLogin { grant, hello })
}

/// Serves the store at `path` with every right, to a client in this process. With `create`, a
/// missing directory is made.
pub async fn serve_directory(path: PathBuf, create: bool, stream: DuplexStream) {
    serve_directory_with(path, create, stream, None).await;
}

/// As `serve_directory`. A client that has the other end of `bypass` is trusted to hash for the
/// server, so that must be hbackup's own.
#[doc(hidden)]
pub async fn serve_directory_with(
    path: PathBuf,
    create: bool,
    stream: DuplexStream,
    bypass: Option<Bypass>,
) {
    let grant = grant_without_settings(path, Rights::all(), Label::default_user());
    let if_missing = if create {
        IfStoreMissing::Create
    } else {
        IfStoreMissing::Fail
    };
    serve_without_password(stream, grant, if_missing, ClientRoute::InProcess, bypass).await;
}

/// Serves one client on standard input and output. SSH has already checked who that is.
pub(crate) fn serve_stdio(
    path: PathBuf,
    rights: Rights,
    user: Label,
    if_missing: IfStoreMissing,
) -> Result<Status, crate::Error> {
    let runtime = tokio::runtime::Runtime::new().doing("start", "the runtime")?;
    let grant = grant_without_settings(path, rights, user);
    runtime.block_on(async {
        let stream = tokio::io::join(tokio::io::stdin(), tokio::io::stdout());
        serve_without_password(stream, grant, if_missing, ClientRoute::Ssh, None).await;
    });
    // A thread may still be reading standard input, and would keep the process waiting.
    runtime.shutdown_background();
    Ok(Status::Done)
}

/// Outside the daemon there are no settings, and so no `min_free` and no repositories.
fn grant_without_settings(store: PathBuf, rights: Rights, user: Label) -> Grant {
    Grant {
        user,
        rights,
        store,
        min_free: None,
        served: Vec::new(),
    }
}

async fn serve_without_password(
    stream: impl ByteStream,
    grant: Grant,
    if_missing: IfStoreMissing,
    route: ClientRoute,
    bypass: Option<Bypass>,
) {
    let terms = SessionTerms {
        route,
        known: KnownStores::of_this_user(),
        if_missing,
        longest_timeout: LONGEST_TIMEOUT,
        // Only the daemon stops its sessions, so nothing cancels this.
        stopping: CancellationToken::new(),
    };
    let mut socket = Socket::new(stream);
    let receiving = greeting::receive_hello(&mut socket);
    let Ok(hello) = tokio::time::timeout(LONGEST_GREETING, receiving).await else {
        return;
    };
    let login = hello.map(|hello| NativeLogin { grant, hello });
    session::serve(socket, login, terms, bypass).await;
}

/// The error for a message that the protocol does not allow at this point.
fn out_of_turn() -> Error {
    wire::Error::malformed("a request came out of turn").into()
}
