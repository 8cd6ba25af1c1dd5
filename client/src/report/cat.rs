//! `cat`: one file of a backup, on standard output.

use std::ffi::OsString;

use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Scope;
use hbackup_proto_core::{Content, Entry, Kind, RelPath, Status};
use hbackup_terminal::Report;

use crate::connect::{ConnectOptions, LocalServer, Session};
use crate::opened::{Reading, no_such_path, stream, title};
use crate::operands::{Origin, path_parser};
use crate::{Error, Result};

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

fn entry_at(reading: &mut Reading, path: &RelPath) -> Result<Option<Entry>> {
    let mut found = None;
    reading.entries(Scope::Entry(path.clone()), |entry| {
        found = Some(entry);
        Ok(())
    })?;
    Ok(found)
}

impl CatCommand {
    pub(crate) fn run(self, local: LocalServer) -> Result<Status> {
        let mut reading = self.from.connect(&self.connect, local)?;
        let (opened, path) = (
            reading.open(self.from.selector(&self.backup))?,
            self.path.unwrap_or_default(),
        );
        let mut entry = entry_at(&mut reading, &path)?;
        // A backup that is one file also goes by its NAME, or the end of that.
        if entry.is_none() && path.file_name() == opened.tree.file_name() {
            entry = entry_at(&mut reading, &RelPath::root())?.filter(|root| !root.is_dir());
        }
        let what = match entry.as_ref().map(|entry| (&entry.path, &entry.kind)) {
            Some((path, Kind::File { content, .. })) => {
                return print(&mut reading.session, path, content).map(|()| reading.status);
            }
            None if reading.status != Status::Done => return Ok(reading.status),
            None => return Err(no_such_path(&opened, &path)),
            Some((_, Kind::Dir)) => "is a directory; name a file in it".to_owned(),
            Some((_, Kind::Symlink { target })) => format!("is a symlink to {}", Text(target)),
            Some((_, Kind::Skipped { reason })) => format!("was skipped: {reason}"),
            Some(_) => "is a FIFO or a device".to_owned(),
        };
        Err(Error::Failed(format!(
            "{path} in {} {what}",
            title(&opened)
        )))
    }
}

fn print(session: &mut Session, path: &RelPath, content: &Content) -> Result<()> {
    let mut report = Report::default();
    stream(session, path, content, |bytes| Ok(report.bytes(bytes)?))?;
    Ok(report.finish()?)
}
