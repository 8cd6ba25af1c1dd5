//! Fault points, before every call that changes or flushes a file system. They do nothing, and read
//! no variable, in a release build.
//!
//! In a debug build, `HBACKUP_FAULT=crash:N` kills the process at the Nth point, `error:N` makes
//! that call fail with `EIO`, and `stop:N` stops the process there until it gets `SIGCONT`.

use std::io;

#[cfg(not(debug_assertions))]
#[inline(always)]
pub fn point(_call: &str) -> io::Result<()> {
    Ok(())
}

#[cfg(debug_assertions)]
pub fn point(call: &str) -> io::Result<()> {
    use std::sync::LazyLock;
    use std::sync::atomic::{AtomicU64, Ordering};

    use nix::sys::signal::{Signal, raise};

    static PASSED: AtomicU64 = AtomicU64::new(0);
    static FAULT: LazyLock<Option<(String, u64)>> = LazyLock::new(|| {
        let setting = std::env::var("HBACKUP_FAULT").ok()?;
        let (kind, number) = setting.split_once(':')?;
        Some((kind.to_owned(), number.parse().ok()?))
    });

    let Some((kind, number)) = &*FAULT else {
        return Ok(());
    };
    if PASSED.fetch_add(1, Ordering::SeqCst) + 1 != *number {
        return Ok(());
    }
    eprintln!("hbackup: injected fault before {call}");
    match kind.as_str() {
        "crash" => Ok(raise(Signal::SIGKILL)?),
        "stop" => Ok(raise(Signal::SIGSTOP)?),
        _ => Err(rustix::io::Errno::IO.into()),
    }
}
