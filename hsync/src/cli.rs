//! The command line of `hsync`. Every option but `-v` is a way to set a property.

mod dashes;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use clap::{ArgAction, CommandFactory, Parser, ValueEnum};
use hbackup_os_core::Context;
use hbackup_proto_core::show::Text;
use hbackup_terminal as terminal;

use crate::error::{Result, UsageError};
use crate::properties::Properties;
use crate::settings::{self, Verbosity};

const AFTER_HELP: &str = "\
Long options take one dash or two: -url and --url are the same.

clone saves its options in .hsync.properties, which pull and info look for in DIR and above it. \
A password that is not to be saved comes from -password-file, HSYNC_PASSWORD or a prompt.

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 some entries skipped, 5 already running.

Examples:
  hsync --url https://example.org/hsync.php -r handbook clone
  hsync -d pull handbook
  hsync info handbook";

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum HsyncCommand {
    Clone,
    Pull,
    Info,
}

/// Keeps a folder like a repository on an hsync server
#[derive(Parser)]
#[command(name = "hsync", version, after_help = AFTER_HELP, args_override_self = true)]
pub(crate) struct Cli {
    /// clone makes DIR/REPOSITORY and pulls; pull fetches what differs, in a subdirectory of a
    /// clone only that part; info describes the repository
    #[arg(value_name = "COMMAND", hide_possible_values = true)]
    pub(crate) action: HsyncCommand,
    /// The folder to work in
    #[arg(default_value = ".")]
    pub(crate) dir: PathBuf,
    /// The server, such as https://example.org/hsync.php
    #[arg(long)]
    url: Option<String>,
    /// The repository on that server
    #[arg(short, long)]
    repository: Option<String>,
    /// Log in as USER
    #[arg(short, long)]
    user: Option<String>,
    /// That user's password
    #[arg(short, long, allow_hyphen_values = true)]
    password: Option<String>,
    /// Read the password from FILE
    #[arg(long, value_name = "FILE", conflicts_with = "password")]
    password_file: Option<PathBuf>,
    /// Delete what the server lacks, except names that start with a dot
    #[arg(short, long)]
    delete: bool,
    /// Do not compare modification times
    #[arg(long)]
    notmodified: bool,
    /// Do not compare sizes
    #[arg(long)]
    notsize: bool,
    /// Pull every file
    #[arg(long)]
    overwrite: bool,
    /// Give files the server's permissions
    #[arg(long, alias = "perm")]
    perms: bool,
    /// Any of ExtCheckModified, ExtCheckSize, ExtUnixPerms and ExtUpdateModifyDate, with commas
    #[arg(long, value_name = "LIST")]
    extensions: Option<String>,
    /// Set a property; without a value, to true
    #[arg(short = 'x', value_name = "KEY[=VALUE]")]
    property: Vec<String>,
    /// Accept only an https server with this key, as hbackup-server logs it
    #[arg(long, value_name = "SHA256", conflicts_with = "ca")]
    fingerprint: Vec<String>,
    /// Accept only an https server whose certificate an authority in this PEM file has signed
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Download this many files at a time [default: 8]
    #[arg(short, long, value_name = "N")]
    jobs: Option<String>,
    /// Give up on a server that has been silent for this long [default: 5m]
    #[arg(long, value_name = "DURATION")]
    timeout: Option<String>,
    /// Say why each file is pulled; -vv also prints each request
    #[arg(short, long, action = ArgAction::Count)]
    verbose: u8,
}

impl Cli {
    /// Parses the arguments, of which the first is the program's name. It ends the process for
    /// `-help` and `-version`, and for a mistake that clap can report without quoting an argument.
    pub(crate) fn read(arguments: impl Iterator<Item = OsString>) -> Result<Cli, UsageError> {
        let arguments = dashes::with_two_dashes(Cli::command(), arguments)?;
        let error = match Cli::try_parse_from(arguments) {
            Ok(cli) => return Ok(cli),
            Err(error) => error,
        };
        match error.kind() {
            // These messages repeat a stray operand, which may be a password without its `-p`.
            ErrorKind::UnknownArgument | ErrorKind::InvalidValue | ErrorKind::TooManyValues => {
                Err(UsageError::UnexpectedArgument)
            }
            _ => error.exit(),
        }
    }

    pub(crate) fn verbosity(&self) -> Verbosity {
        match self.verbose {
            0 => Verbosity::Changes,
            1 => Verbosity::Reasons,
            _ => Verbosity::Requests,
        }
    }

    /// Sets the properties that the options stand for, over those that were saved. An option that
    /// has a name of its own wins over `-x`.
    pub(crate) fn apply_to(&self, properties: &mut Properties) -> Result<()> {
        let password_file = absolute(self.password_file.as_deref())?;
        let ca = absolute(self.ca.as_deref())?;

        for assignment in &self.property {
            let (key, value) = assignment.split_once('=').unwrap_or((assignment, "true"));
            if !settings::KEYS.contains(&key) {
                let keys = settings::KEYS.join(", ");
                terminal::warn(format_args!(
                    "an -x has no effect; the properties are {keys}"
                ));
            }
            set(properties, key, value);
        }

        let values = [
            ("url", &self.url),
            ("repository", &self.repository),
            ("username", &self.user),
            ("password", &self.password),
            ("passwordfile", &password_file),
            ("extensions", &self.extensions),
            ("ca", &ca),
            ("jobs", &self.jobs),
            ("timeout", &self.timeout),
        ];
        for (key, value) in values {
            if let Some(value) = value {
                set(properties, key, value);
            }
        }
        if !self.fingerprint.is_empty() {
            set(properties, "fingerprint", &self.fingerprint.join(","));
        }

        let switches = [
            (self.delete, "delete", "true"),
            (self.notmodified, "checkmodified", "false"),
            (self.notsize, "checksize", "false"),
            (self.overwrite, "overwrite", "true"),
            (self.perms, "perms", "true"),
        ];
        for (is_given, key, value) in switches {
            if is_given {
                set(properties, key, value);
            }
        }
        Ok(())
    }
}

/// Sets a property, and removes a saved one that would compete with it.
fn set(properties: &mut Properties, key: &str, value: &str) {
    if let Some(alternative) = settings::alternative_to(key) {
        properties.remove(alternative);
    }
    properties.set(key, value);
}

/// The path of an option as the value of a property, which must mean the same from any directory.
fn absolute(path: Option<&Path>) -> Result<Option<String>> {
    let Some(path) = path else {
        return Ok(None);
    };
    let absolute = std::path::absolute(path).doing("find", Text::path(path))?;
    match absolute.into_os_string().into_string() {
        Ok(text) => Ok(Some(text)),
        Err(_) => Err(UsageError::PathNotUtf8(path.to_owned()).into()),
    }
}
