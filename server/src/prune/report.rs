//! Tells what a prune or a forget does and did, to people and to programs.
//!
//! A removal is announced as it happens, series by series. The list of all backups, which a dry run
//! and `--json` print, comes at the end and is oldest first.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::fmt;

use hbackup_os_core::{Scratch, Sorted, Sorter, SpoolError};
use hbackup_proto_core::{Status, show};
use hbackup_repo::retention::Decision;
use hbackup_store::{Swept, Unreadable};
use hbackup_terminal::{self as terminal, Report};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::choice::{ChosenBy, PruneChoice};
use super::options::PruneOptions;
use super::table::PruneTable;
use crate::Error;

/// Who is told.
pub(super) enum Audience {
    /// The user of a command.
    Terminal(PruneOptions),
    /// The daemon's log, in which each line names its store.
    Log { store: String },
}

impl Audience {
    pub(super) fn is_dry_run(&self) -> bool {
        matches!(self, Audience::Terminal(options) if options.dry_run)
    }

    fn wants_text(&self) -> bool {
        matches!(self, Audience::Terminal(options) if options.prints_text())
    }

    fn wants_every_backup(&self) -> bool {
        matches!(self, Audience::Terminal(options) if options.lists_every_backup())
    }
}

/// What a run has done, or would do. It displays as a summary of one line.
pub(super) struct PruneReport {
    audience: Audience,
    chosen_by: ChosenBy,
    table: PruneTable,
    /// Every decision so far. It is `None` unless they will be listed at the end.
    decisions: Option<Sorter<OldestFirst>>,
    unreadable: Vec<Unreadable>,
    removed: u64,
    kept: u64,
    /// The damage that has kept backups from going.
    pub(super) blocked_by: BTreeSet<String>,
    pub(super) swept: Swept,
}

impl PruneReport {
    pub(super) fn new(audience: Audience, choice: &PruneChoice) -> PruneReport {
        let decisions = if audience.wants_every_backup() {
            Some(Sorter::new(Scratch::Anywhere))
        } else {
            None
        };
        PruneReport {
            audience,
            chosen_by: choice.chosen_by,
            table: PruneTable::new(choice.series_width),
            decisions,
            unreadable: choice.unreadable.clone(),
            removed: choice.unreadable.len() as u64,
            kept: 0,
            blocked_by: BTreeSet::new(),
            swept: Swept::default(),
        }
    }

    /// Counts a decision that is final.
    pub(super) fn add(&mut self, decision: Decision) -> Result<(), SpoolError> {
        if decision.is_removal() {
            self.removed += 1;
        } else {
            self.kept += 1;
        }
        if let Some(decisions) = &mut self.decisions {
            decisions.push(OldestFirst(decision))?;
        }
        Ok(())
    }

    /// Tells of a backup that is about to go, or that should have gone and cannot. It does so at
    /// once, since the run may be cut short.
    pub(super) fn announce(&mut self, decision: &Decision) {
        if let Audience::Log { store } = &self.audience
            && decision.is_removal()
        {
            let record = &decision.record;
            tracing::info!(
                "pruning {store}: removing {} of {}",
                record.id,
                record.series()
            );
        }
        if self.audience.wants_text() {
            terminal::say(self.row(decision));
        }
    }

    /// As `announce`, for a record that cannot be read.
    pub(super) fn announce_unreadable(&mut self, unreadable: &Unreadable) {
        if self.audience.wants_text() {
            terminal::say(self.table.unreadable_row(unreadable));
        }
    }

    /// A message for each damage that the run has met, which says what it has prevented.
    pub(super) fn damage(&self) -> BTreeSet<String> {
        let mut messages = BTreeSet::new();
        for damage in &self.blocked_by {
            messages.insert(format!(
                "{damage}; no tree of its series is removed until it is adopted or forgotten"
            ));
        }
        if let Some(damage) = &self.swept.stopped {
            messages.insert(format!(
                "{damage}; no content is removed until that is repaired or forgotten"
            ));
        }
        messages
    }

