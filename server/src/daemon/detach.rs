//! Goes into the background, in such a way that an error of the start still reaches the terminal
//! and the exit code.
//!
//! The process that the user started forks, and waits on a pipe. The daemon writes a byte to that
//! once it is up. If the pipe closes instead, the daemon has failed, and its exit code is passed
//! on.

use std::fs::File;
use std::io::{self, PipeWriter, Read, Write};

use hbackup_os_core::Context;
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, setsid};

use crate::Error;

/// The pipe to the process that the user started, which waits to hear that the daemon is up.
pub(super) struct WaitingStarter {
    pipe: PipeWriter,
}

/// Forks, and returns only in the background process.
pub(super) fn detach() -> Result<WaitingStarter, Error> {
    let (mut reader, writer) = io::pipe().doing("make", "a pipe")?;
    if let ForkResult::Parent { child } = fork()? {
        drop(writer);
        match reader.read_exact(&mut [0]) {
            Ok(()) => std::process::exit(0),
            Err(_) => exit_like(waitpid(child, None)),
        }
    }
    setsid().doing("leave", "the terminal")?;
    Ok(WaitingStarter { pipe: writer })
}

impl WaitingStarter {
    /// Lets go of the terminal, and lets the starter exit with 0.
    pub(super) fn release(mut self) -> Result<(), Error> {
        redirect_stdio_to_null().doing("leave", "the terminal")?;
        self.pipe.write_all(&[0]).doing("leave", "the terminal")?;
        Ok(())
    }
}

/// It must be called before any thread has been started.
#[allow(unsafe_code)]
pub(super) fn fork() -> Result<ForkResult, Error> {
    // SAFETY: this is called only during start-up, when the process has a single thread.
    let forked = unsafe { nix::unistd::fork() };
    Ok(forked.doing("start", "a process")?)
}

/// Ends this process with the exit code of its child, or with 1 if that has none.
pub(super) fn exit_like(child_status: nix::Result<WaitStatus>) -> ! {
    let code = match child_status {
        Ok(WaitStatus::Exited(_, code)) => code,
        _ => 1,
    };
    std::process::exit(code)
}

pub(super) fn redirect_stdio_to_null() -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    rustix::stdio::dup2_stdin(&null)?;
    rustix::stdio::dup2_stdout(&null)?;
    rustix::stdio::dup2_stderr(&null)?;
    Ok(())
}
