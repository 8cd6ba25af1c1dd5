//! Where this process keeps its own files, and what it knows of its machine.

mod home;
mod inherit;

use hbackup_proto_core::{Label, Sha256};

pub use self::home::{
    cache_dir, open_private, passed_over_cache_dir, passed_over_state_dir, state_dir,
};
pub use self::inherit::{Inherit, open_state};
pub use crate::descriptors::file_limit;
use crate::{descriptors, ffi, pipeline};

/// This machine's name, or `localhost` if it has none that is a valid label.
pub fn host() -> Label {
    match host_name() {
        Some(name) => name,
        None => "localhost".parse().expect("it is a valid name"),
    }
}

fn host_name() -> Option<Label> {
    let name = nix::unistd::gethostname().ok()?;
    name.to_str()?.parse().ok()
}

/// A digest of the id that the kernel drew when it booted. Device numbers mean the same to two
/// processes only if they agree on this.
pub fn boot_digest() -> Sha256 {
    let boot_id = std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    Sha256::of(&boot_id)
}

/// Tunes the allocator, and raises the limit on open files as far as it goes. It must be called
/// before any thread is started.
#[doc(hidden)]
pub fn raise_limits() {
    ffi::tune_allocator(pipeline::cores());
    descriptors::raise_file_limit();
}
