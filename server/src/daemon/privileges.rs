//! Drops root for good. A small parent process keeps it, to do one thing: read the configuration
//! files that were named at the start. Neither process outlives the other.

use std::ffi::CString;
use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use hbackup_os_core::Context;
use hbackup_proto_core::{show, user_text};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{self, Pid, Uid, User};

use super::detach;
use crate::Error;
use crate::config::ReadFile;

/// The user to become; `None` if this process already is that user.
pub(super) fn find_user(name: &str) -> Result<Option<User>, Error> {
    let by_number = || User::from_uid(Uid::from_raw(name.parse().ok()?)).ok()?;
    match User::from_name(name).ok().flatten().or_else(by_number) {
        None => Err(Error::Usage(format!("-u {name}: there is no such user"))),
        Some(user) if user.uid == Uid::effective() => Ok(None),
        Some(_) if !Uid::effective().is_root() => Err(Error::Usage(format!(
            "-u {name}: only root can become another user"
        ))),
        user => Ok(user),
    }
}

fn watched() -> SigSet {
    [
        Signal::SIGTERM,
        Signal::SIGINT,
        Signal::SIGHUP,
        Signal::SIGCHLD,
    ]
    .into_iter()
    .collect()
}

/// `split` leaves the signals blocked, so that none is lost before the daemon listens for it.
pub(super) fn unblock_signals() -> Result<(), Error> {
    Ok(watched().thread_unblock().doing("listen for", "signals")?)
}

/// Returns only in the child, which is `user`, with a way to read `files` as root. The parent drops
/// `childs`.
pub(super) fn split<T>(files: &[PathBuf], user: &User, childs: T) -> Result<(ReadFile, T), Error> {
    let (mut ours, parents) = UnixStream::pair().doing("make", "a socket")?;
    watched().thread_block().doing("listen for", "signals")?;
    let parent = Pid::this();
    if let Some(child) = detach::fork()? {
        drop((ours, childs));
        keep(files.to_vec(), parents, child);
    }
    drop(parents);
    become_user(user).doing("become the user", &user.name)?;
    // A change of user clears this setting, so it comes after.
    nix::sys::prctl::set_pdeathsig(Signal::SIGKILL).doing("watch", "the parent process")?;
    if Pid::parent() != parent {
        std::process::exit(1);
    }
    Ok((Box::new(move |index| ask(&mut ours, index)), childs))
}

fn become_user(user: &User) -> io::Result<()> {
    unistd::initgroups(&CString::new(&*user.name)?, user.gid)?;
    unistd::setresgid(user.gid, user.gid, user.gid)?;
    unistd::setresuid(user.uid, user.uid, user.uid)?;
    match unistd::setuid(Uid::from_raw(0)) {
        Ok(()) => Err(io::Error::other("root could be regained")),
        Err(_) => Ok(nix::sys::prctl::set_no_new_privs()?),
    }
}

fn keep(files: Vec<PathBuf>, mut socket: UnixStream, child: Pid) -> ! {
    detach::silence().ok();
    std::thread::spawn(move || while answer(&files, &mut socket).is_ok() {});
    loop {
        if let Ok(signal @ (Signal::SIGTERM | Signal::SIGINT)) = watched().wait() {
            kill(child, signal).ok();
        }
        match waitpid(child, Some(WaitPidFlag::WNOHANG)) {
            Ok(WaitStatus::StillAlive) => {}
            ended => detach::exit_like(ended),
        }
    }
}

/// A request is a file's index. The answer is a flag, a length, and the text or the error.
fn answer(files: &[PathBuf], socket: &mut UnixStream) -> io::Result<()> {
    let mut index = [0; 4];
    socket.read_exact(&mut index)?;
    let file = files
        .get(u32::from_le_bytes(index) as usize)
        .ok_or(io::ErrorKind::InvalidInput)?;
    let (ok, bytes) = user_text::read(file).map_or_else(
        |error| (0, show::cause(&error).into_bytes()),
        |text| (1, text),
    );
    socket.write_all(&[&[ok][..], &(bytes.len() as u32).to_le_bytes(), &bytes].concat())
}

fn ask(socket: &mut UnixStream, index: usize) -> io::Result<Vec<u8>> {
    socket.write_all(&(index as u32).to_le_bytes())?;
    let mut header = [0; 5];
    socket.read_exact(&mut header)?;
    let [ok, len @ ..] = header;
    let mut bytes = vec![0; u32::from_le_bytes(len) as usize];
    socket.read_exact(&mut bytes)?;
    if ok == 1 {
        Ok(bytes)
    } else {
        Err(io::Error::other(String::from_utf8_lossy(&bytes)))
    }
}
