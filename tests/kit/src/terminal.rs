//! A command on a pseudo-terminal of its own, where the test is the user.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use nix::fcntl::OFlag;
use nix::pty::{grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::signal::{SigHandler, Signal, signal};
use nix::sys::termios::{LocalFlags, tcgetattr};

use crate::process::code_of;
use crate::{Sandbox, wait_for};

pub struct Terminal {
    child: Child,
    keyboard: File,
    screen: Arc<Mutex<Vec<u8>>>,
    reader: JoinHandle<()>,
}

/// Lets SIGINT reach the command even if the tests run in the background, where it is ignored. With
/// `controlled`, its standard input becomes its controlling terminal.
#[allow(unsafe_code)]
pub(crate) fn put_in_foreground(command: &mut Command, controlled: bool) {
    let prepare = move || {
        // SAFETY: the default action is no function that could be called wrongly.
        unsafe { signal(Signal::SIGINT, SigHandler::SigDfl) }?;
        if controlled {
            rustix::process::setsid()?;
            // SAFETY: standard input has just been opened for the child.
            rustix::process::ioctl_tiocsctty(unsafe { BorrowedFd::borrow_raw(0) })?;
        }
        Ok(())
    };
    // SAFETY: `prepare` only makes system calls, which is allowed between fork and exec.
    unsafe { command.pre_exec(prepare) };
}

impl Sandbox {
    pub fn on_terminal(&self, line: &str) -> Terminal {
        // Both ends close on exec from the start, or another test's child could keep one open.
        let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
        let name = grantpt(&master)
            .and_then(|()| unlockpt(&master))
            .and_then(|()| ptsname_r(&master));
        let mut options = File::options();
        options
            .read(true)
            .write(true)
            .custom_flags(OFlag::O_NOCTTY.bits());
        let slave = options.open(name.unwrap()).unwrap();
        let (mut command, end) = (self.command(line), || slave.try_clone().unwrap());
        put_in_foreground(&mut command, true);
        let child = command
            .stdin(end())
            .stdout(end())
            .stderr(end())
            .spawn()
            .unwrap();
        let (keyboard, screen) = (
            File::from(OwnedFd::from(master)),
            Arc::<Mutex<Vec<u8>>>::default(),
        );
        let (mut output, written) = (keyboard.try_clone().unwrap(), screen.clone());
        let reader = thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(len @ 1..) = output.read(&mut buffer) {
                written.lock().unwrap().extend(&buffer[..len]);
            }
        });
        Terminal {
            child,
            keyboard,
            screen,
            reader,
        }
    }
}

impl Terminal {
    /// All that has been written so far.
    pub fn screen(&self) -> String {
        String::from_utf8_lossy(&self.screen.lock().unwrap()).into_owned()
    }

    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        wait_for(&format!("{text:?} on the terminal"), || {
            self.screen().contains(text)
        });
    }

    pub fn type_in(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    pub fn echoes(&self) -> bool {
        tcgetattr(&self.keyboard)
            .unwrap()
            .local_flags
            .contains(LocalFlags::ECHO)
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Returns the exit code, once the screen has all of the output.
    #[track_caller]
    pub fn wait(&mut self) -> i32 {
        wait_for("the command to end", || {
            self.has_ended() && self.reader.is_finished()
        });
        code_of(self.child.wait().unwrap())
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}
