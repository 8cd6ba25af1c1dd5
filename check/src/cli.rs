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
use crate::pass::{Settings, Totals};
use crate::report::CheckReport;
use crate::scope::Scope;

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
    #[arg(long, value_name = "N/OF", value_parser = Scope::parse_part)]
    part: Option<Scope>,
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

pub fn main() -> ExitCode {
    hbackup_terminal::start_command("hbackup-check");
    Cli::parse()
        .run()
        .unwrap_or_else(|error| {
            terminal::warn(error);
            Status::Failed
        })
        .into()
}

impl Cli {
    fn run(&self) -> Result<Status> {
        let (started, store) = (Instant::now(), PlainStore::open_existing(&self.store)?);
        if self.repair {
            store.writer(None)?;
        }
        let _owner = (!self.read_only)
            .then(|| store.act_as_owner())
            .transpose()?;
        let scope = self.part.unwrap_or(if self.quick {
            Scope::Quick
        } else {
            Scope::Full
        });
        // With repairs, damage counts only if it is still there in the last pass.
        let live = !self.json && !self.quiet && !self.repair;
        let report = self.check(&store, scope, live)?;
        let status = report.status();
        if !self.read_only && report.errors == 0 && store.has_format()? {
            let (Totals { objects, bytes, .. }, time) = (report.totals, jiff::Timestamp::now());
            // A store that is full or mounted read-only has still been checked.
            store
                .note_check(&LastCheck {
                    time,
                    scope: scope.to_string(),
                    objects,
                    bytes,
                    damage: report.damage,
                })
                .ok();
        }
        if self.json {
            report.print_json(scope)?;
        } else if !self.quiet || status != Status::Done || report.repaired > 0 {
            report.print_text(live, started)?;
        }
        Ok(status)
    }

    fn check(&self, store: &PlainStore, scope: Scope, live: bool) -> Result<CheckReport> {
        let settings = Settings {
            scope,
            read_only: self.read_only,
            repair: self.repair,
            each: self.debug,
            progress: !self.quiet,
        };
        CheckReport::reach(store, settings, live)
    }
}
