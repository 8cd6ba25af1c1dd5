//! The hbackup daemon, and the commands that run on a store's own directory.
//!
//! Each layer uses only those below it:
//!
//! 1. `cli` reads the command line.
//! 2. `daemon` starts up and accepts connections, and `commands` sets stores and users up.
//! 3. `native`, `text`, `http` and `metrics` are the front ends. Each speaks one protocol.
//! 4. `service`, `counters` and `content_size` hold what the front ends share.
//! 5. `config` reads the settings, and `prune` removes backups.
//! 6. `access`, `known_stores` and `open_store` open a store, and hand out what a login may use.

mod access;
mod cli;
mod commands;
mod config;
mod content_size;
mod counters;
mod daemon;
mod error;
mod http;
mod known_stores;
mod metrics;
mod native;
mod open_store;
mod prune;
mod service;
mod text;
mod urlencoded;

pub use cli::{command, main};
pub use native::serve_directory;
#[doc(hidden)]
pub use native::serve_directory_with;

use error::Error;

/// The parsers that face the network and the configuration, for the fuzz targets.
#[cfg(fuzzing)]
pub mod fuzzing {
    use crate::config::{ConfigFile, DaemonSettings};
    use crate::text::TextRequest;

    pub fn text_request(line: &[u8]) {
        TextRequest::parse(line);
    }

    pub fn configuration(name: &str, text: Vec<u8>) {
        let path = name.into();
        DaemonSettings::parse(&[ConfigFile { path, text }]).ok();
    }
}
