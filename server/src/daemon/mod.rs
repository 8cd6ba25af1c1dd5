//! The daemon's start: bind, load the key, detach, drop root, check the stores, and serve.

#[path = "backup_port.rs"]
mod accept;
mod detach;
#[path = "../service/gate.rs"]
mod gate;
mod log;
#[path = "../service/login.rs"]
mod login;
mod privileges;
mod pruner;
mod sockets;
#[path = "thread_limit.rs"]
mod threads;
#[path = "../service/throttle.rs"]
mod throttle;
mod tls;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use hbackup_os_core::{Context, process};
use hbackup_proto_core::Status;
use hbackup_proto_core::show::Text;
use nix::unistd::{Uid, User};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub(crate) use self::gate::{Gate, Ticket};
pub(crate) use self::sockets::bind;

use self::throttle::Throttle;
use crate::cli::DaemonArgs;
use crate::config::{DaemonSettings, LiveSettings};
use crate::known_stores::{self, KnownStores};
use crate::{Error, http};

/// How long a stop waits for the sessions to save what they have.
const STOP: Duration = Duration::from_secs(60);

/// What all connections share.
pub(crate) struct Daemon {
    pub(crate) config: LiveSettings,
    pub(crate) known: KnownStores,
    pub(crate) timeout: Duration,
    pub(crate) legacy: bool,
    pub(crate) stopping: CancellationToken,
    tls: Arc<rustls::ServerConfig>,
    gate: Arc<Gate>,
    throttle: Throttle,
}

pub(crate) fn run(args: DaemonArgs) -> Result<Status, Error> {
    let config = LiveSettings::load(&args.files)?;
    let user = args
        .user
        .as_deref()
        .map(privileges::find_user)
        .transpose()?
        .flatten();
    let listeners = (bind_all(&args)?, http::Sockets::bind(&args.http)?);
    let state_dir = args.state_dir.clone().map_or_else(default_state_dir, Ok)?;
    let (tls, fingerprint) = tls::load(config.last().tls.as_ref(), &state_dir)?;
    let known = open_known_stores(&state_dir, user.as_ref());

    let starter = args.daemon.then(detach::detach).transpose()?;
    let ((listeners, http), starter) = match &user {
        Some(user) => {
            let (read, kept) = privileges::split(&args.files, user, (listeners, starter))?;
            config.read_with(read);
            kept
        }
        None => (listeners, starter),
    };
    log::start(args.debug, args.daemon);
    check_stores(&config.last(), &known)?;

    let daemon = Arc::new(Daemon {
        config,
        known,
        timeout: args.timeout,
        legacy: !args.no_legacy,
        stopping: CancellationToken::new(),
        tls,
        gate: Gate::new(process::file_limit(), threads::sessions_that_fit()),
        throttle: Throttle::default(),
    });
    let runtime = tokio::runtime::Runtime::new().doing("start", "the runtime")?;
    let served = runtime.block_on(async {
        let stop = stop_signal()?;
        http.serve(&daemon)?;
        for listener in &listeners {
            let address = listener.local_addr().doing("examine", "a socket")?;
            tracing::info!("listening on {address}, with the key {fingerprint}");
        }
        starter.map_or(Ok(()), detach::Starter::release)?;
        serve(daemon, listeners, stop).await
    });
    runtime.shutdown_background();
    served.map(|()| Status::Done)
}

fn default_state_dir() -> Result<PathBuf, Error> {
    if Uid::effective().is_root() {
        return Ok("/var/lib/hbackup".into());
    }
    Ok(process::state_dir().doing("find", "a state directory")?)
}

/// The daemon's user writes there, and nowhere else in the state directory.
fn open_known_stores(state_dir: &std::path::Path, user: Option<&User>) -> KnownStores {
    let path = state_dir.join(known_stores::DIRECTORY);
    let dir = process::open_private(state_dir).and_then(|state| {
        let dir = state.ensure_dir(known_stores::DIRECTORY.as_bytes(), 0o700)?;
        let owner = user.map(|user| (user.uid.as_raw(), user.gid.as_raw()));
        owner.map_or(Ok(()), |(uid, gid)| {
            std::os::unix::fs::fchown(dir.as_file(), Some(uid), Some(gid))
        })?;
        Ok(dir)
    });
    dir.doing("open", Text::path(&path))
        .map(KnownStores::new)
        .unwrap_or_else(|error| {
            hbackup_terminal::warn(format_args!("{error}; an unmounted store may go unnoticed"));
            KnownStores::of_this_user()
        })
}

