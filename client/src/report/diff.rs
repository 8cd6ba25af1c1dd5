//! `diff`: what changed between two backups.

use std::ffi::OsString;

use hbackup_proto_core::listing::{Difference, Pair, merge};
use hbackup_proto_core::{RelPath, Status, manifest, show};
use hbackup_terminal::{self as terminal, Report};
use serde_json::Map;

use crate::Result;
use crate::connect::{ConnectOptions, LocalServer};
use crate::error::spooled;
use crate::opened::{is_subset, title};
use crate::operands::Origin;

#[derive(clap::Args)]
pub(crate) struct DiffCommand {
    #[command(flatten)]
    from: Origin,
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

impl DiffCommand {
    pub(crate) fn run(self, local: LocalServer) -> Result<Status> {
        let (mut reading, mut metadata) = (self.from.connect(&self.connect, local)?, true);
        let mut listing = |backup: &OsString| {
            let opened = reading.open(self.from.selector(backup))?;
            if is_subset(&opened) {
                terminal::warn(format_args!(
                    "note: {} is a subset, so what it lacks may have been there",
                    title(&opened)
                ));
            }
            metadata &= opened.has_manifest;
            reading
                .spooled_listing(&[RelPath::root()])
                .map(|(entries, _)| spooled(entries))
        };
        let (old, new, mut report) = (listing(&self.old)?, listing(&self.new)?, Report::default());
        for pair in merge(old, new) {
            let (old, new) = Pair::split(pair?);
            let difference = Difference::between(old.as_ref(), new.as_ref(), metadata);
            let Some((difference, entry)) = difference.zip(new.as_ref().or(old.as_ref())) else {
                continue;
            };
            if self.json {
                let mut object = Map::from_iter([("change".to_owned(), difference.word().into())]);
                show::put_bytes(
                    &mut object,
                    "path",
                    if entry.path.is_root() {
                        b"."
                    } else {
                        entry.path.as_bytes()
                    },
                );
                object.insert("old".to_owned(), old.as_ref().map(manifest::to_json).into());
                object.insert("new".to_owned(), new.as_ref().map(manifest::to_json).into());
                report.item(object)?;
            } else {
                report.line(format_args!(
                    "{} {}{}",
                    difference.sign(),
                    entry.path,
                    if entry.is_dir() { "/" } else { "" }
                ))?;
            }
        }
        if self.json {
            report.end_array()?;
        }
        report.finish()?;
        Ok(reading.status)
    }
}
