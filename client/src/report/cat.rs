//! The command `cat`, which prints one file of a backup.

use std::ffi::OsString;

use hbackup_proto_core::wire::{Opened, Scope};
use hbackup_proto_core::{Content, Entry, Kind, RelPath, Status};
use hbackup_terminal::Report;

use crate::Result;
use crate::connect::{ConnectOptions, LocalServer, Session};
use crate::error::CommandError;
use crate::opened::{Reading, no_such_path, stream, title};
use crate::operands::{Origin, path_parser};

#[derive(clap::Args)]
pub(crate) struct CatCommand {
    #[command(flatten)]
    from: Origin,
    /// An id or a unique prefix of one, a NAME, or a path under data/
    backup: OsString,
    /// The file's path in the backup; none for a backup that is one file
    #[arg(value_parser = path_parser())]
    path: Option<RelPath>,
    #[command(flatten)]
    connect: ConnectOptions,
}

impl CatCommand {
    pub(crate) fn run(self, local: LocalServer) -> Result<Status> {
        let mut reading = self.from.connect(&self.connect, local)?;
        let opened = reading.open(self.from.selector(&self.backup))?;
        let path = self.path.unwrap_or_default();
        let Some(entry) = find_entry(&mut reading, &opened, &path)? else {
            // After damage, which has been reported, it is not known that the path is missing.
            if reading.status != Status::Done {
                return Ok(reading.status);
            }
            return Err(no_such_path(&opened, &path));
        };
        let Kind::File { content, .. } = &entry.kind else {
            let error = CommandError::NotAFile {
                backup: title(&opened),
                path,
                kind: Box::new(entry.kind),
            };
            return Err(error.into());
        };
        print(&mut reading.session, &entry.path, content)?;
        Ok(reading.status)
    }
}

/// The entry that the user means by `path`. A backup that is one file has that as its root, but the
/// file also goes by the backup's NAME, or by the end of that.
fn find_entry(reading: &mut Reading, opened: &Opened, path: &RelPath) -> Result<Option<Entry>> {
    if let Some(entry) = entry_at(reading, path)? {
        return Ok(Some(entry));
    }
    if path.file_name() != opened.tree.file_name() {
        return Ok(None);
    }
    let root = entry_at(reading, &RelPath::root())?;
    Ok(root.filter(|root| !root.is_dir()))
}

fn entry_at(reading: &mut Reading, path: &RelPath) -> Result<Option<Entry>> {
    let mut found = None;
    reading.entries(Scope::Entry(path.clone()), |entry| {
        found = Some(entry);
        Ok(())
    })?;
    Ok(found)
}

fn print(session: &mut Session, path: &RelPath, content: &Content) -> Result<()> {
    let mut report = Report::default();
    stream(session, path, content, |bytes| Ok(report.bytes(bytes)?))?;
    Ok(report.finish()?)
}
