//! Reaches a store, by whichever way REMOTE names, and logs in.

mod overheard;
mod session;
mod ssh;
mod tls;
mod wrong_peer;

use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hbackup_os_core::Context;
use hbackup_proto_core::wire::{
    self, Fingerprint, Hello, MAGIC, Password, Refusal, VERSION, Welcome,
};
use hbackup_proto_core::{limits, user_text};
use hbackup_terminal as terminal;
use hbackup_transfer::{ConnectionOptions, Socket};
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream};
use tokio::runtime::Runtime;
use tokio_util::sync::CancellationToken;

pub(crate) use self::session::{Incoming, Session};
pub(crate) use self::tls::connect_tcp;

use self::overheard::Overheard;
use crate::remote::{Endpoint, Remote};
use crate::{Error, Result, password};

impl From<hbackup_trust::Error> for Error {
    fn from(error: hbackup_trust::Error) -> Error {
        Error::Connect(error.into())
    }
}

/// Serves the store at a path on a stream; the flag says whether to make a missing directory.
pub type LocalServer = fn(PathBuf, bool, DuplexStream) -> Pin<Box<dyn Future<Output = ()> + Send>>;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Connection")]
pub(crate) struct ConnectOptions {
    /// Read the password from FILE, rather than from HBACKUP_PASSWORD or a prompt
    #[arg(long, value_name = "FILE")]
    pub(crate) password_file: Option<PathBuf>,
    /// Accept only a daemon with this key, rather than trusting the first one seen
    #[arg(long, value_name = "SHA256", conflicts_with = "ca")]
    fingerprint: Vec<Fingerprint>,
    /// Accept only a daemon whose certificate is in this PEM file, or is signed by one that is
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Run this instead of ssh, such as 'ssh -i backup_key'
    #[arg(long, value_name = "COMMAND", default_value = "ssh")]
    ssh_command: String,
    /// Give up on a peer that has been silent for this long
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = user_text::duration)]
    pub(crate) timeout: Duration,
    /// Send and receive at most this many bytes a second each, such as 500K or 2MiB
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    pub(crate) limit_rate: Option<u64>,
    /// Print the conversation with the server
    #[arg(short, long)]
    pub(crate) debug: bool,
    /// Whether the command was written as for the original hbackup, whose server it may still mean.
    #[arg(skip)]
    pub(crate) is_original_command_line: bool,
}

fn parse_rate(text: &str) -> std::result::Result<u64, &'static str> {
    let rate = text
        .trim_end_matches("/s")
        .parse::<bytesize::ByteSize>()
        .ok()
        .filter(|rate| rate.0 > 0);
    rate.map(|rate| rate.0)
        .ok_or("give bytes a second, such as 500K or 2MiB")
}

/// All that is needed to connect, as often as it takes.
pub(crate) struct Connector {
    pub(crate) remote: Remote,
    pub(crate) options: ConnectOptions,
    pub(crate) password: Option<Password>,
    /// Whether to make the store's directory if it is missing.
    pub(crate) create: bool,
    /// Whether to say so when the store is new. A backup's summary says it instead.
    pub(crate) announces_new_store: AtomicBool,
    pub(crate) quiet: bool,
    local: LocalServer,
    pub(crate) runtime: Arc<Runtime>,
}

impl Connector {
    /// `password` is called only if the remote needs one.
    pub(crate) fn with_password(
        remote: Remote,
        options: &ConnectOptions,
        local: LocalServer,
        password: impl FnOnce(&Remote) -> Result<Password>,
    ) -> Result<Connector> {
        let password = matches!(remote, Remote::Daemons(_))
            .then(|| password(&remote))
            .transpose()?;
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build();
        let runtime = runtime.doing("start", "the runtime")?.into();
        Ok(Connector {
            remote,
            options: options.clone(),
            password,
            create: false,
            announces_new_store: true.into(),
            quiet: false,
            local,
            runtime,
        })
    }

    pub(crate) fn new(
        remote: Remote,
        options: &ConnectOptions,
        local: LocalServer,
    ) -> Result<Connector> {
        let file = options.password_file.as_deref();
        Connector::with_password(remote, options, local, |remote| {
            password::obtain(file, "--password-file", remote)
        })
    }

