//! The result of a check: its passes added up, for people and for programs.

use std::time::Instant;

use hbackup_os_core::{SpoolError, SpoolReader};
use hbackup_proto_core::{Status, show};
use hbackup_store::PlainStore;
use hbackup_terminal::{self as terminal, Report};
use serde_json::json;

use crate::context::CheckSettings;
use crate::findings::{CheckFinding, FindingKind};
use crate::results::{CheckTotals, FindingCounts, PrintFindings};
use crate::scope::ReadScope;
use crate::{Result, pass};

/// The most passes that repair. One repair can make another possible, as when a later tree has the
/// only sound copy of a file.
const MOST_REPAIRING_PASSES: usize = 3;

/// What the last pass has found, and what the passes before it have repaired.
pub(crate) struct CheckReport {
    earlier_passes: Vec<SpoolReader<CheckFinding>>,
    last_pass: SpoolReader<CheckFinding>,
    print: PrintFindings,
    pub(crate) totals: CheckTotals,
    /// The damage and the errors are those of the last pass, and the repairs those of all.
    pub(crate) counts: FindingCounts,
}

impl CheckReport {
    /// Checks `store`, in as many passes as it takes until one repairs nothing. So the report
    /// always says what another check would find.
    pub(crate) fn of_check(
        store: &PlainStore,
        mut settings: CheckSettings,
        print: PrintFindings,
    ) -> Result<CheckReport> {
        let mut earlier_passes = Vec::new();
        let mut repaired = 0;
        loop {
            let results =
                pass::run(store, settings, print).map_err(|error| store.explain(error))?;
            let totals = results.totals;
            let counts = results.counts;
            let findings = results.into_findings()?;
            if counts.repaired == 0 {
                return Ok(CheckReport {
                    earlier_passes,
                    last_pass: findings,
                    print,
                    totals,
                    counts: FindingCounts { repaired, ..counts },
                });
            }
            repaired += counts.repaired;
            earlier_passes.push(findings);
            if earlier_passes.len() == MOST_REPAIRING_PASSES {
                settings.repair = false;
            }
        }
    }

    pub(crate) fn status(&self) -> Status {
        if self.counts.damage > 0 {
            Status::Damage
        } else if self.counts.errors > 0 {
            Status::Failed
        } else {
            Status::Done
        }
    }

    /// Prints the findings, unless they were printed as they were made, and then a summary.
    pub(crate) fn print_text(self, started: Instant) -> Result<()> {
        let headline = self.headline();
        let totals = self.totals;
        if self.print == PrintFindings::Later {
            for finding in self.into_findings() {
                finding?.print();
            }
        }
        terminal::say(format_args!(
            "{headline}: {}, {} ({}), {} read, {}",
            show::count(totals.backups, "backup"),
            show::count(totals.objects, "object"),
            show::size(totals.bytes),
            show::size(totals.bytes_read),
            show::duration(started.elapsed())
        ));
        Ok(())
    }

    /// Prints one object. Its last field, the findings, is streamed.
    pub(crate) fn print_json(self, scope: ReadScope) -> Result<()> {
        let head = json!({
            "ok": self.status() == Status::Done,
            "scope": scope.to_string(),
            "backups": self.totals.backups,
            "objects": self.totals.objects,
            "bytes": self.totals.bytes,
            "read_bytes": self.totals.bytes_read,
            "damage": self.counts.damage,
            "errors": self.counts.errors,
            "repaired": self.counts.repaired,
        });
        let mut output = Report::of_work_done();
        output.open_object(&head, "findings")?;
        for finding in self.into_findings() {
            output.item(finding?.to_json())?;
        }
        output.end_object()?;
        output.finish()?;
        Ok(())
    }

    /// The start of the summary, such as "DAMAGED, 2 faults, 1 repaired".
    fn headline(&self) -> String {
        let FindingCounts {
            damage,
            repaired,
            errors,
        } = self.counts;
        let state = if damage > 0 {
            format!("DAMAGED, {}", show::count(damage, "fault"))
        } else if errors > 0 {
            format!("NOT FINISHED, {}", show::count(errors, "error"))
        } else {
            "ok".to_owned()
        };
        if repaired == 0 {
            return state;
        }
        format!("{state}, {repaired} repaired")
    }

    /// The repairs of the earlier passes, and then all the findings of the last. Whatever else an
    /// earlier pass has found is either repaired, or has been found again.
    fn into_findings(self) -> impl Iterator<Item = std::result::Result<CheckFinding, SpoolError>> {
        let earlier = self.earlier_passes.into_iter().flatten();
        let repairs = earlier.filter(|finding| match finding {
            Ok(finding) => finding.kind == FindingKind::Repaired,
            Err(_) => true,
        });
        repairs.chain(self.last_pass)
    }
}
