//! The `hsync` command. It keeps a folder like a repository on an hsync server, and has the
//! options, the properties file and the output of that protocol's Java client.
//!
//! The options (`cli`) are laid over the `properties` that a `clone` has saved, and the result is
//! checked as `settings`. A `pull` then has four stages:
//!
//! 1. `nodes` reads the server's answer.
//! 2. `listing` turns that into checked paths, and sorts them.
//! 3. `merge` compares those with the folder, and makes directories and links.
//! 4. `downloader` fetches the files that differ, on several threads.
//!
//! Nothing in the folder changes before the whole listing has arrived.

mod bundle;
mod cli;
mod clone;
mod delete;
mod download;
mod downloader;
mod error;
mod http;
mod json;
mod limits;
mod listing;
mod log;
mod merge;
mod metadata;
mod nodes;
mod php;
mod properties;
mod pull;
mod settings;
mod tls;

use std::path::Path;
use std::process::ExitCode;

use clap::CommandFactory;
use hbackup_os_core::{Context, Dir};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{RelPath, Status};
use hbackup_terminal::{self as terminal, Report};

use self::cli::{Cli, HsyncCommand};
use self::clone::LocalClone;
use self::error::{Error, Result};
use self::http::HsyncServer;
use self::metadata::RepositoryInfo;
use self::properties::Properties;
use self::pull::Pull;
use self::settings::HsyncSettings;

/// Runs the command with this process's arguments.
pub fn main() -> ExitCode {
    terminal::start_command("hsync");
    match run() {
        Ok(status) => status.into(),
        Err(error) => {
            terminal::warn(&error);
            error.status().into()
        }
    }
}

/// The command's definition, for man pages and completions.
pub fn command() -> clap::Command {
    Cli::command()
}

fn run() -> Result<Status> {
    let cli = Cli::read(std::env::args_os())?;
    let found = LocalClone::find(&cli.dir)?;

    let mut properties = Properties::default();
    let mut base = Path::new("");
    if let Some(clone) = &found {
        if cli.action == HsyncCommand::Clone {
            return Err(Error::InsideClone(clone.root.clone()));
        }
        properties = clone.load_properties()?;
        base = &clone.root;
    }
    cli.apply_to(&mut properties)?;
    let settings = HsyncSettings::new(&properties, base, cli.verbosity())?;

    match cli.action {
        HsyncCommand::Clone => run_clone(&cli.dir, &properties, &settings),
        HsyncCommand::Pull => run_pull(&cli.dir, found.as_ref(), &settings),
        HsyncCommand::Info => run_info(found.as_ref(), &settings),
    }
}

/// Makes a new clone in `parent`, and pulls into it. The listing is fetched first, so a server that
/// cannot be reached, or that refuses, leaves no folder behind.
fn run_clone(parent: &Path, properties: &Properties, settings: &HsyncSettings) -> Result<Status> {
    let root = clone::unused_root(parent, &settings.repository)?;
    let server = HsyncServer::new(settings)?;
    let pull = Pull::prepare(&server, settings, RelPath::root())?;
    let folder = clone::create(&root, properties)?;
    let _lock = clone::lock(&root)?;
    pull.apply(folder)
}

/// Pulls into `dir`. If that is in no clone, it stands for the whole repository.
fn run_pull(dir: &Path, found: Option<&LocalClone>, settings: &HsyncSettings) -> Result<Status> {
    let folder = Dir::open(dir).doing("open", Text::path(dir))?;
    let mut root = dir;
    let mut part = RelPath::root();
    if let Some(clone) = found {
        root = &clone.root;
        part = clone.part.clone();
    }
    let _lock = clone::lock(root)?;
    let server = HsyncServer::new(settings)?;
    let pull = Pull::prepare(&server, settings, part)?;
    pull.apply(folder)
}

/// Describes the repository and the clone, in the lines of the Java client.
fn run_info(found: Option<&LocalClone>, settings: &HsyncSettings) -> Result<Status> {
    let server = HsyncServer::new(settings)?;
    let info = RepositoryInfo::fetch(&server.connect()?)?;
    let name = match &info.name {
        Some(name) => Text(name),
        None => Text(settings.repository.as_bytes()),
    };
    let spaced = |list: &[u8]| Text(list).to_string().replace(',', ", ");

    let mut report = Report::default();
    report.line(format_args!("Repository  : {name}"))?;
    report.line(format_args!("Version     : {}", info.version))?;
    report.line(format_args!("Extensions  : [{}]", spaced(&info.extensions)))?;
    report.line(format_args!("Functions   : [{}]", spaced(&info.functions)))?;
    report.line(format_args!("Description : {}", Text(&info.description)))?;
    if let Some(clone) = found {
        let slash = if clone.part.is_root() { "" } else { "/" };
        let part = Text(clone.part.as_bytes());
        report.line(format_args!("Project Root: {}", Text::path(&clone.root)))?;
        report.line(format_args!("Project Path: {slash}{part}"))?;
    }
    report.finish()?;
    Ok(Status::Done)
}
