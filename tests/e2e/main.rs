//! End-to-end tests through the real binaries. They need no root and no other program.

// A test fails by panicking, and tells its story in one piece.
#![allow(clippy::unwrap_used, clippy::too_many_lines)]
#![allow(
    clippy::disallowed_methods,
    clippy::disallowed_names,
    clippy::needless_for_each
)]

mod commands;
mod crashes;
mod daemon;
mod damage;
mod frozen;
mod history;
mod hostile;
mod hsync;
mod http;
mod interruptions;
mod messages;
mod messy_sources;
mod model;
mod monitoring;
mod one_pass;
mod original;
mod promises;
mod pruning;
mod reading;
mod replication;
mod restoring;
mod round_trip;
mod sources;
mod stores;
mod sync;
mod sync_prompts;
mod sync_random;
mod sync_safety;
mod targets;
mod watch;
