//! `ls`: what a directory of a backup holds.

use std::ffi::OsString;

use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::wire::Scope;
use hbackup_proto_core::{Entry, Kind, RelPath, Status, manifest};
use hbackup_terminal::Report;

use crate::Result;
use crate::connect::{ConnectOptions, LocalServer};
use crate::opened::no_such_path;
use crate::operands::{Origin, path_parser};

#[derive(clap::Args)]
pub(crate) struct LsCommand {
    #[command(flatten)]
    from: Origin,
    /// An id or a unique prefix of one, a NAME, or a path under data/
    backup: OsString,
    /// A path in the backup [default: its top]
    #[arg(value_parser = path_parser())]
    path: Option<RelPath>,
    /// List all that is below it too
    #[arg(short, short_alias = 'R', long)]
    recursive: bool,
    /// Print a JSON array of the manifest's entries
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: ConnectOptions,
}

/// As `ls -l`, with the path from the backup's top.
fn line(entry: &Entry, name: &RelPath) -> String {
    let Entry { kind, meta, .. } = entry;
    let owner = |name: &Option<std::sync::Arc<str>>, id: u32| {
        name.as_ref()
            .map_or(id.to_string(), |it| Text(it.as_bytes()).to_string())
    };
    let (size, tail) = match kind {
        Kind::Skipped { reason } => {
            return format!(
                "{:<60}  {name}  (skipped: {})",
                "?",
                Text(reason.as_bytes())
            );
        }
        Kind::Dir => (String::new(), "/".to_owned()),
        Kind::Symlink { target } => (String::new(), format!(" -> {}", Text(target))),
        Kind::Char { major, minor } | Kind::Block { major, minor } => {
            (format!("{major}, {minor}"), String::new())
        }
        Kind::Fifo => Default::default(),
        Kind::File { .. } | Kind::Unhashed { .. } => (show::size(entry.size()), String::new()),
    };
    let (user, group) = (owner(&meta.user, meta.uid), owner(&meta.group, meta.gid));
    format!(
        "{} {user:8} {group:8} {size:>10} {:20}  {name}{tail}",
        show::mode(entry),
        show::mtime(meta.mtime)
    )
}

impl LsCommand {
    pub(crate) fn run(self, local: LocalServer) -> Result<Status> {
        let mut reading = self.from.connect(&self.connect, local)?;
        let (opened, path) = (
            reading.open(self.from.selector(&self.backup))?,
            self.path.unwrap_or_default(),
        );
        let scope = match self.recursive {
            true => Scope::Subtrees {
                tops: [path.clone()].into_iter().collect(),
                hashed: false,
            },
            false => Scope::Children(path.clone()),
        };
        let (mut report, mut found) = (Report::default(), false);
        // A backup that is one file goes by the end of its NAME.
        let own_name = RelPath::new(opened.tree.file_name()).unwrap_or_default();
        reading.entries(scope, |entry| {
            found |= entry.path == path;
            if !entry.path.is_within(&path) || (entry.path == path && entry.is_dir()) {
                Ok(())
            } else if self.json {
                Ok(report.item(manifest::to_json(&entry))?)
            } else {
                Ok(report.line(line(
                    &entry,
                    if entry.path.is_root() {
                        &own_name
                    } else {
                        &entry.path
                    },
                ))?)
            }
        })?;
        if !found && reading.status == Status::Done {
            return Err(no_such_path(&opened, &path));
        } else if self.json {
            report.end_array()?;
        }
        report.finish()?;
        Ok(reading.status)
    }
}
