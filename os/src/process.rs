//! Where this process keeps its own files, and what it knows of its machine.

mod home;
mod inherit;

use hbackup_proto::{Label, Sha256, Status};
use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

pub use self::home::{
    cache_dir, open_private, passed_over_cache_dir, passed_over_state_dir, state_dir,
};
pub use self::inherit::{Inherit, open_state};

use crate::{descriptors, terminal};

/// With fewer descriptors, Tokio may panic while it sets up its runtime.
const LEAST_FILES: u64 = 12;

/// This machine's name.
pub fn host() -> Label {
    let name = nix::unistd::gethostname()
        .ok()
        .and_then(|name| name.to_str()?.parse().ok());
    name.unwrap_or_else(|| "localhost".parse().expect("it is a valid name"))
}

/// The same for two processes only if device numbers mean the same to both.
pub fn boot_digest() -> Sha256 {
    Sha256::of(&std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default())
}

/// The first thing that each command does. `name` starts its messages. It ends the process if that
/// may open too few files to do anything.
pub fn prepare(name: &'static str) {
    terminal::name_program(name);
    crate::unwrapped::tune_allocator(crate::pipeline::cores());
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(
        Resource::Nofile,
        Rlimit {
            current: maximum,
            maximum,
        },
    )
    .ok();
    if file_limit() < LEAST_FILES {
        let advice = descriptors::advice(&Errno::MFILE.into()).unwrap_or_default();
        terminal::warn(format_args!("cannot start: {advice}"));
        std::process::exit(Status::Failed as i32);
    }
}

/// How many files this process may have open.
pub fn file_limit() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}
