//! What the command line says about a backup.

use std::fmt::Display;
use std::fs::OpenOptions;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use hbackup_os_core::process;
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::wire::Job;
use hbackup_proto_core::{Label, Name};
use hbackup_terminal as terminal;

use super::hash_cache;
use crate::connect::ConnectOptions;
use crate::output::OutputOptions;
use crate::source::{CacheTrust, FilterOptions};

/// The largest value of `-t`.
const MOST_DAYS: f64 = 1e6;
const SECONDS_IN_A_DAY: f64 = 86_400.0;

/// The options that the original's command line, `backup` and `watch` share.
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
    rehash: bool,
    /// Take a file for unchanged if its size and mtime are, whatever its inode and ctime
    #[arg(long)]
    pub(crate) ignore_inode: bool,
    /// Record the backup even if it is empty
    #[arg(long)]
    pub(crate) allow_empty: bool,
    /// The host to record [default: this machine's name]
    #[arg(long)]
    host: Option<Label>,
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

impl BackupOptions {
    /// What the server is told of a backup with this NAME. `source` says for the record where it is
    /// from.
    pub(crate) fn job(&self, name: Name, source: Vec<u8>) -> Job {
        Job {
            name,
            host: self.host.clone().unwrap_or_else(process::host),
            source,
        }
    }

    /// The time before which `-t` leaves entries out, in seconds since 1970, counted back from now.
    /// `None` if there is no limit, which is also what `-t 0` means to the original.
    pub(crate) fn since(&self) -> Option<i64> {
        let days = self.days.filter(|&days| days > 0.0)?;
        let age = (days * SECONDS_IN_A_DAY) as i64;
        Some(jiff::Timestamp::now().as_second() - age)
    }

    /// How far the stat cache is to be trusted. With `-m`, this reads that file.
    pub(crate) fn trust(&self) -> CacheTrust {
        if self.rehash || self.hash_cache.as_deref().is_some_and(hash_cache::is_empty) {
            CacheTrust::Nothing
        } else if self.ignore_inode {
            CacheTrust::SizeAndTime
        } else {
            CacheTrust::Stamp
        }
    }

    /// Is called after a backup, so that an empty `-m` file makes only that one read every file.
    pub(super) fn note_rehash_done(&self) {
        if let Some(file) = &self.hash_cache {
            hash_cache::fill_if_empty(file);
        }
    }

    /// The options for the later backups of a watch, since every file needs reading again only
    /// once.
    pub(crate) fn without_rehash(&self) -> BackupOptions {
        BackupOptions {
            rehash: false,
            hash_cache: None,
            ..self.clone()
        }
    }

    /// Appends an error to the `-e` log, if there is one. If that fails, it only warns.
    pub(crate) fn log(&self, error: impl Display) {
        let Some(log) = &self.error_log else {
            return;
        };
        let time = show::time(jiff::Timestamp::now());
        let line = format!("{time} {}\n", Text(error.to_string().as_bytes()));
        if let Err(cause) = append(log, &line) {
            let failure = hbackup_os_core::Error::new("write to", Text::path(log), cause);
            terminal::warn(failure);
        }
    }

    /// Warns if `-e` names a glob or a directory. Other programs exclude with `-e`, and here that
    /// would quietly name a log.
    pub(super) fn warn_of_misused_log(&self, source: &Path) {
        let Some(log) = &self.error_log else {
            return;
        };
        let name = log.as_os_str().as_bytes();
        let has_wildcard = name.iter().any(|byte| b"*?[".contains(byte));
        let is_directory = log.is_dir() || source.join(log).is_dir();
        if has_wildcard || is_directory {
            let log = Text::path(log);
            terminal::warn(format_args!(
                "warning: -e {log} names the log of errors, and leaves nothing out; for that, \
                 write --exclude '{log}'"
            ));
        }
    }
}

fn append(path: &Path, line: &str) -> io::Result<()> {
    let mut file = OpenOptions::new().append(true).create(true).open(path)?;
    file.write_all(line.as_bytes())
}

#[derive(Debug, thiserror::Error)]
#[error("give a number of days")]
struct InvalidDays;

fn parse_days(text: &str) -> Result<f64, InvalidDays> {
    match text.parse() {
        Ok(days) if (0.0..=MOST_DAYS).contains(&days) => Ok(days),
        _ => Err(InvalidDays),
    }
}
