//! Going into the background, while start-up errors still reach the terminal and the exit code.

use std::fs::File;
use std::io::{self, PipeWriter, Read, Write};

use hbackup_os_core::Context;
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, setsid};

use crate::Error;

/// The child's pid in the parent, and `None` in the child. No thread may have been started yet.
#[allow(unsafe_code)]
pub(super) fn fork() -> Result<Option<Pid>, Error> {
    // SAFETY: this is called only during start-up, when the process has a single thread.
    Ok(
        match unsafe { nix::unistd::fork() }.doing("start", "a process")? {
            ForkResult::Parent { child } => Some(child),
            ForkResult::Child => None,
        },
    )
}

/// Ends this process as its child ended.
pub(super) fn exit_like(status: nix::Result<WaitStatus>) -> ! {
    std::process::exit(match status {
        Ok(WaitStatus::Exited(_, code)) => code,
        _ => 1,
    })
}

pub(super) fn silence() -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    rustix::stdio::dup2_stdin(&null)?;
    rustix::stdio::dup2_stdout(&null)?;
    Ok(rustix::stdio::dup2_stderr(&null)?)
}

/// The process that the user started, which waits to hear that the daemon is up.
pub(super) struct Starter(PipeWriter);

/// Returns only in the background process.
pub(super) fn detach() -> Result<Starter, Error> {
    let (mut hear, tell) = io::pipe().doing("make", "a pipe")?;
    if let Some(child) = fork()? {
        drop(tell);
        match hear.read_exact(&mut [0]) {
            Ok(()) => std::process::exit(0),
            Err(_) => exit_like(waitpid(child, None)),
        }
    }
    setsid().doing("leave", "the terminal")?;
    Ok(Starter(tell))
}

impl Starter {
    pub(super) fn release(mut self) -> Result<(), Error> {
        Ok(silence()
            .and_then(|()| self.0.write_all(&[0]))
            .doing("leave", "the terminal")?)
    }
}
