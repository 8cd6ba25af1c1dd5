//! `find`: each distinct version of the files that match, and the backups that hold it.

use hbackup_os_core::{Scratch, Sorted, Sorter};
use hbackup_proto_core::wire::{Batch, Reply, Request};
use hbackup_proto_core::{BackupId, Entry, Kind, Name, RelPath, Status, manifest, show};
use hbackup_terminal::{self as terminal, Report};

use crate::connect::{ConnectOptions, LocalServer};
use crate::error::spooled;
use crate::opened::Reading;
use crate::operands::Origin;
use crate::{Error, Result};

#[derive(clap::Args)]
pub(crate) struct FindCommand {
    #[command(flatten)]
    from: Origin,
    /// A glob for names, or with a / in it for whole paths, such as '*.odt' or 'etc/**/*.conf'
    glob: String,
    /// Print a JSON array of the versions
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: ConnectOptions,
}

/// Backups of one NAME that have the same entries.
type Group = (Name, Vec<BackupId>);

/// A NAME, a path, the number of a group of backups, and the encoded entry.
type Hit = (Name, RelPath, usize, Vec<u8>);

/// One version of a path, and the backups that hold it.
type Version = (Entry, Vec<BackupId>);

impl FindCommand {
    pub(crate) fn run(self, local: LocalServer) -> Result<Status> {
        let mut reading = self.from.connect(&self.connect, local)?;
        let (groups, hits) = self.ask(&mut reading)?;
        let (mut hits, mut report) = (spooled(hits).peekable(), Report::default());
        if hits.peek().is_none() && !self.json {
            terminal::warn("no backup holds anything that matches");
        }
        let mut versions = Vec::<Version>::new();
        while let Some((name, path, group, encoded)) = hits.next().transpose()? {
            let entry = Batch::<Entry>::from_bytes(encoded)
                .next()
                .ok_or_else(Error::out_of_turn)??;
            match versions
                .iter_mut()
                .find(|(known, _)| known.kind.same_as(&entry.kind))
            {
                Some((_, ids)) => ids.extend_from_slice(&groups[group].1),
                None => versions.push((entry, groups[group].1.clone())),
            }
            if !matches!(hits.peek(), Some(Ok(next)) if next.0 == name && next.1 == path) {
                self.print(&mut report, &name, &path, std::mem::take(&mut versions))?;
            }
        }
        if self.json {
            report.end_array()?;
        }
        report.finish()?;
        Ok(reading.status)
    }

    fn ask(&self, reading: &mut Reading) -> Result<(Vec<Group>, Sorted<Hit>)> {
        let (mut groups, mut hits) = (Vec::<Group>::new(), Sorter::<Hit>::new(Scratch::Anywhere));
        let request = Request::Find {
            glob: self.glob.clone(),
            user: self.from.whose.user.clone(),
            host: self.from.whose.host.clone(),
        };
        reading.ask(&request, |reply| match (reply, groups.last()) {
            (Reply::Records(batch), _) => {
                let records = batch.collect::<std::result::Result<Vec<_>, _>>()?;
                let name = records.first().ok_or_else(Error::out_of_turn)?.name.clone();
                groups.push((name, records.into_iter().map(|record| record.id).collect()));
                Ok(())
            }
            (Reply::Entries(batch), Some((name, _))) => batch.into_iter().try_for_each(|entry| {
                let entry = entry?;
                if matches!(entry.kind, Kind::Skipped { .. }) {
                    return Ok(());
                }
                let (path, encoded) = (
                    entry.path.clone(),
                    Batch::from_iter([entry]).as_bytes().to_vec(),
                );
                hits.push((name.clone(), path, groups.len() - 1, encoded))
                    .map_err(Error::from)
            }),
            _ => Err(Error::out_of_turn()),
        })?;
        Ok((groups, hits.finish()?))
    }

    fn print(
        &self,
        report: &mut Report,
        name: &Name,
        path: &RelPath,
        versions: Vec<Version>,
    ) -> Result<()> {
        if !self.json {
            report.line(format_args!("{name}: {path}"))?;
        }
        for (entry, ids) in versions {
            let ids: Vec<&str> = ids.iter().map(BackupId::as_str).collect();
            if self.json {
                let mut object = manifest::to_json(&entry);
                show::put_bytes(&mut object, "name", name.path().as_bytes());
                object.insert("backups".to_owned(), ids.into());
                report.item(object)?;
            } else {
                let what = entry
                    .content()
                    .map_or(entry.kind.word().to_owned(), |content| {
                        show::size(content.size)
                    });
                report.line(format_args!(
                    "  {what:>10}  {}  {}",
                    show::mtime(entry.meta.mtime),
                    ids.join(" ")
                ))?;
            }
        }
        Ok(())
    }
}
