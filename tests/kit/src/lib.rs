//! What the end-to-end tests share: a sandbox that runs the real binaries, a daemon, a proxy, a
//! text client, a terminal, and trees to compare. None of it uses hbackup's own code.

// A test fails by panicking, and tells its story in one piece.
#![allow(clippy::unwrap_used, clippy::too_many_lines)]
#![allow(
    clippy::disallowed_methods,
    clippy::disallowed_names,
    clippy::needless_for_each
)]

mod daemon;
mod http;
mod ledger;
mod mapping;
mod process;
mod proxy;
pub mod restless;
mod sandbox;
pub mod store;
mod terminal;
mod text;
pub mod tree;

use std::time::{Duration, Instant};

pub use daemon::{CONFIG, Daemon};
pub use http::{Answer, Http};
pub use ledger::Ledger;
pub use mapping::Mapping;
pub use process::{Ran, Running};
pub use proxy::{Mischief, Proxy};
pub use sandbox::Sandbox;
pub use terminal::Terminal;
pub use text::TextClient;

/// Only a test that is going to fail waits this long.
pub const PATIENCE: Duration = Duration::from_secs(180);

#[track_caller]
pub fn wait_for(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(3));
    }
}

/// How often a random test goes round: `long` if `HBACKUP_LONG` is set.
pub fn rounds(short: u64, long: u64) -> u64 {
    if std::env::var_os("HBACKUP_LONG").is_some() {
        long
    } else {
        short
    }
}

/// Incompressible bytes.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn md5(bytes: &[u8]) -> String {
    faster_hex::hex_string(&<md5::Md5 as md5::Digest>::digest(bytes))
}

pub fn sha256(bytes: &[u8]) -> String {
    faster_hex::hex_string(&<sha2::Sha256 as sha2::Digest>::digest(bytes))
}
