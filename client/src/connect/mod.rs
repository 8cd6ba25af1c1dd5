//! Reaches a store, by whichever way REMOTE names, and logs in.
//!
//! Each way ends in a stream of bytes: `tls` to a daemon, the pipes of `ssh`, or a pipe to a server
//! in this process. `login` turns that into a [`Session`], which is the same for all three.

mod login;
mod options;
mod overheard;
mod session;
mod ssh;
mod tls;
mod wrong_peer;

use hbackup_transfer::Bypass;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use hbackup_os_core::Context;
use hbackup_proto_core::wire::{Advice, Password, Refusal};
use tokio::io::DuplexStream;
use tokio::runtime::{self, Runtime};

pub(crate) use self::options::ConnectOptions;
pub(crate) use self::session::{Received, Session};
pub(crate) use self::tls::connect_tcp;

use self::login::ServerLocation;
use self::overheard::Overheard;
use crate::error::{ConnectError, DroppedError, UnreachableError};
use crate::remote::{Endpoint, Remote};
use crate::{Error, Result, password};

/// The bytes that the pipe to a server in this process holds, in each direction.
const LOCAL_PIPE_BYTES: usize = 512 << 10;

/// Starts a server in this process, which serves the store at a path on a stream until that ends.
/// The flag says whether to make the store's directory if it is missing.
pub type LocalServer = fn(PathBuf, bool, DuplexStream) -> Pin<Box<dyn Future<Output = ()> + Send>>;

/// As `LocalServer`, for a server that can also take parcels through a bypass.
pub type BypassServer =
    fn(PathBuf, bool, DuplexStream, Option<Bypass>) -> Pin<Box<dyn Future<Output = ()> + Send>>;

/// What serves a REMOTE that is a directory.
#[derive(Clone, Copy)]
pub(crate) enum InProcessServer {
    Piped(LocalServer),
    WithBypass(BypassServer),
}

/// All that is needed to connect, as often as it takes. The password is asked for only once.
pub(crate) struct Connector {
    pub(crate) remote: Remote,
    pub(crate) options: ConnectOptions,
    /// Only a daemon takes a password.
    pub(crate) password: Option<Password>,
    /// Whether to make the store's directory if it is missing.
    pub(crate) create: bool,
    /// Whether it is still to be said that the store is new. A backup's summary says it instead.
    pub(crate) announces_new_store: AtomicBool,
    /// Whether to leave out notes, such as that of a first contact.
    pub(crate) quiet: bool,
    local: InProcessServer,
    /// It moves the bytes of all connections, and runs the server in this process.
    pub(crate) runtime: Arc<Runtime>,
}

impl Connector {
    /// Takes a daemon's password from `--password-file`, the environment or a prompt.
    pub(crate) fn new(
        remote: Remote,
        options: &ConnectOptions,
        local: InProcessServer,
    ) -> Result<Connector> {
        let file = options.password_file.as_deref();
        Connector::with_password(remote, options, local, |remote| {
            password::obtain(file, "--password-file", remote)
        })
    }

    /// As `new`, with the password from `get_password`. That is called only if one is needed.
    pub(crate) fn with_password(
        remote: Remote,
        options: &ConnectOptions,
        local: InProcessServer,
        get_password: impl FnOnce(&Remote) -> Result<Password>,
    ) -> Result<Connector> {
        let password = match remote {
            Remote::Daemons(_) => Some(get_password(&remote)?),
            Remote::Ssh(_) | Remote::Directory(_) => None,
        };
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .doing("start", "the runtime")?;
        Ok(Connector {
            remote,
            options: options.clone(),
            password,
            create: false,
            announces_new_store: AtomicBool::new(true),
            quiet: false,
            local,
            runtime: Arc::new(runtime),
        })
    }

    /// Makes one try at a new session. It blocks, so it must not be called inside the runtime.
    pub(crate) fn connect(&self) -> Result<Session> {
        self.runtime.block_on(async {
            match &self.remote {
                Remote::Directory(path) => self.connect_directory(path).await,
                Remote::Ssh(ssh) => ssh::connect(self, ssh).await,
                Remote::Daemons(endpoints) => self.connect_first_daemon(endpoints).await,
            }
        })
    }

    /// Tries the daemons in turn, until one takes the login or fails in a way that no other try
    /// would cure, such as by a wrong password or a changed key.
    async fn connect_first_daemon(&self, endpoints: &[Endpoint]) -> Result<Session> {
        let mut failures = Vec::new();
        for endpoint in endpoints {
            match self.connect_daemon(endpoint).await {
                Ok(session) => return Ok(session),
                Err(error) if error.advice() == Advice::Reconnect => failures.push(error),
                Err(error) => return Err(error),
            }
        }
        Err(combine_failures(&failures))
    }

    async fn connect_daemon(&self, endpoint: &Endpoint) -> Result<Session> {
        let stream = Overheard::new(tls::connect(self, endpoint).await?);
        let first_bytes = stream.first_bytes();
        match self.log_in(stream, ServerLocation::Elsewhere).await {
            Err(Error::Wire(cause)) => {
                Err(wrong_peer::failed_login(endpoint, cause, first_bytes.peer_kind()).into())
            }
            outcome => outcome,
        }
    }

    async fn connect_directory(&self, path: &Path) -> Result<Session> {
        let (ours, theirs) = tokio::io::duplex(LOCAL_PIPE_BYTES);
        let path = path.to_owned();
        let mut bypass = None;
        let serving = match self.local {
            InProcessServer::Piped(serve) => serve(path, self.create, theirs),
            // A rate limit applies to the pipe, so the content must then go through that.
            InProcessServer::WithBypass(serve) if self.options.limit_rate.is_some() => {
                serve(path, self.create, theirs, None)
            }
            InProcessServer::WithBypass(serve) => {
                let [our_end, their_end] = Bypass::pair();
                bypass = Some(our_end);
                serve(path, self.create, theirs, Some(their_end))
            }
        };
        let server = tokio::spawn(serving);
        let mut session = self.log_in(ours, ServerLocation::InProcess(bypass)).await?;
        // The server saves the uploads of an interrupted backup, so the process must not end first.
        session.wait_on_drop(server);
        session.set_closing_timeout(self.options.timeout);
        Ok(session)
    }
}

/// Makes one error of the failures of all daemons. It is of the most hopeful kind among theirs,
/// since the kind decides how long a caller keeps trying.
fn combine_failures(failures: &[Error]) -> Error {
    let is_refusal = |error: &Error| matches!(error, Error::Refused(_));
    let is_unreachable =
        |error: &Error| matches!(error, Error::Connect(ConnectError::Unreachable(_)));
    let messages: Vec<String> = failures.iter().map(Error::to_string).collect();
    if failures.iter().any(is_refusal) {
        Error::Refused(Refusal::failed(messages.join("\n")).with(Advice::Reconnect))
    } else if failures.iter().all(is_unreachable) {
        ConnectError::Unreachable(UnreachableError::AllDaemons(messages)).into()
    } else {
        ConnectError::Dropped(DroppedError::SomeDaemons(messages)).into()
    }
}
