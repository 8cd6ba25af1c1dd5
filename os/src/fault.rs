//! Fault points, which let a test strike before any call that changes or flushes a file system.
//! In a release build they do nothing, and read no variable.
//!
//! In a debug build, `HBACKUP_FAULT=crash:N` kills the process at the Nth point, `error:N` makes
//! that call fail with `EIO`, and `stop:N` stops the process there until it gets `SIGCONT`.

use std::io;

/// Marks the place just before the system call named `call`.
#[cfg(not(debug_assertions))]
#[inline(always)]
pub fn point(_call: &str) -> io::Result<()> {
    Ok(())
}

/// Marks the place just before the system call named `call`. If it fails, the caller must go on as
/// if that call had failed.
#[cfg(debug_assertions)]
pub fn point(call: &str) -> io::Result<()> {
    injection::strike_if_due(call)
}

#[cfg(debug_assertions)]
mod injection {
    use std::io;
    use std::sync::LazyLock;
    use std::sync::atomic::{AtomicU64, Ordering};

    use nix::sys::signal::{Signal, raise};
    use rustix::io::Errno;

    static FAULT: LazyLock<Option<InjectedFault>> = LazyLock::new(InjectedFault::from_environment);
    /// How many points all the threads together have passed.
    static POINTS_PASSED: AtomicU64 = AtomicU64::new(0);

    struct InjectedFault {
        effect: FaultEffect,
        /// The number of the point at which it strikes, counted from 1.
        point: u64,
    }

    enum FaultEffect {
        Crash,
        Stop,
        Error,
    }

    impl InjectedFault {
        fn from_environment() -> Option<InjectedFault> {
            let setting = std::env::var("HBACKUP_FAULT").ok()?;
            let (effect, point) = setting.split_once(':')?;
            let effect = match effect {
                "crash" => FaultEffect::Crash,
                "stop" => FaultEffect::Stop,
                _ => FaultEffect::Error,
            };
            let point = point.parse().ok()?;
            Some(InjectedFault { effect, point })
        }
    }

    pub(super) fn strike_if_due(call: &str) -> io::Result<()> {
        let Some(fault) = &*FAULT else {
            return Ok(());
        };
        let this_point = POINTS_PASSED.fetch_add(1, Ordering::SeqCst) + 1;
        if this_point != fault.point {
            return Ok(());
        }
        eprintln!("hbackup: injected fault before {call}");
        match fault.effect {
            FaultEffect::Crash => Ok(raise(Signal::SIGKILL)?),
            FaultEffect::Stop => Ok(raise(Signal::SIGSTOP)?),
            FaultEffect::Error => Err(Errno::IO.into()),
        }
    }
}
