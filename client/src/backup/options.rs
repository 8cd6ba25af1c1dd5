//! What the command line says about a backup.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use hbackup_os_core::process;
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Job;
use hbackup_proto_core::{Label, Name};
use hbackup_terminal as terminal;

use crate::connect::ConnectOptions;
use crate::output::OutputOptions;
use crate::source::{CacheTrust, FilterOptions};

/// The options that the first form, `backup` and `watch` share.
#[derive(Clone, clap::Args)]
pub(crate) struct BackupOptions {
    /// Append each error to LOG
    #[arg(short = 'e', value_name = "LOG")]
    pub(crate) error_log: Option<PathBuf>,
    /// Back up only what was modified in the last DAYS days
    #[arg(short = 't', value_name = "DAYS", value_parser = parse_days)]
    pub(crate) days: Option<f64>,
    /// The original's hash cache: it is never trusted, and an empty one means --rehash
    #[arg(short = 'm', value_name = "CACHE")]
    pub(crate) hash_cache: Option<PathBuf>,
    /// Read every file, whatever the cache says
    #[arg(long)]
    pub(super) rehash: bool,
    /// Take a file for unchanged if its size and mtime are, whatever its inode and ctime
    #[arg(long)]
    pub(crate) ignore_inode: bool,
    /// Record the backup even if it is empty
    #[arg(long)]
    pub(crate) allow_empty: bool,
    /// The host to record [default: this machine's name]
    #[arg(long)]
    pub(super) host: Option<Label>,
    /// Show what is in and what is out, but send nothing
    #[arg(short = 'n', long)]
    pub(crate) dry_run: bool,
    #[command(flatten)]
    pub(crate) output: OutputOptions,
    #[command(flatten)]
    pub(crate) filter: FilterOptions,
    #[command(flatten)]
    pub(crate) connect: ConnectOptions,
}

fn parse_days(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|days| (0.0..=1e6).contains(days))
        .ok_or("give a number of days")
}

impl BackupOptions {
    pub(crate) fn job(&self, name: Name, source: Vec<u8>) -> Job {
        Job {
            name,
            host: self.host.clone().unwrap_or_else(process::host),
            source,
        }
    }

    /// Other programs exclude with `-e`, and here that would quietly name a log.
    pub(super) fn warn_of_misused_log(&self, source: &Path) {
        let Some(log) = &self.error_log else { return };
        let has_wildcard = log
            .as_os_str()
            .as_bytes()
            .iter()
            .any(|byte| b"*?[".contains(byte));
        let is_folder = log.is_dir() || source.join(log).is_dir();
        if has_wildcard || is_folder {
            let log = Text::path(log);
            terminal::warn(format_args!(
                "warning: -e {log} names the log of errors, and leaves nothing out; for that, \
                 write --exclude '{log}'"
            ));
        }
    }

    /// The time before which `-t` leaves entries out. To the original, `-t 0` means no limit.
    pub(crate) fn since(&self) -> Option<i64> {
        let age = self
            .days
            .filter(|&days| days > 0.0)
            .map(|days| (days * 86_400.0) as i64);
        age.map(|age| jiff::Timestamp::now().as_second() - age)
    }

    pub(crate) fn trust(&self) -> CacheTrust {
        match self {
            _ if self.rehash
                || self
                    .hash_cache
                    .as_deref()
                    .is_some_and(super::hash_cache::hash_cache_is_empty) =>
            {
                CacheTrust::Nothing
            }
            _ if self.ignore_inode => CacheTrust::SizeAndTime,
            _ => CacheTrust::Stamp,
        }
    }
}
