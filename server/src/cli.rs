//! The command line of `hbackup-server`.

use std::ffi::OsString;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{Args, CommandFactory, Parser, Subcommand};
use hbackup_proto_core::{Label, Right, Status};
use hbackup_terminal as terminal;

use crate::prune::{self, Policy};
use crate::{Error, commands, daemon, native};

/// Receives backups into stores, and looks after stores
#[derive(Parser)]
#[command(
    name = "hbackup-server",
    version,
    args_conflicts_with_subcommands = true,
    subcommand_negates_reqs = true,
    arg_required_else_help = true,
    after_help = "Without a COMMAND, it runs the daemon.\n\nExamples:\n  hbackup-server -p 7000 -f server.toml\n  hbackup-server -p 7000 -f passwords.conf -u backup --daemon"
)]
struct Cli {
    #[command(flatten)]
    daemon: DaemonArgs,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Args)]
pub(crate) struct DaemonArgs {
    /// The port to listen on
    #[arg(short, long, required = true)]
    pub(crate) port: Option<u16>,
    /// A file of `password directory` lines, or a .toml file; may be repeated
    #[arg(short = 'f', long = "config", value_name = "FILE", required = true)]
    pub(crate) files: Vec<PathBuf>,
    /// Become this user, for good, once the port is bound
    #[arg(short, long)]
    pub(crate) user: Option<String>,
    /// Listen on IPv6 as well as IPv4
    #[arg(short = '6', long)]
    pub(crate) ipv6: bool,
    /// Stay in the foreground, and log every connection
    #[arg(short, long)]
    pub(crate) debug: bool,
    /// Listen on this address only; may be repeated
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    pub(crate) bind: Vec<IpAddr>,
    /// Detach and log to syslog, as when called as hbackup_server
    #[arg(long)]
    pub(crate) daemon: bool,
    /// Refuse the original hbackup's clear-text protocol
    #[arg(long)]
    pub(crate) no_legacy: bool,
    /// Where the TLS key is kept [default: /var/lib/hbackup for root, else ~/.local/state/hbackup]
    #[arg(long, value_name = "DIR")]
    pub(crate) state_dir: Option<PathBuf>,
    /// Drop a client that has been silent for this long
    #[arg(long, value_name = "DURATION", default_value = "10m", value_parser = hbackup_proto_core::user_text::duration)]
    pub(crate) timeout: Duration,
    #[command(flatten)]
    pub(crate) http: crate::http::HttpArgs,
}

fn parse_address(text: &str) -> Result<IpAddr, &'static str> {
    let bare = text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
        .unwrap_or(text);
    bare.parse()
        .map_err(|_| "give an IP address, such as 127.0.0.1 or ::1")
}

fn store_parser() -> impl TypedValueParser<Value = PathBuf> {
    OsStringValueParser::new().try_map(terminal::store_directory)
}

