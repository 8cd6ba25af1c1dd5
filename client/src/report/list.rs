//! `list`: the backups in a store.

use hbackup_proto_core::{Name, Record, Status, show};
use hbackup_terminal::{self as terminal, Report};

use crate::Result;
use crate::connect::{ConnectOptions, LocalServer};
use crate::operands::{Origin, name_parser};

#[derive(clap::Args)]
pub(crate) struct ListCommand {
    #[command(flatten)]
    from: Origin,
    /// Only the backups of this NAME
    #[arg(value_parser = name_parser())]
    name: Option<Name>,
    /// Print a JSON array, oldest first
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: ConnectOptions,
}

fn row(record: &Record) -> Vec<String> {
    let Record {
        id,
        name,
        user,
        host,
        state,
        counts,
        added,
        tree,
        ..
    } = record;
    let texts = [
        id.to_string(),
        name.to_string(),
        user.to_string(),
        host.to_string(),
        state.to_string(),
    ];
    texts
        .into_iter()
        .chain([
            counts.files.to_string(),
            show::size(counts.bytes),
            show::size(*added),
            format!("data/{tree}"),
        ])
        .collect()
}

impl ListCommand {
    pub(crate) fn run(self, local: LocalServer) -> Result<Status> {
        let mut reading = self.from.connect(&self.connect, local)?;
        let (mut catalog, mut report) = (reading.catalog()?, Report::default());
        catalog
            .records
            .retain(|record| self.from.whose.made(record, self.name.as_ref()));
        if self.json {
            catalog
                .records
                .iter()
                .try_for_each(|record| report.item(record.to_json()))?;
            report.end_array()?;
        } else if catalog.records.is_empty() {
            terminal::warn("no backups");
        } else {
            let header = [
                "ID", "NAME", "USER", "HOST", "STATE", "FILES", "SIZE", "NEW", "TREE",
            ];
            report.table(&header, catalog.records.iter().map(row), &[5, 6, 7])?;
        }
        report.finish()?;
        if !self.json && self.name.is_none() && !catalog.unrecorded.is_empty() {
            let paths: String = catalog
                .unrecorded
                .iter()
                .map(|path| format!("\ndata/{path}"))
                .collect();
            terminal::warn(format_args!(
                "note: data/ also has trees without a record; give such a path as BACKUP:{paths}"
            ));
        }
        Ok(reading.status)
    }
}
