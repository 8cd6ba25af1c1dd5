//! The order of backups, retention and replication.

mod full_btrfs;
mod linear;