    pub(crate) fn connect(&self) -> Result<Session> {
        self.runtime.block_on(async {
            match &self.remote {
                Remote::Directory(path) => self.connect_directory(path).await,
                Remote::Ssh(ssh) => ssh::connect(self, ssh).await,
                Remote::Daemons(endpoints) => self.connect_first(endpoints).await,
            }
        })
    }

    /// The first daemon that takes the login. Where none does, the error is of the most hopeful kind
    /// among theirs, which decides how long a caller keeps trying.
    async fn connect_first(&self, endpoints: &[Endpoint]) -> Result<Session> {
        let mut failures = Vec::new();
        for endpoint in endpoints {
            match self.connect_daemon(endpoint).await {
                Err(error) if error.advice() == wire::Advice::Reconnect => failures.push(error),
                connected => return connected,
            }
        }
        let message = failures
            .iter()
            .map(Error::to_string)
            .collect::<Vec<_>>()
            .join("\n");
        if failures
            .iter()
            .any(|error| matches!(error, Error::Refused(_)))
        {
            Err(Error::Refused(
                Refusal::failed(message).with(wire::Advice::Reconnect),
            ))
        } else if failures
            .iter()
            .all(|error| matches!(error, Error::Unreachable(_)))
        {
            Err(Error::Unreachable(message))
        } else {
            Err(Error::Dropped(message))
        }
    }

    async fn connect_daemon(&self, endpoint: &Endpoint) -> Result<Session> {
        let (stream, first_bytes) = Overheard::new(tls::connect(self, endpoint).await?);
        let logged_in = self.log_in(stream, true).await;
        logged_in.map_err(|error| wrong_peer::failed_login(endpoint, error, first_bytes.speaker()))
    }

    async fn connect_directory(&self, path: &Path) -> Result<Session> {
        let (ours, theirs) = tokio::io::duplex(512 << 10);
        let server = tokio::spawn((self.local)(path.to_owned(), self.create, theirs));
        let mut session = self.log_in(ours, false).await?;
        session.outlast(server);
        // The server saves an interrupted backup's uploads, and this process must outlast that.
        session.set_patience(self.options.timeout);
        Ok(session)
    }

    async fn log_in(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        compress: bool,
    ) -> Result<Session> {
        let ConnectOptions {
            timeout,
            limit_rate: rate,
            debug,
            ..
        } = self.options;
        let hello = Hello {
            magic: MAGIC,
            oldest_version: VERSION,
            newest_version: VERSION,
            features: wire::Feature::ALL,
            timeout_ms: timeout.as_millis() as u64,
            password: self.password.clone(),
        };
        let mut socket = Socket::new(stream);
        let exchange = async {
            // A far end that has already gone may have left the reason.
            let sent = socket.send(&hello).await;
            socket
                .receive()
                .await
                .and_then(|frame| sent.map(|()| frame))?
                .into_message()
        };
        let answer: std::result::Result<Welcome, Refusal> = tokio::time::timeout(timeout, exchange)
            .await
            .map_err(|_| wire::Error::Silent(timeout))??;
        let mut welcome = answer.map_err(Error::Refused)?;
        if welcome.version != VERSION {
            return Err(wire::Error::malformed("it chose a version that was not offered").into());
        }
        let makes_store = self.create && wire::Feature::NewStore.is_agreed(&welcome);
        if makes_store && !self.quiet && self.announces_new_store.swap(false, Ordering::Relaxed) {
            terminal::warn(format_args!("making a new store in {}", self.remote));
        }
        welcome.channels = welcome.channels.clamp(1, limits::CHANNELS);
        let ping = Duration::from_millis(welcome.timeout_ms.max(100)).min(timeout) / 4;
        let (connection, drive) = socket.into_connection(
            ConnectionOptions {
                timeout,
                ping,
                rate,
                compress,
            },
            CancellationToken::new(),
        );
        if debug {
            terminal::warn(format_args!(
                "connected to {}, protocol version {VERSION}",
                self.remote
            ));
        }
        let mut session = Session::new(connection, welcome, debug, self.runtime.clone());
        session.outlast(tokio::spawn(drive));
        Ok(session)
    }
}
