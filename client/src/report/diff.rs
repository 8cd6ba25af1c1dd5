//! The command `diff`, which shows what has changed between two backups. It fetches both listings
//! into spools, and compares them side by side. No content is read.

use std::ffi::{OsStr, OsString};

use hbackup_os_core::SpoolReader;
use hbackup_proto_core::listing::{Aspects, Difference, merge};
use hbackup_proto_core::{Entry, RelPath, Status, manifest, show};
use hbackup_terminal::{self as terminal, Report};
use serde_json::{Map, Value};

use crate::Result;
use crate::connect::{ConnectOptions, InProcessServer};
use crate::error::spooled;
use crate::opened::{StoreReader, backup_title, is_subset};
use crate::operands::StoreOperand;

#[derive(clap::Args)]
pub(crate) struct DiffCommand {
    #[command(flatten)]
    from: StoreOperand,
    /// The older backup
    #[arg(value_name = "BACKUP")]
    old: OsString,
    /// The newer backup
    #[arg(value_name = "BACKUP")]
    new: OsString,
    /// Print a JSON array of the changes
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: ConnectOptions,
}

/// One of the two backups.
struct ComparedBackup {
    entries: SpoolReader<Entry>,
    /// Without a manifest, the entries do not have the source's metadata.
    has_manifest: bool,
}

impl DiffCommand {
    pub(crate) fn run(self, local: InProcessServer) -> Result<Status> {
        let mut reader = self.from.connect(&self.connect, local)?;
        let older = self.fetch(&mut reader, &self.old)?;
        let newer = self.fetch(&mut reader, &self.new)?;
        let aspects = if older.has_manifest && newer.has_manifest {
            Aspects::ContentAndMetadata
        } else {
            Aspects::Content
        };

        let mut report = Report::default();
        for pair in merge(spooled(older.entries), spooled(newer.entries)) {
            let (old, new) = pair?.split();
            let old = old.as_ref();
            let new = new.as_ref();
            let Some(difference) = Difference::of(old, new, aspects) else {
                continue;
            };
            let entry = new.or(old).expect("a pair has at least one entry");
            if self.json {
                report.item(to_json(difference, &entry.path, old, new))?;
            } else {
                let slash = if entry.is_dir() { "/" } else { "" };
                report.line(format_args!("{} {}{slash}", difference.sign(), entry.path))?;
            }
        }
        if self.json {
            report.end_array()?;
        }
        report.finish()?;
        Ok(reader.status)
    }

    fn fetch(&self, reader: &mut StoreReader, backup: &OsStr) -> Result<ComparedBackup> {
        let opened = reader.open(self.from.selector(backup))?;
        if is_subset(&opened) {
            terminal::warn(format_args!(
                "note: {} is a subset, so what it lacks may have been there",
                backup_title(&opened)
            ));
        }
        let (entries, _counts) = reader.spooled_listing(&[RelPath::root()])?;
        Ok(ComparedBackup {
            entries,
            has_manifest: opened.has_manifest,
        })
    }
}

fn to_json(
    difference: Difference,
    path: &RelPath,
    old: Option<&Entry>,
    new: Option<&Entry>,
) -> Map<String, Value> {
    let path = if path.is_root() {
        b"."
    } else {
        path.as_bytes()
    };
    let mut object = Map::new();
    object.insert("change".to_owned(), difference.word().into());
    show::put_bytes(&mut object, "path", path);
    object.insert("old".to_owned(), old.map(manifest::to_json).into());
    object.insert("new".to_owned(), new.map(manifest::to_json).into());
    object
}