#[derive(Subcommand)]
enum Command {
    /// Make a directory a store
    #[command(after_help = "Example:\n  hbackup-server init /srv/backup")]
    Init {
        /// The store's directory
        #[arg(value_parser = store_parser())]
        store: PathBuf,
    },
    /// Add a user to a .toml file, and print its new password
    #[command(
        after_help = "Example:\n  hbackup-server add-user server.toml laptop --store office > laptop.password"
    )]
    AddUser {
        /// The configuration file; it is made if it is missing
        file: PathBuf,
        /// The new user's name
        user: Label,
        /// The [store.NAME] that the user logs in to
        #[arg(long, value_name = "NAME")]
        store: String,
        /// Its rights, of append, read and replicate
        #[arg(
            long,
            value_name = "RIGHT,...",
            value_delimiter = ',',
            default_value = "append"
        )]
        can: Vec<Right>,
        /// Another of the daemon's files, where the store may be; may be repeated
        #[arg(short = 'f', long = "config", value_name = "FILE")]
        others: Vec<PathBuf>,
    },
    /// Give a record to trees that have none
    #[command(after_help = "Example:\n  hbackup-server adopt /srv/backup 2018-06-04 2018-06-05")]
    Adopt {
        /// The store's directory
        #[arg(value_parser = store_parser())]
        store: PathBuf,
        /// A tree's path under data/
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<OsString>,
        /// The user to record
        #[arg(long, default_value = "default")]
        user: Label,
        /// The host to record [default: this machine's name]
        #[arg(long)]
        host: Option<Label>,
    },
    /// Remove the backups that no rule keeps, and free their space
    #[command(
        after_help = "Example:\n  hbackup-server prune /srv/backup --keep-within 14d --keep-monthly 24 --dry-run"
    )]
    Prune {
        /// The store's directory
        #[arg(value_parser = store_parser())]
        store: PathBuf,
        #[command(flatten)]
        policy: Policy,
        #[command(flatten)]
        options: prune::Options,
    },
    /// Remove these backups, and free their space
    #[command(
        after_help = "Example:\n  hbackup-server forget /srv/backup @2026-12-21T030000Z-a1b2"
    )]
    Forget {
        /// The store's directory
        #[arg(value_parser = store_parser())]
        store: PathBuf,
        /// An id, or a unique prefix of one
        #[arg(value_name = "ID", required = true)]
        ids: Vec<String>,
        #[command(flatten)]
        whose: prune::Whose,
        #[command(flatten)]
        options: prune::Options,
    },
    /// Serve one client on standard input and output, as at the far end of SSH
    #[command(
        after_help = "Example:\n  hbackup-server stdio /srv/backup --can append\n\nAs a line of authorized_keys, that lets a key only add backups:\n  restrict,command=\"hbackup-server stdio /srv/backup --can append\" ssh-ed25519 AAAA..."
    )]
    Stdio {
        /// The store's directory
        #[arg(value_parser = store_parser())]
        store: PathBuf,
        /// The client's rights, of append, read and replicate
        #[arg(
            long,
            value_name = "RIGHT,...",
            value_delimiter = ',',
            default_value = "append,read,replicate"
        )]
        can: Vec<Right>,
        /// The user to record
        #[arg(long, default_value = "default")]
        user: Label,
        /// Make the store's directory if it is missing and its parent is not
        #[arg(long)]
        create: bool,
    },
}

/// The command's definition, for man pages and completions.
pub fn command() -> clap::Command {
    Cli::command()
}

pub fn main() -> ExitCode {
    hbackup_terminal::start_command("hbackup-server");
    run(Cli::parse())
        .unwrap_or_else(|error| {
            terminal::warn(&error);
            error.status()
        })
        .into()
}

fn run(
    Cli {
        mut daemon,
        command,
    }: Cli,
) -> Result<Status, Error> {
    match command {
        None => {
            let called_as = std::env::args_os().next().unwrap_or_default();
            let as_original = Path::new(&called_as).file_name() == Some("hbackup_server".as_ref());
            daemon.daemon = (daemon.daemon || as_original) && !daemon.debug;
            daemon::run(daemon)
        }
        Some(Command::Init { store }) => commands::init(&store),
        Some(Command::AddUser {
            file,
            user,
            store,
            can,
            others,
        }) => commands::add_user(&file, &user, &store, &can, &others),
        Some(Command::Adopt {
            store,
            paths,
            user,
            host,
        }) => commands::adopt(&store, &paths, &user, host),
        Some(Command::Prune {
            store,
            policy,
            options,
        }) => prune::prune(&store, &policy, options),
        Some(Command::Forget {
            store,
            ids,
            whose,
            options,
        }) => prune::forget(&store, &ids, &whose, options),
        Some(Command::Stdio {
            store,
            can,
            user,
            create,
        }) => native::serve_stdio(store, can.into_iter().collect(), user, create),
    }
}
