//! What a prune or a forget did, for people and for programs.

use std::collections::BTreeSet;
use std::fmt;

use hbackup_os::terminal::{self, Report};
use hbackup_proto::{Record, Status, show};
use hbackup_store::{Swept, Unreadable};
use serde_json::json;

use super::Options;
use crate::Error;

#[derive(PartialEq)]
pub(super) enum Fate {
    Kept(Vec<&'static str>),
    Removed,
    /// It should go, but this damage is in the way.
    Blocked(String),
}

pub(super) struct Outcome {
    pub(super) fates: Vec<(Record, Fate)>,
    pub(super) unreadable: Vec<Unreadable>,
    pub(super) swept: Swept,
    pub(super) dry_run: bool,
    pub(super) by_id: bool,
}

impl Outcome {
    pub(super) fn damage(&self) -> BTreeSet<String> {
        let blocked = self.fates.iter().filter_map(|(_, fate)| match fate {
            Fate::Blocked(damage) => Some(format!(
                "{damage}; no tree of its series is removed until it is adopted or forgotten"
            )),
            _ => None,
        });
        let stopped = self.swept.stopped.iter().map(|damage| {
            format!("{damage}; no content is removed until that is mended or forgotten")
        });
        blocked.chain(stopped).collect()
    }

    fn explain(&self, fate: &Fate) -> (&'static str, Vec<&'static str>) {
        match fate {
            Fate::Kept(reasons) => ("keep", reasons.clone()),
            Fate::Removed if self.by_id => ("remove", vec!["named"]),
            Fate::Removed => ("remove", vec!["no rule keeps it"]),
            Fate::Blocked(_) => ("keep", vec!["its series is damaged"]),
        }
    }

    fn removed(&self) -> u64 {
        (self.fates.iter().filter(|(_, fate)| *fate == Fate::Removed).count()
            + self.unreadable.len()) as u64
    }

    pub(super) fn print(&self, options: Options) -> Result<Status, Error> {
        let mut report = if self.dry_run { Report::default() } else { Report::of_work_done() };
        if options.json {
            self.print_json(&mut report)?;
        } else if !options.quiet {
            report.table(&["ACTION", "ID", "SERIES", "REASONS"], self.rows(), &[])?;
            report.line(self)?;
        }
        report.finish()?;
        let damage = self.damage();
        damage.iter().for_each(terminal::warn);
        Ok(if damage.is_empty() { Status::Done } else { Status::Damage })
    }

    /// What stays is listed only in a dry run.
    fn rows(&self) -> impl Iterator<Item = Vec<String>> {
        let shown = self.fates.iter().filter(|it| self.dry_run || !matches!(it.1, Fate::Kept(_)));
        let readable = shown.map(|(record, fate)| {
            let (action, reasons) = self.explain(fate);
            let (id, series) = (record.id.to_string(), record.series().to_string());
            vec![action.to_owned(), id, series, reasons.join(", ")]
        });
        let unreadable = self.unreadable.iter();
        readable.chain(unreadable.map(|it| vec!["remove".to_owned(), it.id.to_string(), it.path()]))
    }

    /// The backups are streamed: as JSON values, thousands of them would take tens of megabytes.
    fn print_json(&self, report: &mut Report) -> Result<(), hbackup_os::Error> {
        let finding = |message| json!({"severity": "damage", "message": message});
        let findings: Vec<_> = self.damage().into_iter().map(finding).collect();
        let totals = json!({
            "dry_run": self.dry_run,
            "removed": self.removed(),
            "freed_objects": self.swept.objects,
            "freed_bytes": self.swept.bytes,
            "damage": findings.len(),
            "findings": findings,
        });
        report.open_object(&totals, "backups")?;
        for (record, fate) in &self.fates {
            let (mut object, (action, reasons)) = (record.to_json(), self.explain(fate));
            object.insert("action".to_owned(), action.into());
            object.insert("reasons".to_owned(), reasons.into());
            report.item(object)?;
        }
        report.end_object()
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (remove, free) =
            if self.dry_run { ("would remove", "free") } else { ("removed", "freed") };
        let Swept { trees, stagings, objects, bytes, .. } = self.swept;
        let (backups, objects) =
            (show::count(self.removed(), "backup"), show::count(objects, "object"));
        write!(f, "{remove} {backups} and {free} {} in {objects}", show::size(bytes))?;
        if !self.by_id {
            write!(f, "; {} kept", self.fates.len() as u64 - self.removed())?;
        }
        match trees + stagings {
            0 => Ok(()),
            leftovers => {
                write!(f, "; cleared what {} left", show::count(leftovers, "interrupted run"))
            }
        }
    }
}
