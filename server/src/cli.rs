//! The command line of `hbackup-server`. The options of the daemon itself are in `daemon/args.rs`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{CommandFactory, Parser, Subcommand};
use hbackup_proto_core::{Label, Right, Status};
use hbackup_terminal as terminal;

use crate::daemon::DaemonArgs;
use crate::known_stores::IfStoreMissing;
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
    command: Option<ServerCommand>,
}

fn store_parser() -> impl TypedValueParser<Value = PathBuf> {
    OsStringValueParser::new().try_map(terminal::store_directory)
}

#[derive(Subcommand)]
enum ServerCommand {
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
        options: prune::PruneOptions,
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
        owner: prune::ForgetFilter,
        #[command(flatten)]
        options: prune::PruneOptions,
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

/// Runs `hbackup-server` with this process's arguments.
pub fn main() -> ExitCode {
    terminal::start_command("hbackup-server");
    let cli = Cli::parse();
    let result = match cli.command {
        Some(command) => run_command(command),
        None => daemon::run(&cli.daemon),
    };
    match result {
        Ok(status) => status.into(),
        Err(error) => {
            terminal::warn(&error);
            error.status().into()
        }
    }
}

fn run_command(command: ServerCommand) -> Result<Status, Error> {
    match command {
        ServerCommand::Init { store } => commands::init(&store),
        ServerCommand::AddUser {
            file,
            user,
            store,
            can,
            others,
        } => commands::add_user(&file, &user, &store, &can, &others),
        ServerCommand::Adopt {
            store,
            paths,
            user,
            host,
        } => commands::adopt(&store, &paths, &user, host),
        ServerCommand::Prune {
            store,
            policy,
            options,
        } => prune::prune(&store, &policy, options),
        ServerCommand::Forget {
            store,
            ids,
            owner,
            options,
        } => prune::forget(&store, &ids, &owner, options),
        ServerCommand::Stdio {
            store,
            can,
            user,
            create,
        } => {
            let rights = can.into_iter().collect();
            let if_missing = if create {
                IfStoreMissing::Create
            } else {
                IfStoreMissing::Fail
            };
            native::serve_stdio(store, rights, user, if_missing)
        }
    }
}
