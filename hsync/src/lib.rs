//! The `hsync` command: keeps a folder like a repository on an hsync server, with the options,
//! the properties file and the output of that protocol's Java client.
//!
//! A pull has four stages. `nodes` reads the server's answer, `listing` turns it into sorted and
//! checked paths, `merge` compares those with the folder, and `download` fetches what differs.
//! Nothing in the folder changes before the whole listing has arrived.

mod bundle;
mod cli;
mod clone;
mod delete;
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

use self::cli::{Action, Cli};
use self::clone::LocalClone;
use self::error::Error;
use self::http::HsyncServer;
use self::metadata::RepositoryInfo;
use self::properties::Properties;
use self::pull::Pull;
use self::settings::HsyncSettings;

type Result<T> = std::result::Result<T, Error>;

/// The command's definition, for man pages and completions.
pub fn command() -> clap::Command {
    Cli::command()
}

pub fn main() -> ExitCode {
    hbackup_terminal::start_command("hsync");
    let outcome = Cli::read(std::env::args_os()).and_then(run);
    outcome
        .unwrap_or_else(|error| {
            terminal::warn(&error);
            error.status()
        })
        .into()
}

fn run(cli: Cli) -> Result<Status> {
    let project = LocalClone::find(&cli.dir)?;
    if let (Action::Clone, Some(project)) = (cli.action, &project) {
        let root = Text::path(&project.root);
        return Err(Error::Failed(format!(
            "cannot clone into {root}, which is a clone itself"
        )));
    }
    let mut properties = project
        .as_ref()
        .map(LocalClone::load)
        .transpose()?
        .unwrap_or_default();
    cli.apply(&mut properties)?;
    let base = project
        .as_ref()
        .map_or(Path::new(""), |project| &project.root);
    let settings = HsyncSettings::new(&properties, base, cli.verbose)?;
    match cli.action {
        Action::Clone => clone(&cli.dir, &properties, &settings),
        Action::Pull => pull(&cli.dir, project.as_ref(), &settings),
        Action::Info => info(project.as_ref(), &settings),
    }
}

/// A server that cannot be reached, or refuses, leaves no folder behind.
fn clone(parent: &Path, properties: &Properties, settings: &HsyncSettings) -> Result<Status> {
    let root = clone::place_for(parent, &settings.repository)?;
    let server = HsyncServer::new(settings)?;
    let pull = Pull::prepare(&server, settings, RelPath::root())?;
    let folder = clone::create(&root, properties)?;
    let _lock = clone::lock(&root)?;
    pull.apply(folder)
}

fn pull(dir: &Path, project: Option<&LocalClone>, settings: &HsyncSettings) -> Result<Status> {
    let folder = Dir::open(dir).doing("open", Text::path(dir))?;
    let _lock = clone::lock(project.map_or(dir, |project| &project.root))?;
    let part = project
        .map(|project| project.part.clone())
        .unwrap_or_default();
    Pull::prepare(&HsyncServer::new(settings)?, settings, part)?.apply(folder)
}

fn info(project: Option<&LocalClone>, settings: &HsyncSettings) -> Result<Status> {
    let about = RepositoryInfo::fetch(&HsyncServer::new(settings)?.connect()?)?;
    let list = |text: &[u8]| Text(text).to_string().replace(',', ", ");
    let name = about
        .name
        .as_deref()
        .unwrap_or(settings.repository.as_bytes());
    let mut report = Report::default();
    report.line(format_args!("Repository  : {}", Text(name)))?;
    report.line(format_args!("Version     : {}", about.version))?;
    report.line(format_args!("Extensions  : [{}]", list(&about.extensions)))?;
    report.line(format_args!("Functions   : [{}]", list(&about.functions)))?;
    report.line(format_args!("Description : {}", Text(&about.description)))?;
    if let Some(LocalClone { root, part }) = project {
        let slash = if part.is_root() { "" } else { "/" };
        report.line(format_args!("Project Root: {}", Text::path(root)))?;
        report.line(format_args!(
            "Project Path: {slash}{}",
            Text(part.as_bytes())
        ))?;
    }
    report.finish()?;
    Ok(Status::Done)
}