fn bind_all(args: &DaemonArgs) -> Result<Vec<TcpListener>, Error> {
    let anywhere: IpAddr = if args.ipv6 {
        Ipv6Addr::UNSPECIFIED.into()
    } else {
        Ipv4Addr::UNSPECIFIED.into()
    };
    let addresses = if args.bind.is_empty() {
        &[anywhere][..]
    } else {
        &args.bind
    };
    let dual = args.ipv6 && addresses.len() == 1;
    addresses
        .iter()
        .map(|&ip| bind(SocketAddr::new(ip, args.port.unwrap_or(0)), dual))
        .collect()
}

/// Reports each store that cannot be used. They are tried again at every login.
fn check_stores(settings: &DaemonSettings, known: &KnownStores) -> Result<(), Error> {
    settings
        .warnings
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    let mut usable = false;
    for (path, written) in settings.directories() {
        let checked = known.open_plain(path, false).and_then(|store| {
            if written == crate::config::StoreUse::ReadWrite {
                store.check_writable()
            } else {
                Ok(())
            }
        });
        match checked {
            Ok(()) => usable = true,
            Err(hbackup_store::Error::Io(error))
                if error.source.kind() == std::io::ErrorKind::PermissionDenied =>
            {
                let user = User::from_uid(Uid::effective()).ok().flatten();
                let user = user.map_or_else(|| Uid::effective().to_string(), |user| user.name);
                tracing::error!(
                    "{error}; give the store to the daemon's user: chown -R {user} {}",
                    Text::path(path)
                );
            }
            Err(error) => tracing::error!("{error}"),
        }
    }
    if settings.logins.is_empty() && settings.repositories.is_empty() {
        tracing::warn!("the configuration has no passwords yet");
    }
    if usable {
        Ok(())
    } else {
        Err(Error::NoUsableStore)
    }
}

/// Resolves at SIGTERM or SIGINT. SIGHUP is ignored, since the settings need no reloading.
fn stop_signal() -> Result<impl Future<Output = ()>, Error> {
    let listen = |kind| signal(kind).doing("listen for", "signals");
    let (mut terminate, mut interrupt) = (
        listen(SignalKind::terminate())?,
        listen(SignalKind::interrupt())?,
    );
    let hangup = listen(SignalKind::hangup())?;
    privileges::unblock_signals()?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        drop(hangup);
    })
}

async fn serve(
    daemon: Arc<Daemon>,
    listeners: Vec<TcpListener>,
    stop: impl Future<Output = ()>,
) -> Result<(), Error> {
    let tasks = TaskTracker::new();
    for listener in listeners {
        let listener = tokio::net::TcpListener::from_std(listener).doing("use", "a socket")?;
        tasks.spawn(accept::accept(daemon.clone(), listener, tasks.clone()));
    }
    // An interrupted prune is finished by the next, so a stop does not wait for it.
    let pruning = daemon.clone();
    std::thread::Builder::new()
        .spawn(move || pruner::run(&pruning))
        .doing("start", "a thread")?;
    stop.await;
    tracing::info!("stopping");
    daemon.stopping.cancel();
    tasks.close();
    if tokio::time::timeout(STOP, tasks.wait()).await.is_err() {
        tracing::warn!("some sessions have not ended; their clients will try again");
    }
    Ok(())
}

/// Starts blocking work on a thread of its own, which may change its identity and wait for hours.
/// `None` if no thread can be started.
pub(crate) fn start_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<tokio::sync::oneshot::Receiver<T>> {
    let (done, result) = tokio::sync::oneshot::channel();
    let span = tracing::Span::current();
    std::thread::Builder::new()
        .spawn(move || drop(done.send(span.in_scope(work))))
        .ok()?;
    Some(result)
}

/// As `start_thread`, and waits for the result.
pub(crate) async fn on_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    start_thread(work)?.await.ok()
}
