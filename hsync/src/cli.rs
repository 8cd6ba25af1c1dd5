//! The command line of `hsync`. Every option but `-v` is a way to set a property.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use clap::{ArgAction, CommandFactory, Parser, ValueEnum};
use hbackup_os_core::Context;
use hbackup_proto_core::show::Text;
use hbackup_terminal as terminal;

use super::properties::Properties;
use super::settings;
use crate::{Error, Result};

const AFTER_HELP: &str = "\
Long options take one dash or two: -url and --url are the same.

clone saves its options in .hsync.properties, which pull and info look for in DIR and above it. \
A password that is not to be saved comes from -password-file, HSYNC_PASSWORD or a prompt.

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 some entries skipped, 5 already running.

Examples:
  hsync --url https://example.org/hsync.php -r handbook clone
  hsync -d pull handbook
  hsync info handbook";

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum Action {
    Clone,
    Pull,
    Info,
}

/// Keeps a folder like a repository on an hsync server
#[derive(Parser)]
#[command(name = "hsync", version, after_help = AFTER_HELP, args_override_self = true)]
pub(super) struct Cli {
    /// clone makes DIR/REPOSITORY and pulls; pull fetches what differs, in a subdirectory of a clone
    /// only that part; info describes the repository
    #[arg(value_name = "COMMAND", hide_possible_values = true)]
    pub(super) action: Action,
    /// The folder to work in
    #[arg(default_value = ".")]
    pub(super) dir: PathBuf,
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
    pub(super) verbose: u8,
}

impl Cli {
    /// No message repeats a stray operand, which may be a password that has lost its `-p`.
    pub(super) fn read(arguments: impl Iterator<Item = OsString>) -> Result<Cli> {
        Cli::try_parse_from(with_two_dashes(arguments)?).map_err(|error| match error.kind() {
            ErrorKind::UnknownArgument | ErrorKind::InvalidValue | ErrorKind::TooManyValues => {
                let usage = "usage: hsync [OPTIONS] clone|pull|info [DIR]; -help lists the options";
                Error::Usage(usage.to_owned())
            }
            _ => error.exit(),
        })
    }

    /// Sets the properties that the options stand for, over those that were saved.
    pub(super) fn apply(&self, properties: &mut Properties) -> Result<()> {
        let switch = |given: bool, value: &str| given.then(|| value.to_owned());
        let keys = (!self.fingerprint.is_empty()).then(|| self.fingerprint.join(","));
        let named = [
            ("url", self.url.clone()),
            ("repository", self.repository.clone()),
            ("username", self.user.clone()),
            ("password", self.password.clone()),
            (
                "passwordfile",
                self.password_file.as_deref().map(absolute).transpose()?,
            ),
            ("delete", switch(self.delete, "true")),
            ("checkmodified", switch(self.notmodified, "false")),
            ("checksize", switch(self.notsize, "false")),
            ("overwrite", switch(self.overwrite, "true")),
            ("perms", switch(self.perms, "true")),
            ("extensions", self.extensions.clone()),
            ("fingerprint", keys),
            ("ca", self.ca.as_deref().map(absolute).transpose()?),
            ("jobs", self.jobs.clone()),
            ("timeout", self.timeout.clone()),
        ];
        let named = named
            .iter()
            .filter_map(|(key, value)| Some((*key, value.as_deref()?)));
        let free = self
            .property
            .iter()
            .map(|pair| pair.split_once('=').unwrap_or((pair, "true")));
        for (key, value) in free.chain(named) {
            if !settings::KEYS.contains(&key) {
                let keys = settings::KEYS.join(", ");
                terminal::warn(format_args!(
                    "an -x has no effect; the properties are {keys}"
                ));
            }
            for [one, other] in settings::ALTERNATIVES {
                if key == one || key == other {
                    properties.remove(if key == one { other } else { one });
                }
            }
            properties.set(key, value);
        }
        Ok(())
    }
}

/// A path as a property, which must mean the same from any directory.
fn absolute(path: &Path) -> Result<String> {
    let whole = std::path::absolute(path).doing("find", Text::path(path))?;
    let text = whole.into_os_string().into_string();
    text.map_err(|_| Error::Usage(format!("the path of {} is not UTF-8", Text::path(path))))
}

/// Turns Java's `-url` into `--url`. Short options do not cluster, or a mistyped `-permz` would
/// pass for `-p ermz`.
fn with_two_dashes(mut arguments: impl Iterator<Item = OsString>) -> Result<Vec<OsString>> {
    let mut command = Cli::command();
    command.build();
    let mut words = Vec::from_iter(arguments.next());
    while let Some(word) = arguments.next() {
        let text = word.to_string_lossy();
        let Some(option) = text.strip_prefix("--").or_else(|| text.strip_prefix('-')) else {
            words.push(word);
            continue;
        };
        if option.is_empty() {
            words.push(word);
            words.extend(arguments);
            break;
        }
        let name = option.split('=').next().unwrap_or_default();
        let is_named = |known: &&clap::Arg| {
            known.get_long() == Some(name)
                || known
                    .get_all_aliases()
                    .is_some_and(|aliases| aliases.contains(&name))
                || known
                    .get_short()
                    .is_some_and(|short| name.chars().eq([short]))
                || (name == "vv" && known.get_short() == Some('v'))
        };
        let Some(known) = command.get_arguments().find(is_named) else {
            // `-psecret` is how other programs take a password.
            let shown = if name.starts_with('p') { "p..." } else { name };
            return Err(Error::Usage(format!(
                "there is no option -{shown}; -help lists them"
            )));
        };
        let lacks_a_dash = name.len() > 1 && name != "vv" && !text.starts_with("--");
        let mut spelled = OsString::from(if lacks_a_dash { "-" } else { "" });
        spelled.push(&word);
        words.push(spelled);
        if known.get_action().takes_values() && name == option {
            let missing = || Error::Usage(format!("-{name} needs a value"));
            words.push(arguments.next().ok_or_else(missing)?);
        }
    }
    Ok(words)
}
