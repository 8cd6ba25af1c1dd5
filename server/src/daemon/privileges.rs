//! Drops root for good. A small parent process keeps it, to do one thing: read the configuration
//! files that were named at the start. So those can be closed to the daemon's user, and still be
//! read at every login. Neither process outlives the other.
//!
//! The two talk over a socket. A request is a file's index, in four bytes. The answer is `TEXT` or
//! `FAILURE`, a length in four bytes, and the file's text or the reason why it cannot be read.

use std::ffi::CString;
use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use hbackup_os_core::Context;
use hbackup_proto_core::{show, user_text};
use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{self, ForkResult, Pid, Uid, User};

use super::detach;
use crate::Error;
use crate::config::LiveSettings;

// The first byte of an answer.
const FAILURE: u8 = 0;
const TEXT: u8 = 1;

#[derive(Debug, thiserror::Error)]
enum UserOptionError {
    #[error("-u {0}: there is no such user")]
    Unknown(String),
    #[error("-u {0}: only root can become another user")]
    NotRoot(String),
}

impl From<UserOptionError> for Error {
    fn from(error: UserOptionError) -> Error {
        Error::Usage(error.to_string())
    }
}

/// The user to become, by name or number. It is `None` if this process already is that user.
pub(super) fn find_user(name: &str) -> Result<Option<User>, Error> {
    let Some(user) = look_up(name) else {
        return Err(UserOptionError::Unknown(name.to_owned()).into());
    };
    if user.uid == Uid::effective() {
        return Ok(None);
    }
    if !Uid::effective().is_root() {
        return Err(UserOptionError::NotRoot(name.to_owned()).into());
    }
    Ok(Some(user))
}

fn look_up(name: &str) -> Option<User> {
    if let Ok(Some(user)) = User::from_name(name) {
        return Some(user);
    }
    let uid = Uid::from_raw(name.parse().ok()?);
    User::from_uid(uid).ok()?
}

/// Forks, and returns only in the child. That is `user`, and `config` reads its files through the
/// parent. The parent drops `handles`, and the child gets them back.
///
/// The signals are left blocked, so that none is lost before the daemon listens for it. The daemon
/// must then call `unblock_signals`.
pub(super) fn drop_root<T>(user: &User, config: &LiveSettings, handles: T) -> Result<T, Error> {
    let (mut child_socket, parent_socket) = UnixStream::pair().doing("make", "a socket")?;
    handled_signals()
        .thread_block()
        .doing("listen for", "signals")?;
    let parent = Pid::this();
    if let ForkResult::Parent { child } = detach::fork()? {
        drop(child_socket);
        drop(handles);
        run_parent(config.paths().to_vec(), parent_socket, child);
    }

    drop(parent_socket);
    become_user(user).doing("become the user", &user.name)?;
    // A change of user clears this setting, so it comes after that.
    prctl::set_pdeathsig(Signal::SIGKILL).doing("watch", "the parent process")?;
    // The parent may have died before the setting was made.
    if Pid::parent() != parent {
        std::process::exit(1);
    }
    config.read_with(Box::new(move |index| {
        request_file(&mut child_socket, index)
    }));
    Ok(handles)
}

/// It does nothing unless `drop_root` has blocked them.
pub(super) fn unblock_signals() -> Result<(), Error> {
    handled_signals()
        .thread_unblock()
        .doing("listen for", "signals")?;
    Ok(())
}

fn handled_signals() -> SigSet {
    SigSet::from_iter([
        Signal::SIGTERM,
        Signal::SIGINT,
        Signal::SIGHUP,
        Signal::SIGCHLD,
    ])
}

/// Takes on the user and its groups, and makes sure that there is no way back.
fn become_user(user: &User) -> io::Result<()> {
    unistd::initgroups(&CString::new(user.name.as_str())?, user.gid)?;
    unistd::setresgid(user.gid, user.gid, user.gid)?;
    unistd::setresuid(user.uid, user.uid, user.uid)?;
    if unistd::setuid(Uid::from_raw(0)).is_ok() {
        return Err(io::Error::other("root could be regained"));
    }
    prctl::set_no_new_privs()?;
    Ok(())
}

/// Reads files for the child, passes a signal to stop on to it, and exits when and as it does.
fn run_parent(files: Vec<PathBuf>, mut socket: UnixStream, child: Pid) -> ! {
    detach::redirect_stdio_to_null().ok();
    std::thread::spawn(move || while answer_request(&files, &mut socket).is_ok() {});
    loop {
        if let Ok(signal @ (Signal::SIGTERM | Signal::SIGINT)) = handled_signals().wait() {
            kill(child, signal).ok();
        }
        match waitpid(child, Some(WaitPidFlag::WNOHANG)) {
            Ok(WaitStatus::StillAlive) => {}
            ended => detach::exit_like(ended),
        }
    }
}

/// The parent's side of one request.
fn answer_request(files: &[PathBuf], socket: &mut UnixStream) -> io::Result<()> {
    let mut index = [0; 4];
    socket.read_exact(&mut index)?;
    let Some(file) = files.get(u32::from_le_bytes(index) as usize) else {
        return Err(io::ErrorKind::InvalidInput.into());
    };
    match user_text::read(file) {
        Ok(text) => send_answer(socket, TEXT, &text),
        Err(error) => send_answer(socket, FAILURE, show::cause(&error).as_bytes()),
    }
}

fn send_answer(socket: &mut UnixStream, kind: u8, bytes: &[u8]) -> io::Result<()> {
    let mut answer = vec![kind];
    answer.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
    answer.extend_from_slice(bytes);
    socket.write_all(&answer)
}

/// The child's side of one request.
fn request_file(socket: &mut UnixStream, index: usize) -> io::Result<Vec<u8>> {
    socket.write_all(&(index as u32).to_le_bytes())?;
    let mut header = [0; 5];
    socket.read_exact(&mut header)?;
    let [kind, length @ ..] = header;
    let mut bytes = vec![0; u32::from_le_bytes(length) as usize];
    socket.read_exact(&mut bytes)?;
    if kind != TEXT {
        return Err(io::Error::other(String::from_utf8_lossy(&bytes)));
    }
    Ok(bytes)
}
