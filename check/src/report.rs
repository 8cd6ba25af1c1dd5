//! The result of a check: its passes added up, for people and for programs.

use std::time::Instant;

use hbackup_proto_core::{Status, show};
use hbackup_store::PlainStore;
use hbackup_terminal::{self as terminal, Report};
use serde_json::json;

use crate::Result;
use crate::findings::{Finding, Findings, Severity};
use crate::pass::{self, Settings, Totals};
use crate::scope::Scope;

/// One repair can make another possible, as when a later tree has the only sound copy.
const PASSES: usize = 4;

/// The last pass's findings, after the repairs of those before it.
pub(crate) struct CheckReport {
    findings: Box<dyn Iterator<Item = std::result::Result<Finding, hbackup_os_core::SpoolError>>>,
    pub(crate) totals: Totals,
    pub(crate) damage: u64,
    pub(crate) errors: u64,
    pub(crate) repaired: u64,
}

impl CheckReport {
    /// With `live`, each finding is printed as it is made.
    pub(crate) fn reach(store: &PlainStore, settings: Settings, live: bool) -> Result<CheckReport> {
        let (mut earlier, mut repaired) = (Vec::new(), 0);
        loop {
            let repair = settings.repair && earlier.len() + 1 < PASSES;
            let pass = pass::run(store, Settings { repair, ..settings }, Findings::new(live)?)
                .map_err(|error| store.explain(error))?;
            let [damage, errors, repaired_now] =
                [Severity::Damage, Severity::Error, Severity::Repaired]
                    .map(|it| pass.findings.count(it));
            let findings = pass.findings.finish()?;
            if repaired_now == 0 {
                let repairs = earlier.into_iter().flatten().filter(
                    |it: &std::result::Result<Finding, hbackup_os_core::SpoolError>| {
                        it.as_ref()
                            .map_or(true, |finding| finding.severity == Severity::Repaired)
                    },
                );
                return Ok(CheckReport {
                    findings: Box::new(repairs.chain(findings)),
                    totals: pass.totals,
                    damage,
                    errors,
                    repaired,
                });
            }
            repaired += repaired_now;
            earlier.push(findings);
        }
    }

    pub(crate) fn status(&self) -> Status {
        match self {
            CheckReport { damage: 1.., .. } => Status::Damage,
            CheckReport { errors: 1.., .. } => Status::Failed,
            _ => Status::Done,
        }
    }

    pub(crate) fn print_text(self, already_printed: bool, started: Instant) -> Result<()> {
        let CheckReport {
            findings,
            totals,
            damage,
            errors,
            repaired,
        } = self;
        for finding in findings.filter(|_| !already_printed) {
            finding?.print();
        }
        let result = match (damage, errors) {
            (0, 0) => "ok".to_owned(),
            (0, _) => format!("NOT FINISHED, {}", show::count(errors, "error")),
            _ => format!("DAMAGED, {}", show::count(damage, "fault")),
        };
        let repaired = if repaired > 0 {
            format!(", {repaired} repaired")
        } else {
            String::new()
        };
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
    pub(crate) fn print_json(self, scope: Scope) -> Result<()> {
        let status = self.status();
        let CheckReport {
            findings,
            totals,
            damage,
            errors,
            repaired,
        } = self;
        let Totals {
            objects,
            bytes,
            read,
            backups,
        } = totals;
        let head = json!({
            "ok": status == Status::Done, "scope": scope.to_string(), "backups": backups, "objects": objects,
            "bytes": bytes, "read_bytes": read, "damage": damage, "errors": errors, "repaired": repaired,
        });
        let mut report = Report::of_work_done();
        report.open_object(&head, "findings")?;
        for finding in findings {
            report.item(finding?.to_json())?;
        }
        report.end_object()?;
        Ok(report.finish()?)
    }
}
