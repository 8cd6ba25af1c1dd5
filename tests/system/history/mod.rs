//! The order of backups, retention and replication.
