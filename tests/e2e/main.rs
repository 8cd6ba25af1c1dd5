//! End-to-end tests through the real binaries. They need no root and no other program.

mod crashes;
mod daemon;
mod damage;
mod hostile;
mod hsync;
mod interruptions;
mod model;
mod original;
mod pruning;
mod reading;
mod replication;
mod restoring;
mod round_trip;
mod sources;
