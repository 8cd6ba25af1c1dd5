//! What a prune or a forget does and did, for people and for programs.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::fmt::{self, Display};

use hbackup_os_core::{Scratch, Sorted, Sorter};
use hbackup_proto_core::{Record, Status, show};
use hbackup_repo::retention::Reasons;
use hbackup_store::{Swept, Unreadable};
use hbackup_terminal::{self as terminal, Report};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Choice, Options};
use crate::Error;

/// Who is told.
pub(super) enum Audience {
    Terminal(Options),
    /// The daemon's log.
    Log {
        store: String,
    },
}

impl Audience {
    pub(super) fn is_dry_run(&self) -> bool {
        matches!(self, Audience::Terminal(options) if options.dry_run)
    }
}

/// What becomes of one backup. Verdicts sort by their rank.
#[derive(Serialize, Deserialize)]
pub(super) struct Verdict {
    /// Its place among the backups, oldest first.
    pub(super) rank: usize,
    pub(super) record: Record,
    pub(super) reasons: Reasons,
}

impl Ord for Verdict {
    fn cmp(&self, other: &Verdict) -> Ordering {
        self.rank.cmp(&other.rank)
    }
}

impl PartialOrd for Verdict {
    fn partial_cmp(&self, other: &Verdict) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Verdict {
    fn eq(&self, other: &Verdict) -> bool {
        self.rank == other.rank
    }
}

impl Eq for Verdict {}

/// A table whose rows are printed one by one, since there may be too many to hold.
struct Table {
    series_width: usize,
    has_header: bool,
}

impl Table {
    /// The row, below the header if it is the first.
    fn row(&mut self, action: &str, id: impl Display, series: impl Display, why: &str) -> String {
        let width = self.series_width;
        let line = |action: &str, id: &str, series: &str, why: &str| {
            format!("{action:6}  {id:24}  {series:width$}  {why}")
                .trim_end()
                .to_owned()
        };
        let row = line(action, &id.to_string(), &series.to_string(), why);
        if self.has_header {
            return row;
        }
        self.has_header = true;
        format!("{}\n{row}", line("ACTION", "ID", "SERIES", "REASONS"))
    }
}

pub(super) struct Outcome {
    audience: Audience,
    by_id: bool,
    table: Table,
    /// Only if they will be listed at the end.
    verdicts: Option<Sorter<Verdict>>,
    unreadable: Vec<Unreadable>,
    removed: u64,
    kept: u64,
    /// The damage that kept backups from going.
    pub(super) blocked_by: BTreeSet<String>,
    pub(super) swept: Swept,
}

impl Outcome {
    pub(super) fn new(audience: Audience, choice: &Choice) -> Outcome {
        let lists_all = match audience {
            Audience::Terminal(options) => options.json || (options.dry_run && !options.quiet),
            Audience::Log { .. } => false,
        };
        Outcome {
            audience,
            by_id: choice.by_id,
            table: Table {
                series_width: choice.candidates.series_width,
                has_header: false,
            },
            verdicts: lists_all.then(|| Sorter::new(Scratch::Anywhere)),
            unreadable: choice.unreadable.clone(),
            removed: choice.unreadable.len() as u64,
            kept: 0,
            blocked_by: BTreeSet::new(),
            swept: Swept::default(),
        }
    }

    pub(super) fn add(&mut self, verdict: Verdict) -> Result<(), hbackup_store::Error> {
        if verdict.reasons.is_empty() {
            self.removed += 1;
        } else {
            self.kept += 1;
        }
        match &mut self.verdicts {
            Some(verdicts) => verdicts.push(verdict).map_err(hbackup_store::Error::from),
            None => Ok(()),
        }
    }

    /// Tells at once of a backup that goes, or should have, since the run may be cut short.
    pub(super) fn announce(&mut self, verdict: &Verdict) {
        match &self.audience {
            Audience::Log { store } if verdict.reasons.is_empty() => {
                let Verdict { record, .. } = verdict;
                tracing::info!(
                    "pruning {store}: removing {} of {}",
                    record.id,
                    record.series()
                );
            }
            Audience::Terminal(options) if !options.json && !options.quiet => {
                terminal::say(self.row(verdict));
            }
            _ => {}
        }
    }

