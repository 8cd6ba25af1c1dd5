//! The `hbackup` command. It knows no store's layout: a store's directory is reached through a
//! server in this process, by the same protocol as a daemon or an SSH host.
//!
//! `cli` hands each command to its module: `backup`, `restore`, `replicate`, `watch`, `sync`, or
//! `report` for those that only print. All of them reach a store through `connect`. Those that back
//! up read their files through `source`, and those that read a backup do so through `opened`.

mod backup;
mod cache;
mod cli;
mod compat;
mod connect;
mod error;
mod job_lock;
mod legacy;
mod opened;
mod operands;
mod output;
mod password;
mod remote;
mod replicate;
mod report;
mod restore;
mod source;
mod sync;
mod watch;

pub use cli::{command, main};
#[allow(deprecated)]
pub use compat::{hsync_command, hsync_main};
pub use connect::LocalServer;
#[doc(hidden)]
pub use {cli::main_with_bypass, connect::BypassServer};

use error::Error;

type Result<T> = std::result::Result<T, Error>;
