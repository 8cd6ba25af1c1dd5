//! The order of backups, retention and replication.

mod copying;
mod model;
mod order;
mod records;
mod removal;
mod retention;
mod rules;
