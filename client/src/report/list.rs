//! The command `list`, which shows the backups in a store.

use hbackup_proto_core::{Name, Record, Status, show};
use hbackup_terminal::{self as terminal, Report};

use crate::Result;
use crate::connect::{ConnectOptions, InProcessServer};
use crate::operands::{StoreOperand, name_parser};

const COLUMNS: [&str; 9] = [
    "ID", "NAME", "USER", "HOST", "STATE", "FILES", "SIZE", "NEW", "TREE",
];
/// The indices of FILES, SIZE and NEW.
const RIGHT_ALIGNED: [usize; 3] = [5, 6, 7];

#[derive(clap::Args)]
pub(crate) struct ListCommand {
    #[command(flatten)]
    from: StoreOperand,
    /// Only the backups of this NAME
    #[arg(value_parser = name_parser())]
    name: Option<Name>,
    /// Print a JSON array, oldest first
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: ConnectOptions,
}

impl ListCommand {
    pub(crate) fn run(self, local: InProcessServer) -> Result<Status> {
        let mut reader = self.from.connect(&self.connect, local)?;
        let catalog = reader.catalog()?;
        let mut records = catalog.records;
        records.retain(|record| self.from.owner.admits(record, self.name.as_ref()));

        let mut report = Report::default();
        if self.json {
            for record in &records {
                report.item(record.to_json())?;
            }
            report.end_array()?;
        } else if records.is_empty() {
            terminal::warn("no backups");
        } else {
            report.table(&COLUMNS, records.iter().map(row), &RIGHT_ALIGNED)?;
        }
        report.finish()?;

        if !self.json && self.name.is_none() && !catalog.unrecorded.is_empty() {
            let trees = catalog.unrecorded.iter();
            let paths: String = trees.map(|path| format!("\ndata/{path}")).collect();
            terminal::warn(format_args!(
                "note: data/ also has trees without a record; give such a path as BACKUP:{paths}"
            ));
        }
        Ok(reader.status)
    }
}

fn row(record: &Record) -> Vec<String> {
    vec![
        record.id.to_string(),
        record.name.to_string(),
        record.user.to_string(),
        record.host.to_string(),
        record.state.to_string(),
        record.counts.files.to_string(),
        show::size(record.counts.bytes),
        show::size(record.added),
        format!("data/{}", record.tree),
    ]
}
