//! What the user sees of a sync: the list of its steps, and the one line at its end.

use std::time::Instant;

use hbackup_proto_core::{BackupId, Status, show};
use hbackup_terminal as terminal;

use super::counts::StepCounts;
use super::folder::SyncFolder;
use super::plan::SyncPlan;
use super::step::{LocalAction, RemoteAction, SyncStep};
use crate::Result;

/// Prints the plan's conflicts. With `--verbose` or `--dry-run` it prints the other steps too.
pub(super) fn list_steps(folder: &SyncFolder<'_>, plan: &SyncPlan) -> Result<()> {
    let options = folder.options();
    let lists_every_step = options.dry_run || options.output.verbose;
    if !options.output.is_text() || (!lists_every_step && plan.counts.conflicts == 0) {
        return Ok(());
    }
    for step in plan.steps() {
        let step = step?;
        let shown = folder.show(&step.path);
        if let Some(copy) = &step.conflict_copy {
            let loser = match step.local {
                LocalAction::Receive { .. } => "this folder's",
                _ => "the remote's",
            };
            let copy = folder.show(copy);
            terminal::say(format_args!(
                "conflict       {shown}; {loser} version is {copy}"
            ));
        } else if lists_every_step
            && !step.path.is_root()
            && let Some(verb) = verb_of(&step)
        {
            terminal::say(format_args!("{verb:14} {shown}"));
        }
    }
    Ok(())
}

/// What a step is called in the list. One that changes only the memory is not listed.
fn verb_of(step: &SyncStep) -> Option<&'static str> {
    match step.local {
        LocalAction::Receive { .. } => Some("receive"),
        LocalAction::SetMode { .. } if step.remote == RemoteAction::Keep => Some("set mode"),
        LocalAction::Delete { .. } => Some("delete here"),
        _ => match step.remote {
            RemoteAction::Send => Some("send"),
            RemoteAction::Delete => Some("delete there"),
            RemoteAction::Keep => None,
        },
    }
}

/// What a sync has done, or in a dry run would do.
pub(super) struct SyncSummary {
    pub(super) counts: StepCounts,
    /// The exit code that reading and fetching call for.
    pub(super) status: Status,
    /// The remote state that the folder has been synced with. A dry run has none.
    pub(super) state: Option<BackupId>,
    /// The subset with what the folder has lost.
    pub(super) saved: Option<BackupId>,
}

impl SyncSummary {
    /// The summary of `plan` before it is carried out.
    pub(super) fn of(plan: &SyncPlan, status: Status) -> SyncSummary {
        SyncSummary {
            counts: plan.counts,
            status,
            state: None,
            saved: None,
        }
    }

    /// Adds what an earlier round of the same sync has done. What that round skipped has come up
    /// again in this one, and is not counted twice.
    pub(super) fn include(&mut self, earlier: SyncSummary) {
        self.counts.sent += earlier.counts.sent;
        self.counts.received += earlier.counts.received;
        self.counts.deleted_local += earlier.counts.deleted_local;
        self.counts.deleted_remote += earlier.counts.deleted_remote;
        self.counts.conflicts += earlier.counts.conflicts;
        if earlier.saved.is_some() {
            self.saved = earlier.saved;
        }
    }

    pub(super) fn exit_status(&self) -> Status {
        if self.counts.skipped > 0 {
            self.status.worst(Status::Skipped)
        } else {
            self.status
        }
    }

    /// Prints the line at the end. `--quiet` suppresses it only if all has gone well.
    pub(super) fn print(&self, folder: &SyncFolder<'_>, started: Instant) {
        let options = folder.options();
        if options.output.json {
            let result = serde_json::json!({
                "id": self.state,
                "saved": self.saved,
                "sent": self.counts.sent,
                "received": self.counts.received,
                "deleted_here": self.counts.deleted_local,
                "deleted_there": self.counts.deleted_remote,
                "conflicts": self.counts.conflicts,
                "skipped": self.counts.skipped,
                "dry_run": options.dry_run,
            });
            terminal::say(terminal::json(&result));
            return;
        }
        if options.output.quiet && self.exit_status() == Status::Done {
            return;
        }
        let verb = if options.dry_run {
            "would sync"
        } else {
            "synced"
        };
        let saved = match &self.saved {
            Some(id) => format!("; what was here before is in {id}"),
            None => String::new(),
        };
        terminal::say(format_args!(
            "{verb} {} with {}: {}, {}{saved}",
            folder.show_top(),
            folder.name(),
            self.counts_in_words(),
            show::duration(started.elapsed()),
        ));
    }

    /// The counts that are not zero, as in "2 sent, 1 deleted here".
    fn counts_in_words(&self) -> String {
        let counts = [
            (self.counts.sent, "sent"),
            (self.counts.received, "received"),
            (self.counts.deleted_local, "deleted here"),
            (self.counts.deleted_remote, "deleted there"),
            (self.counts.conflicts, "in conflict"),
            (self.counts.skipped, "skipped"),
        ];
        let mut parts = Vec::new();
        for (count, words) in counts {
            if count > 0 {
                parts.push(format!("{count} {words}"));
            }
        }
        if parts.is_empty() {
            return "no change".to_owned();
        }
        parts.join(", ")
    }
}
