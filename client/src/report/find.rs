//! The command `find`, which shows each distinct version of the files that match, and the backups
//! that hold it.
//!
//! The server answers by backup: it names a group of backups that have the same entries, and then
//! sends those that match. They are printed by path, so they are sorted here, on disk if need be.

use hbackup_os_core::{Scratch, Sorted, Sorter};
use hbackup_proto_core::wire::{Batch, Reply, Request};
use hbackup_proto_core::{BackupId, Entry, Kind, Name, Record, RelPath, Status, manifest, show};
use hbackup_terminal::{self as terminal, Report};
use serde::{Deserialize, Serialize};

use crate::connect::{ConnectOptions, InProcessServer};
use crate::opened::StoreReader;
use crate::operands::StoreOperand;
use crate::{Error, Result};

#[derive(clap::Args)]
pub(crate) struct FindCommand {
    #[command(flatten)]
    from: StoreOperand,
    /// A glob for names, or with a / in it for whole paths, such as '*.odt' or 'etc/**/*.conf'
    glob: String,
    /// Print a JSON array of the versions
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: ConnectOptions,
}

/// All that the server has found.
struct SearchResults {
    groups: Vec<EqualBackups>,
    hits: Sorted<GroupHit>,
}

/// Backups of one NAME that have the same entries.
struct EqualBackups {
    name: Name,
    ids: Vec<BackupId>,
}

/// An entry that matches in one group of backups. Hits sort by their fields, in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct GroupHit {
    name: Name,
    path: RelPath,
    /// The index of the group.
    group: usize,
    /// The entry in its encoded form, since an `Entry` has no order.
    encoded_entry: Vec<u8>,
}

/// One version of a path, and the backups that hold it.
struct PathVersion {
    entry: Entry,
    ids: Vec<BackupId>,
}

impl FindCommand {
    pub(crate) fn run(self, local: InProcessServer) -> Result<Status> {
        let mut reader = self.from.connect(&self.connect, local)?;
        let results = self.search(&mut reader)?;
        let mut hits = results.hits.peekable();
        let mut report = Report::default();
        if hits.peek().is_none() && !self.json {
            terminal::warn("no backup holds anything that matches");
        }

        // The versions of the present path, which are printed after its last hit.
        let mut versions = Vec::new();
        while let Some(hit) = hits.next() {
            let hit = hit?;
            let entry = decode_entry(hit.encoded_entry)?;
            add_version(&mut versions, entry, &results.groups[hit.group].ids);
            let has_more_hits = match hits.peek() {
                Some(Ok(next)) => next.name == hit.name && next.path == hit.path,
                Some(Err(_)) | None => false,
            };
            if !has_more_hits {
                self.print(&mut report, &hit.name, &hit.path, &versions)?;
                versions.clear();
            }
        }
        if self.json {
            report.end_array()?;
        }
        report.finish()?;
        Ok(reader.status)
    }

    fn search(&self, reader: &mut StoreReader) -> Result<SearchResults> {
        let mut groups = Vec::new();
        let mut hits = Sorter::new(Scratch::Anywhere);
        reader.session.send(&Request::Find {
            glob: self.glob.clone(),
            user: self.from.owner.user.clone(),
            host: self.from.owner.host.clone(),
        })?;
        while let Some(reply) = reader.next_reply()? {
            match reply {
                Reply::Records(records) => groups.push(EqualBackups::of(records)?),
                Reply::Entries(entries) => add_hits(&mut hits, &groups, entries)?,
                _ => return Err(Error::out_of_turn()),
            }
        }
        let hits = hits.finish()?;
        Ok(SearchResults { groups, hits })
    }

    fn print(
        &self,
        report: &mut Report,
        name: &Name,
        path: &RelPath,
        versions: &[PathVersion],
    ) -> Result<()> {
        if !self.json {
            report.line(format_args!("{name}: {path}"))?;
        }
        for version in versions {
            let entry = &version.entry;
            let ids: Vec<&str> = version.ids.iter().map(BackupId::as_str).collect();
            if self.json {
                let mut object = manifest::to_json(entry);
                show::put_bytes(&mut object, "name", name.path().as_bytes());
                object.insert("backups".to_owned(), ids.into());
                report.item(object)?;
            } else {
                let size_or_kind = match entry.content() {
                    Some(content) => show::size(content.size),
                    None => entry.kind.word().to_owned(),
                };
                let mtime = show::mtime(entry.meta.mtime);
                let ids = ids.join(" ");
                report.line(format_args!("  {size_or_kind:>10}  {mtime}  {ids}"))?;
            }
        }
        Ok(())
    }
}

impl EqualBackups {
    /// It is an error if there are no records.
    fn of(records: Batch<Record>) -> Result<EqualBackups> {
        let mut name = None;
        let mut ids = Vec::new();
        for record in records {
            let record = record?;
            name.get_or_insert(record.name);
            ids.push(record.id);
        }
        let name = name.ok_or_else(Error::out_of_turn)?;
        Ok(EqualBackups { name, ids })
    }
}

/// Adds `entries` as hits in the last of `groups`. A file that a backup has skipped is no hit.
fn add_hits(
    hits: &mut Sorter<GroupHit>,
    groups: &[EqualBackups],
    entries: Batch<Entry>,
) -> Result<()> {
    let group = groups.last().ok_or_else(Error::out_of_turn)?;
    for entry in entries {
        let entry = entry?;
        if matches!(entry.kind, Kind::Skipped { .. }) {
            continue;
        }
        hits.push(GroupHit {
            name: group.name.clone(),
            path: entry.path.clone(),
            group: groups.len() - 1,
            encoded_entry: Batch::from_iter([entry]).as_bytes().to_vec(),
        })?;
    }
    Ok(())
}

fn decode_entry(encoded: Vec<u8>) -> Result<Entry> {
    let mut batch = Batch::<Entry>::from_bytes(encoded);
    let decoded = batch.next().ok_or_else(Error::out_of_turn)?;
    Ok(decoded?)
}

/// Notes that the backups `ids` hold `entry`. Entries that differ only in metadata are one version.
fn add_version(versions: &mut Vec<PathVersion>, entry: Entry, ids: &[BackupId]) {
    for version in versions.iter_mut() {
        if version.entry.kind.same_as(&entry.kind) {
            version.ids.extend_from_slice(ids);
            return;
        }
    }
    let ids = ids.to_vec();
    versions.push(PathVersion { entry, ids });
}
