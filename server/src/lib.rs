//! The hbackup daemon, and the commands that run on a store's own directory.

mod access;
mod cli;
mod commands;
mod config;
mod daemon;
mod error;
mod http;
mod known_stores;
mod metrics;
mod native;
mod open_store;
mod prune;
mod text;
mod urlencoded;

pub use cli::{command, main};
pub use native::serve_directory;

use error::Error;

/// The parsers that face the network and the configuration, for the fuzz targets.
#[cfg(fuzzing)]
pub mod fuzzing {
    pub fn text_request(line: &[u8]) {
        drop(crate::text::Request::parse(line));
    }

    pub fn configuration(name: &str, text: Vec<u8>) {
        let path = name.into();
        let file = crate::config::ConfigFile { path, text };
        crate::config::DaemonSettings::parse(&[file]).ok();
    }
}
