//! Starts the daemon, accepts connections for its front ends, and stops it.
//!
//! The order of the start matters. The ports are bound and the key is read while the process may
//! still be root. Both forks come before the first thread. The stores are checked as the user who
//! will use them, and while an error can still reach the terminal.

mod args;
mod backup_port;
mod detach;
mod log;
mod misdirected;
mod privileges;
mod pruner;
mod sockets;
mod state_dir;
mod store_check;
mod thread_limit;
mod tls;
mod web_ports;

use std::net::TcpListener;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use hbackup_os_core::{Context, process};
use hbackup_proto_core::Status;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub(crate) use self::args::DaemonArgs;

use self::args::RunMode;
use self::backup_port::BackupPort;
use self::detach::WaitingStarter;
use self::tls::TlsIdentity;
use self::web_ports::WebListeners;
use crate::Error;
use crate::config::LiveSettings;
use crate::service::{Gate, GateLimits, LoginThrottle, Service};

/// How long a stop waits for the sessions to save what they have.
const LONGEST_STOP: Duration = Duration::from_secs(60);

/// What only the process that serves may hold open. The parent that stays root closes these.
struct ServingHandles {
    backup_listeners: Vec<TcpListener>,
    web_listeners: WebListeners,
    /// It is there if the daemon has detached.
    starter: Option<WaitingStarter>,
}

/// Runs the daemon until SIGTERM or SIGINT.
pub(crate) fn run(args: &DaemonArgs) -> Result<Status, Error> {
    let mode = args.run_mode();
    let config = LiveSettings::load(&args.files)?;
    let user = match &args.user {
        Some(name) => privileges::find_user(name)?,
        None => None,
    };
    let mut handles = ServingHandles {
        backup_listeners: backup_port::bind(args)?,
        web_listeners: WebListeners::bind(&args.http)?,
        starter: None,
    };
    let state_dir = match &args.state_dir {
        Some(path) => path.clone(),
        None => state_dir::default_path()?,
    };
    let tls = TlsIdentity::load(config.last().tls.as_ref(), &state_dir)?;
    let known = state_dir::open_known_stores(&state_dir, user.as_ref());

    if mode == RunMode::Detached {
        handles.starter = Some(detach::detach()?);
    }
    if let Some(user) = &user {
        handles = privileges::drop_root(user, &config, handles)?;
    }
    log::start(mode);
    store_check::check_all(&config.last(), &known)?;

    let service = Arc::new(Service {
        config,
        known,
        timeout: args.timeout,
        accepts_text: !args.no_legacy,
        stopping: CancellationToken::new(),
        throttle: LoginThrottle::default(),
    });
    let limits = GateLimits::for_backups(process::file_limit(), thread_limit::sessions_that_fit());
    let runtime = tokio::runtime::Runtime::new().doing("start", "the runtime")?;
    let served = runtime.block_on(serve(service, tls, limits, handles));
    // An HTTP worker may still be reading, and nothing is lost by not waiting for it.
    runtime.shutdown_background();
    served?;
    Ok(Status::Done)
}

/// Serves every port until a signal comes, and then waits for the backup sessions to end.
async fn serve(
    service: Arc<Service>,
    tls: TlsIdentity,
    limits: GateLimits,
    handles: ServingHandles,
) -> Result<(), Error> {
    let stop_signal = listen_for_stop()?;
    handles.web_listeners.serve(&service, &tls)?;
    for listener in &handles.backup_listeners {
        let address = listener.local_addr().doing("examine", "a socket")?;
        tracing::info!("listening on {address}, with the key {}", tls.fingerprint);
    }
    if let Some(starter) = handles.starter {
        starter.release()?;
    }

    let tasks = TaskTracker::new();
    let port = Arc::new(BackupPort {
        service: service.clone(),
        tls,
        gate: Gate::new(limits),
        tasks: tasks.clone(),
    });
    for listener in handles.backup_listeners {
        let listener = tokio::net::TcpListener::from_std(listener).doing("use", "a socket")?;
        tasks.spawn(port.clone().accept(listener));
    }
    start_pruner(service.clone())?;

    stop_signal.await;
    tracing::info!("stopping");
    service.stopping.cancel();
    tasks.close();
    if tokio::time::timeout(LONGEST_STOP, tasks.wait())
        .await
        .is_err()
    {
        tracing::warn!("some sessions have not ended; their clients will try again");
    }
    Ok(())
}

/// An interrupted prune is finished by the next, so a stop does not wait for this thread.
fn start_pruner(service: Arc<Service>) -> Result<(), Error> {
    thread::Builder::new()
        .spawn(move || pruner::run(&service))
        .doing("start", "a thread")?;
    Ok(())
}

/// Returns a future that ends at SIGTERM or SIGINT. SIGHUP is caught only so that it does not end
/// the process: the settings need no reloading.
fn listen_for_stop() -> Result<impl Future<Output = ()>, Error> {
    let listen = |kind| signal(kind).doing("listen for", "signals");
    let mut terminate = listen(SignalKind::terminate())?;
    let mut interrupt = listen(SignalKind::interrupt())?;
    let hangup = listen(SignalKind::hangup())?;
    privileges::unblock_signals()?;
    Ok(async move {
        let _hangup = hangup;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
