//! The command `cat`, which prints one file of a backup.

use std::ffi::OsString;

use hbackup_proto_core::wire::{Opened, Scope};
use hbackup_proto_core::{Content, Entry, Kind, RelPath, Status};
use hbackup_terminal::Report;

use crate::Result;
use crate::connect::{ConnectOptions, InProcessServer, Session};
use crate::error::CommandError;
use crate::opened::{StoreReader, backup_title, no_such_path, stream_file};
use crate::operands::{StoreOperand, path_parser};

#[derive(clap::Args)]
pub(crate) struct CatCommand {
    #[command(flatten)]
    from: StoreOperand,
    /// An id or a unique prefix of one, a NAME, or a path under data/
    backup: OsString,
    /// The file's path in the backup; none for a backup that is one file
    #[arg(value_parser = path_parser())]
    path: Option<RelPath>,
    #[command(flatten)]
    connect: ConnectOptions,
}

impl CatCommand {
    pub(crate) fn run(self, local: InProcessServer) -> Result<Status> {
        let mut reader = self.from.connect(&self.connect, local)?;
        let opened = reader.open(self.from.selector(&self.backup))?;
        let path = self.path.unwrap_or_default();
        let Some(entry) = find_entry(&mut reader, &opened, &path)? else {
            // After damage, which has been reported, it is not known that the path is missing.
            if reader.status != Status::Done {
                return Ok(reader.status);
            }
            return Err(no_such_path(&opened, &path));
        };
        let Kind::File { content, .. } = &entry.kind else {
            let error = CommandError::NotAFile {
                backup: backup_title(&opened),
                path,
                kind: Box::new(entry.kind),
            };
            return Err(error.into());
        };
        print(&mut reader.session, &entry.path, content)?;
        Ok(reader.status)
    }
}

/// The entry that the user means by `path`. A backup that is one file has that as its root, but the
/// file also goes by the backup's NAME, or by the end of that.
fn find_entry(reader: &mut StoreReader, opened: &Opened, path: &RelPath) -> Result<Option<Entry>> {
    if let Some(entry) = entry_at(reader, path)? {
        return Ok(Some(entry));
    }
    if path.file_name() != opened.tree.file_name() {
        return Ok(None);
    }
    let root = entry_at(reader, &RelPath::root())?;
    Ok(root.filter(|root| !root.is_dir()))
}

fn entry_at(reader: &mut StoreReader, path: &RelPath) -> Result<Option<Entry>> {
    let mut found = None;
    reader.entries(Scope::Entry(path.clone()), |entry| {
        found = Some(entry);
        Ok(())
    })?;
    Ok(found)
}

fn print(session: &mut Session, path: &RelPath, content: &Content) -> Result<()> {
    let mut report = Report::default();
    stream_file(session, path, content, |bytes| Ok(report.bytes(bytes)?))?;
    Ok(report.finish()?)
}