    pub(super) fn announce_unreadable(&mut self, unreadable: &Unreadable) {
        if matches!(self.audience, Audience::Terminal(options) if !options.json && !options.quiet) {
            terminal::say(
                self.table
                    .row("remove", &unreadable.id, unreadable.path(), ""),
            );
        }
    }

    pub(super) fn damage(&self) -> BTreeSet<String> {
        let blocked = self.blocked_by.iter().map(|damage| {
            format!("{damage}; no tree of its series is removed until it is adopted or forgotten")
        });
        let stopped = self.swept.stopped.iter().map(|damage| {
            format!("{damage}; no content is removed until that is repaired or forgotten")
        });
        blocked.chain(stopped).collect()
    }

    /// The action, and the reasons for it.
    fn explain(&self, verdict: &Verdict) -> (&'static str, Vec<&'static str>) {
        if !verdict.reasons.is_empty() {
            ("keep", verdict.reasons.words())
        } else if self.by_id {
            ("remove", vec!["named"])
        } else {
            ("remove", vec!["no rule keeps it"])
        }
    }

    fn row(&mut self, verdict: &Verdict) -> String {
        let (action, reasons) = self.explain(verdict);
        self.table.row(
            action,
            &verdict.record.id,
            verdict.record.series(),
            &reasons.join(", "),
        )
    }

    pub(super) fn print(mut self, options: Options) -> Result<Status, Error> {
        let mut report = if options.dry_run {
            Report::default()
        } else {
            Report::of_work_done()
        };
        if let Some(verdicts) = self.verdicts.take() {
            let verdicts = verdicts.finish()?;
            if options.json {
                self.print_json(verdicts, &mut report)?;
            } else {
                self.print_table(verdicts, &mut report)?;
            }
        }
        if !options.json && !options.quiet {
            report.line(&self)?;
        }
        report.finish()?;
        let damage = self.damage();
        damage.iter().for_each(terminal::warn);
        Ok(if damage.is_empty() {
            Status::Done
        } else {
            Status::Damage
        })
    }

    fn print_table(&mut self, verdicts: Sorted<Verdict>, report: &mut Report) -> Result<(), Error> {
        for verdict in verdicts {
            report.line(self.row(&verdict?))?;
        }
        for unreadable in &self.unreadable {
            report.line(
                self.table
                    .row("remove", &unreadable.id, unreadable.path(), ""),
            )?;
        }
        Ok(())
    }

    /// The backups are streamed: as JSON values, thousands of them would take tens of megabytes.
    fn print_json(&self, verdicts: Sorted<Verdict>, report: &mut Report) -> Result<(), Error> {
        let finding = |message| json!({"severity": "damage", "message": message});
        let findings: Vec<_> = self.damage().into_iter().map(finding).collect();
        let totals = json!({
            "dry_run": self.audience.is_dry_run(),
            "removed": self.removed,
            "freed_objects": self.swept.objects,
            "freed_bytes": self.swept.bytes,
            "damage": findings.len(),
            "findings": findings,
        });
        report.open_object(&totals, "backups")?;
        for verdict in verdicts {
            let verdict = verdict?;
            let (action, reasons) = self.explain(&verdict);
            let mut object = verdict.record.to_json();
            object.insert("action".to_owned(), action.into());
            object.insert("reasons".to_owned(), reasons.into());
            report.item(object)?;
        }
        Ok(report.end_object()?)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (remove, free) = if self.audience.is_dry_run() {
            ("would remove", "free")
        } else {
            ("removed", "freed")
        };
        let Swept {
            trees,
            stagings,
            objects,
            bytes,
            ..
        } = self.swept;
        let (backups, objects) = (
            show::count(self.removed, "backup"),
            show::count(objects, "object"),
        );
        write!(
            f,
            "{remove} {backups} and {free} {} in {objects}",
            show::size(bytes)
        )?;
        if !self.by_id {
            write!(f, "; {} kept", self.kept)?;
        }
        match trees + stagings {
            0 => Ok(()),
            leftovers => {
                write!(
                    f,
                    "; cleared what {} left",
                    show::count(leftovers, "interrupted run")
                )
            }
        }
    }
}
