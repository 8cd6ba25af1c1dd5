//! Where this process keeps its own files, and what it knows of its machine.

mod home;
mod inherit;

use hbackup_proto_core::{Label, Sha256};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

pub use self::home::{
    cache_dir, open_private, passed_over_cache_dir, passed_over_state_dir, state_dir,
};
pub use self::inherit::{Inherit, open_state};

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

/// Tunes the allocator, and raises the limit on open files as far as it goes. It must be called
/// before any thread is started.
#[doc(hidden)]
pub fn raise_limits() {
    crate::ffi::tune_allocator(crate::pipeline::cores());
    let maximum = getrlimit(Resource::Nofile).maximum;
    let raised = Rlimit {
        current: maximum,
        maximum,
    };
    setrlimit(Resource::Nofile, raised).ok();
}

/// How many files this process may have open.
pub fn file_limit() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}
