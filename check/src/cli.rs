//! The command line of `hbackup-check`, and its result.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use clap::{CommandFactory, Parser};
use hbackup_os::terminal::{self, Report};
use hbackup_proto::{Status, show};
use hbackup_store::{Error, LastCheck, Store};
use serde_json::json;

use crate::Result;
use crate::findings::{Finding, Findings, Severity};
use crate::pass::{self, Settings, Totals};
use crate::scope::Scope;

/// One repair can make another possible, as when a later tree has the only sound copy.
const PASSES: usize = 4;

/// Verifies a store, and marks what is damaged so that the next backup mends it
#[derive(Parser)]
#[command(
    name = "hbackup-check",
    version,
    after_help = "Exit codes: 0 sound, 1 the check could not finish, 2 wrong usage, 4 damage found.\n\n\
                  Examples:\n  hbackup-check /srv/backup\n  hbackup-check /srv/backup --part 3/7 -q"
)]
struct Cli {
    /// The store's directory
    store: PathBuf,
    /// Check names, types and sizes, and read only content that is suspect
    #[arg(long, conflicts_with = "part")]
    quick: bool,
    /// Read only this share of the content; $(date +%u)/7 every day covers it in a week
    #[arg(long, value_name = "N/OF", value_parser = Scope::parse_part)]
    part: Option<Scope>,
    /// Mend what needs no client, from any sound copy in the store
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
    hbackup_os::process::prepare("hbackup-check");
    Cli::parse()
        .run()
        .unwrap_or_else(|error| {
            terminal::warn(error);
            Status::Failed
        })
        .into()
}

/// The last pass's findings, after the repairs of those before it.
struct Verdict {
    findings: Box<dyn Iterator<Item = std::io::Result<Finding>>>,
    totals: Totals,
    damage: u64,
    errors: u64,
    repaired: u64,
}

impl Cli {
    fn run(&self) -> Result<Status> {
        let (started, store) = (Instant::now(), Store::open_existing(&self.store)?);
        if self.repair {
            store.writer(None)?;
        }
        let _owner = (!self.read_only).then(|| store.act_as_owner()).transpose()?;
        let scope = self.part.unwrap_or(if self.quick { Scope::Quick } else { Scope::Full });
        // With repairs, damage counts only if it is still there in the last pass.
        let live = !self.json && !self.quiet && !self.repair;
        let verdict = self.check(&store, scope, live)?;
        let status = match verdict {
            Verdict { damage: 1.., .. } => Status::Damage,
            Verdict { errors: 1.., .. } => Status::Failed,
            _ => Status::Done,
        };
        if !self.read_only && verdict.errors == 0 && store.has_format()? {
            let (Totals { objects, bytes, .. }, time) = (verdict.totals, jiff::Timestamp::now());
            // A store that is full or mounted read-only has still been checked.
            store
                .note_check(&LastCheck {
                    time,
                    scope: scope.to_string(),
                    objects,
                    bytes,
                    damage: verdict.damage,
                })
                .ok();
        }
        if self.json {
            print_json(verdict, scope, status)?;
        } else if !self.quiet || status != Status::Done || verdict.repaired > 0 {
            print_text(verdict, live, started)?;
        }
        Ok(status)
    }

    fn check(&self, store: &Store, scope: Scope, live: bool) -> Result<Verdict> {
        let settings = Settings {
            scope,
            read_only: self.read_only,
            repair: self.repair,
            each: self.debug,
            progress: !self.quiet,
        };
        let (mut earlier, mut repaired) = (Vec::new(), 0);
        loop {
            let repair = self.repair && earlier.len() + 1 < PASSES;
            let pass = pass::run(store, Settings { repair, ..settings }, Findings::new(live)?)
                .map_err(|error| store.explain(error))?;
            let [damage, errors, mended] = [Severity::Damage, Severity::Error, Severity::Repaired]
                .map(|it| pass.findings.count(it));
            let findings = pass.findings.finish()?;
            if mended == 0 {
                let repairs =
                    earlier.into_iter().flatten().filter(|it: &std::io::Result<Finding>| {
                        it.as_ref().map_or(true, |finding| finding.severity == Severity::Repaired)
                    });
                return Ok(Verdict {
                    findings: Box::new(repairs.chain(findings)),
                    totals: pass.totals,
                    damage,
                    errors,
                    repaired,
                });
            }
            repaired += mended;
            earlier.push(findings);
        }
    }
}

fn print_text(verdict: Verdict, already_printed: bool, started: Instant) -> Result<()> {
    let Verdict { findings, totals, damage, errors, repaired } = verdict;
    for finding in findings.filter(|_| !already_printed) {
        finding.map_err(Error::of_spool)?.print();
    }
    let result = match (damage, errors) {
        (0, 0) => "ok".to_owned(),
        (0, _) => format!("NOT FINISHED, {}", show::count(errors, "error")),
        _ => format!("DAMAGED, {}", show::count(damage, "fault")),
    };
    let repaired = if repaired > 0 { format!(", {repaired} repaired") } else { String::new() };
    terminal::say(format_args!(
        "{result}{repaired}: {}, {} ({}), {} read, {}",
        show::count(totals.backups, "backup"),
        show::count(totals.objects, "object"),
        show::size(totals.bytes),
        show::size(totals.read),
        show::duration(started.elapsed())
    ));
    Ok(())
}

/// One object, whose last field, the findings, is streamed.
fn print_json(
    Verdict { findings, totals, damage, errors, repaired }: Verdict,
    scope: Scope,
    status: Status,
) -> Result<()> {
    let Totals { objects, bytes, read, backups } = totals;
    let head = json!({
        "ok": status == Status::Done, "scope": scope.to_string(), "backups": backups, "objects": objects,
        "bytes": bytes, "read_bytes": read, "damage": damage, "errors": errors, "repaired": repaired,
    });
    let mut report = Report::of_work_done();
    report.bytes(format!("{},\"findings\":", head.to_string().trim_end_matches('}')).as_bytes())?;
    for finding in findings {
        report.item(finding.map_err(Error::of_spool)?.to_json())?;
    }
    report.end_array()?;
    report.line("}")?;
    Ok(report.finish()?)
}
