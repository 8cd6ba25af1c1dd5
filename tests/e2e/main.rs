//! End-to-end tests through the real binaries. They need no root and no other program.

mod commands;
mod crashes;
mod daemon;
mod damage;
mod frozen;
mod hostile;
mod hsync;
mod http;
mod interruptions;
mod model;
mod monitoring;
mod original;
mod promises;
mod pruning;
mod reading;
mod replication;
mod restoring;
mod round_trip;
mod sources;
mod sync;
mod sync_prompts;
mod sync_random;
mod sync_safety;
mod watch;
