//! What the user sees of a sync: the list of its steps, and the one line at its end.

use std::time::Instant;

use hbackup_proto_core::{BackupId, Status, show};
use hbackup_terminal as terminal;

use super::folder::SyncFolder;
use super::plan::SyncPlan;
use super::step::{LocalAction, RemoteAction, SyncStep};
use crate::Result;

#[derive(Clone, Copy, Default)]
pub(super) struct StepCounts {
    sent: u64,
    received: u64,
    pub(super) deleted_here: u64,
    pub(super) deleted_there: u64,
    conflicts: u64,
    pub(super) skipped: u64,
    /// Those of them whose name the folder's file system takes for another.
    pub(super) clashes: u64,
    /// Entries that must be saved first.
    pub(super) doomed: u64,
    /// Entries that must be fetched, and their size.
    pub(super) wanted: u64,
    pub(super) bytes: u64,
    pub(super) changes_state: bool,
}

impl StepCounts {
    pub(super) fn add(&mut self, step: &SyncStep) {
        self.sent += u64::from(step.there == RemoteAction::Send && !step.path.is_root());
        self.received += u64::from(matches!(
            step.here,
            LocalAction::Receive | LocalAction::SetMode
        ));
        self.deleted_here += u64::from(step.here == LocalAction::Delete);
        self.deleted_there += u64::from(step.there == RemoteAction::Delete);
        self.conflicts += u64::from(step.copy.is_some());
        self.doomed += u64::from(step.doomed().is_some());
        self.wanted += u64::from(step.wanted().is_some());
        self.bytes += step.wanted().map_or(0, |entry| entry.size());
        self.changes_state |= step.there != RemoteAction::Stay;
    }

    /// Takes back a step that did not happen in the folder.
    pub(super) fn retract(&mut self, step: &SyncStep) {
        self.received -= u64::from(matches!(
            step.here,
            LocalAction::Receive | LocalAction::SetMode
        ));
        self.deleted_here -= u64::from(step.here == LocalAction::Delete);
    }

    pub(super) fn commits(&self) -> bool {
        self.doomed > 0 || self.changes_state
    }
}

#[derive(Default)]
pub(super) struct SyncSummary {
    pub(super) tally: StepCounts,
    pub(super) status: Status,
    pub(super) state: Option<BackupId>,
    /// The subset with what the folder has lost.
    pub(super) saved: Option<BackupId>,
}

/// With `every_step` false, only the conflicts.
pub(super) fn list(folder: &SyncFolder<'_>, plan: &SyncPlan, every_step: bool) -> Result<()> {
    let options = folder.options();
    if !options.output.is_text() || !(every_step || plan.tally.conflicts > 0) {
        return Ok(());
    }
    for step in plan.steps() {
        let step = step?;
        let shown = folder.show(&step.path);
        let verb = match (step.here, step.there, &step.copy) {
            (here, _, Some(copy)) => {
                let loser = if here == LocalAction::Receive {
                    "this folder's"
                } else {
                    "the remote's"
                };
                let copy = folder.show(copy);
                terminal::say(format_args!(
                    "conflict       {shown}; {loser} version is {copy}"
                ));
                continue;
            }
            _ if !every_step || step.path.is_root() => continue,
            (LocalAction::Receive, ..) => "receive",
            (LocalAction::SetMode, RemoteAction::Stay, _) => "set mode",
            (LocalAction::Delete, ..) => "delete here",
            (_, RemoteAction::Send, _) => "send",
            (_, RemoteAction::Delete, _) => "delete there",
            _ => continue,
        };
        terminal::say(format_args!("{verb:14} {shown}"));
    }
    Ok(())
}

impl SyncSummary {
    /// Adds what an earlier round of the same sync has done. What that skipped has come up again.
    pub(super) fn include(&mut self, earlier: SyncSummary) {
        self.tally.sent += earlier.tally.sent;
        self.tally.received += earlier.tally.received;
        self.tally.deleted_here += earlier.tally.deleted_here;
        self.tally.deleted_there += earlier.tally.deleted_there;
        self.tally.conflicts += earlier.tally.conflicts;
        self.saved = earlier.saved.or(self.saved.take());
    }

    pub(super) fn print(&self, folder: &SyncFolder<'_>, started: Instant) -> Status {
        let StepCounts {
            sent,
            received,
            deleted_here,
            deleted_there,
            conflicts,
            skipped,
            ..
        } = self.tally;
        let options = folder.options();
        let status = self.status.worst(if skipped > 0 {
            Status::Skipped
        } else {
            Status::Done
        });
        if options.output.json {
            terminal::say(terminal::json(&serde_json::json!({
                "id": self.state, "saved": self.saved, "sent": sent, "received": received,
                "deleted_here": deleted_here, "deleted_there": deleted_there,
                "conflicts": conflicts, "skipped": skipped, "dry_run": options.dry_run,
            })));
        } else if !options.output.quiet || status != Status::Done {
            let counts = [
                (sent, "sent"),
                (received, "received"),
                (deleted_here, "deleted here"),
                (deleted_there, "deleted there"),
                (conflicts, "in conflict"),
                (skipped, "skipped"),
            ];
            let told = counts
                .iter()
                .filter(|it| it.0 > 0)
                .map(|(count, what)| format!("{count} {what}"));
            let told = told.reduce(|all, one| format!("{all}, {one}"));
            let saved = self
                .saved
                .as_ref()
                .map(|id| format!("; what was here before is in {id}"));
            terminal::say(format_args!(
                "{} {} with {}: {}, {}{}",
                if options.dry_run {
                    "would sync"
                } else {
                    "synced"
                },
                folder.show(&Default::default()),
                folder.name(),
                told.as_deref().unwrap_or("no change"),
                show::duration(started.elapsed()),
                saved.unwrap_or_default(),
            ));
        }
        status
    }
}
