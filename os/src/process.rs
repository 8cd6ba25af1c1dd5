//! Where this process keeps its own files, and what it knows of its machine.

use std::fs::DirBuilder;
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use hbackup_proto::{Label, Sha256};
use nix::unistd::{Uid, User};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::Dir;

fn variable(name: &str) -> Option<PathBuf> {
    std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute())
}

/// `$HOME`, or under cron's bare environment the user database's answer.
fn home() -> io::Result<PathBuf> {
    let listed = || User::from_uid(Uid::effective()).ok().flatten().map(|user| user.dir);
    variable("HOME")
        .or_else(listed)
        .ok_or_else(|| io::Error::other("there is no home directory; set HOME"))
}

/// For what can be lost at no cost but time.
pub fn cache_dir() -> io::Result<PathBuf> {
    let base =
        variable("XDG_CACHE_HOME").map_or_else(|| Ok::<_, io::Error>(home()?.join(".cache")), Ok);
    Ok(base?.join("hbackup"))
}

/// For keys, and the stores that have been seen.
pub fn state_dir() -> io::Result<PathBuf> {
    let default = || Ok::<_, io::Error>(home()?.join(".local/state"));
    Ok(variable("XDG_STATE_HOME").map_or_else(default, Ok)?.join("hbackup"))
}

/// Opens one of those directories, making it, closed to other users, if it is missing.
pub fn open_private(path: &Path) -> io::Result<Dir> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    Dir::open(path)
}

/// This machine's name.
pub fn host() -> Label {
    let name = nix::unistd::gethostname().ok().and_then(|name| name.to_str()?.parse().ok());
    name.unwrap_or_else(|| "localhost".parse().expect("it is a valid name"))
}

/// The same for two processes only if device numbers mean the same to both.
pub fn boot_digest() -> Sha256 {
    Sha256::of(&std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default())
}

/// The first thing that each command does. `name` starts its messages.
pub fn prepare(name: &'static str) {
    crate::terminal::name_program(name);
    crate::unwrapped::tune_allocator(crate::pipeline::cores());
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).ok();
}

/// How many files this process may have open.
pub fn file_limit() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}