    /// Prints what is left to say at the end of a command, and returns the command's status.
    pub(super) fn print(mut self, options: PruneOptions) -> Result<Status, Error> {
        let mut output = if options.dry_run {
            Report::default()
        } else {
            Report::of_work_done()
        };
        if let Some(decisions) = self.decisions.take() {
            let decisions = decisions.finish()?;
            if options.json {
                self.print_json(decisions, &mut output)?;
            } else {
                self.print_table(decisions, &mut output)?;
            }
        }
        if options.prints_text() {
            output.line(&self)?;
        }
        output.finish()?;

        let damage = self.damage();
        if damage.is_empty() {
            return Ok(Status::Done);
        }
        for message in damage {
            terminal::warn(message);
        }
        Ok(Status::Damage)
    }

    fn print_table(
        &mut self,
        decisions: Sorted<OldestFirst>,
        output: &mut Report,
    ) -> Result<(), Error> {
        for decision in decisions {
            let OldestFirst(decision) = decision?;
            output.line(self.row(&decision))?;
        }
        for unreadable in &self.unreadable {
            output.line(self.table.unreadable_row(unreadable))?;
        }
        Ok(())
    }

    /// Prints one object. Its last field, the backups, is streamed, because as JSON values
    /// thousands of them would take tens of megabytes.
    fn print_json(&self, decisions: Sorted<OldestFirst>, output: &mut Report) -> Result<(), Error> {
        let mut findings = Vec::new();
        for message in self.damage() {
            findings.push(json!({"severity": "damage", "message": message}));
        }
        let totals = json!({
            "dry_run": self.audience.is_dry_run(),
            "removed": self.removed,
            "freed_objects": self.swept.objects,
            "freed_bytes": self.swept.bytes,
            "damage": findings.len(),
            "findings": findings,
        });
        output.open_object(&totals, "backups")?;
        for decision in decisions {
            let OldestFirst(decision) = decision?;
            let mut object = decision.record.to_json();
            object.insert("action".to_owned(), action(&decision).into());
            object.insert("reasons".to_owned(), self.reasons(&decision).into());
            output.item(object)?;
        }
        output.end_object()?;
        Ok(())
    }

    fn row(&mut self, decision: &Decision) -> String {
        let reasons = self.reasons(decision);
        self.table.row(action(decision), &decision.record, &reasons)
    }

    /// Why the backup stays, or why it goes.
    fn reasons(&self, decision: &Decision) -> Vec<&'static str> {
        if !decision.is_removal() {
            return decision.reasons.words();
        }
        match self.chosen_by {
            ChosenBy::Policy => vec!["no rule keeps it"],
            ChosenBy::Id => vec!["named"],
        }
    }
}

fn action(decision: &Decision) -> &'static str {
    if decision.is_removal() {
        "remove"
    } else {
        "keep"
    }
}

impl fmt::Display for PruneReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let backups = show::count(self.removed, "backup");
        let size = show::size(self.swept.bytes);
        let objects = show::count(self.swept.objects, "object");
        if self.audience.is_dry_run() {
            write!(f, "would remove {backups} and free {size} in {objects}")?;
        } else {
            write!(f, "removed {backups} and freed {size} in {objects}")?;
        }
        if self.chosen_by == ChosenBy::Policy {
            write!(f, "; {} kept", self.kept)?;
        }
        let leftovers = self.swept.trees + self.swept.stagings;
        if leftovers > 0 {
            let runs = show::count(leftovers, "interrupted run");
            write!(f, "; cleared what {runs} left")?;
        }
        Ok(())
    }
}

/// A decision that sorts by the age of its backup. No two have the same rank.
#[derive(Serialize, Deserialize)]
struct OldestFirst(Decision);

impl Ord for OldestFirst {
    fn cmp(&self, other: &OldestFirst) -> Ordering {
        self.0.rank.cmp(&other.0.rank)
    }
}

impl PartialOrd for OldestFirst {
    fn partial_cmp(&self, other: &OldestFirst) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for OldestFirst {
    fn eq(&self, other: &OldestFirst) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for OldestFirst {}
