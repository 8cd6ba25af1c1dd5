//! The command line of `hbackup-check`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{CommandFactory, Parser};
use hbackup_proto_core::Status;
use hbackup_store::{LastCheck, PlainStore};
use hbackup_terminal as terminal;

use crate::Result;
use crate::context::CheckSettings;
use crate::report::CheckReport;
use crate::results::PrintFindings;
use crate::scope::ReadScope;

/// Verifies a store, and marks what is damaged so that the next backup repairs it
#[derive(Parser)]
#[command(
    name = "hbackup-check",
    version,
    after_help = "Exit codes: 0 sound, 1 the check could not finish, 2 wrong usage, 4 damage found.\n\n\
                  Examples:\n  hbackup-check /srv/backup\n  hbackup-check /srv/backup --part 3/7 -q"
)]
struct Cli {
    /// The store's directory
    #[arg(value_parser = OsStringValueParser::new().try_map(terminal::store_directory))]
    store: PathBuf,
    /// Check names, types and sizes, and read only content that is suspect
    #[arg(long, conflicts_with = "part")]
    quick: bool,
    /// Read only this share of the content; $(date +%u)/7 every day covers it in a week
    #[arg(long, value_name = "N/OF", value_parser = ReadScope::parse_part)]
    part: Option<ReadScope>,
    /// Repair what needs no client, from any sound copy in the store
    #[arg(long, conflicts_with = "read_only")]
    repair: bool,
    /// Write nothing to the store, not even marks
    #[arg(long)]
    read_only: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Print nothing if the store is sound
    #[arg(short, long)]
    quiet: bool,
    /// Print a line for every object
    #[arg(short = 'd', long, short_alias = 'v', alias = "verbose", conflicts_with_all = ["json", "quiet"])]
    debug: bool,
}

/// The command's definition, for man pages and completions.
pub fn command() -> clap::Command {
    Cli::command()
}

/// Runs the command, with the arguments of this process.
pub fn main() -> ExitCode {
    terminal::start_command("hbackup-check");
    match Cli::parse().run() {
        Ok(status) => status.into(),
        Err(error) => {
            terminal::warn(error);
            Status::Failed.into()
        }
    }
}

impl Cli {
    fn run(&self) -> Result<Status> {
        let started = Instant::now();
        let store = PlainStore::open_existing(&self.store)?;
        if self.repair {
            // This lays out a store of the original's, which has no place for a repair's files.
            store.writer(None)?;
        }
        let _owner = if self.read_only {
            None
        } else {
            Some(store.act_as_owner()?)
        };

        let report = CheckReport::of_check(&store, self.settings(), self.when_to_print())?;
        let status = report.status();
        // A store of the original's is left exactly as it is, unless it is damaged.
        if !self.read_only && report.counts.errors == 0 && store.has_format()? {
            note_last_check(&store, self.scope(), &report);
        }
        if self.json {
            report.print_json(self.scope())?;
        } else if !self.quiet || status != Status::Done || report.counts.repaired > 0 {
            report.print_text(started)?;
        }
        Ok(status)
    }

    fn scope(&self) -> ReadScope {
        match self.part {
            Some(part) => part,
            None if self.quick => ReadScope::Quick,
            None => ReadScope::Full,
        }
    }

    fn settings(&self) -> CheckSettings {
        CheckSettings {
            scope: self.scope(),
            read_only: self.read_only,
            repair: self.repair,
            lists_objects: self.debug,
            shows_progress: !self.quiet,
        }
    }

    fn when_to_print(&self) -> PrintFindings {
        // With repairs, damage counts only if it is still there in the last pass.
        if self.json || self.quiet || self.repair {
            PrintFindings::Later
        } else {
            PrintFindings::AsFound
        }
    }
}

/// Notes in the store that it has been checked, which is what monitoring reads.
fn note_last_check(store: &PlainStore, scope: ReadScope, report: &CheckReport) {
    let last_check = LastCheck {
        time: jiff::Timestamp::now(),
        scope: scope.to_string(),
        objects: report.totals.objects,
        bytes: report.totals.bytes,
        damage: report.counts.damage,
    };
    // A store that is full or mounted read-only has still been checked.
    store.note_check(&last_check).ok();
}
