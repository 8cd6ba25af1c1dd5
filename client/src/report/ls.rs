//! The command `ls`, which shows what a directory of a backup holds.

use std::ffi::OsString;

use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::wire::Scope;
use hbackup_proto_core::{Entry, Kind, RelPath, Status, manifest};
use hbackup_terminal::Report;

use crate::Result;
use crate::connect::{ConnectOptions, InProcessServer};
use crate::opened::no_such_path;
use crate::operands::{StoreOperand, path_parser};

/// The width of all the columns that come before a line's path.
const METADATA_WIDTH: usize = 60;

#[derive(clap::Args)]
pub(crate) struct LsCommand {
    #[command(flatten)]
    from: StoreOperand,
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

impl LsCommand {
    pub(crate) fn run(self, local: InProcessServer) -> Result<Status> {
        let mut reader = self.from.connect(&self.connect, local)?;
        let opened = reader.open(self.from.selector(&self.backup))?;
        let path = self.path.clone().unwrap_or_default();
        // A backup that is one file has that as its root, which goes by the end of its NAME.
        let root_name = RelPath::new(opened.tree.file_name()).unwrap_or_default();

        let mut report = Report::default();
        let mut is_found = false;
        reader.entries(self.scope(&path), |entry| {
            is_found |= entry.path == path;
            if !is_listed(&entry, &path) {
                return Ok(());
            }
            if self.json {
                report.item(manifest::to_json(&entry))?;
            } else if entry.path.is_root() {
                report.line(line(&entry, &root_name))?;
            } else {
                report.line(line(&entry, &entry.path))?;
            }
            Ok(())
        })?;
        // After damage, which has been reported, it is not known that the path is missing.
        if !is_found && reader.status == Status::Done {
            return Err(no_such_path(&opened, &path));
        }
        if self.json {
            report.end_array()?;
        }
        report.finish()?;
        Ok(reader.status)
    }

    fn scope(&self, path: &RelPath) -> Scope {
        if self.recursive {
            Scope::Subtrees {
                tops: [path.clone()].into_iter().collect(),
                hashed: false,
            }
        } else {
            Scope::Children(path.clone())
        }
    }
}

/// Whether `entry` is shown for `path`. A file is shown itself, and a directory by what it holds.
/// The server also sends the directories on the way there.
fn is_listed(entry: &Entry, path: &RelPath) -> bool {
    if entry.path == *path {
        !entry.is_dir()
    } else {
        entry.path.is_within(path)
    }
}

/// A line like those of `ls -l`, in which the entry is called `name`.
fn line(entry: &Entry, name: &RelPath) -> String {
    let mut size = String::new();
    let mut suffix = String::new();
    match &entry.kind {
        Kind::Skipped { reason } => {
            let reason = Text(reason.as_bytes());
            return format!("{:<METADATA_WIDTH$}  {name}  (skipped: {reason})", "?");
        }
        Kind::Dir => suffix.push('/'),
        Kind::Symlink { target } => suffix = format!(" -> {}", Text(target)),
        Kind::Char { major, minor } | Kind::Block { major, minor } => {
            size = format!("{major}, {minor}");
        }
        Kind::Fifo => {}
        Kind::File { .. } | Kind::Unhashed { .. } => size = show::size(entry.size()),
    }
    let meta = &entry.meta;
    let mode = show::mode(entry);
    let user = name_or_id(meta.user.as_deref(), meta.uid);
    let group = name_or_id(meta.group.as_deref(), meta.gid);
    let mtime = show::mtime(meta.mtime);
    format!("{mode} {user:8} {group:8} {size:>10} {mtime:20}  {name}{suffix}")
}

fn name_or_id(name: Option<&str>, id: u32) -> String {
    match name {
        Some(name) => Text(name.as_bytes()).to_string(),
        None => id.to_string(),
    }
}
