//! Reads all the records, and reports whatever else is under `backups/`.

use std::slice;

use hbackup_store::{Catalog, RecheckedRecord, Unreadable};

use super::groups::{BackupGrouper, BackupGroups};
use crate::Result;
use crate::context::PassContext;
use crate::findings::{CheckFinding, FindingKind};
use crate::results::PassResults;

/// Returns the sound records, in their groups.
pub(super) fn read(context: &PassContext<'_>, results: &mut PassResults) -> Result<BackupGroups> {
    let mut grouper = BackupGrouper::new();
    context
        .store
        .visit_catalog(|part| read_part(context, results, &mut grouper, part))?;
    grouper.finish()
}

fn read_part(
    context: &PassContext<'_>,
    results: &mut PassResults,
    grouper: &mut BackupGrouper,
    part: Catalog,
) -> Result<()> {
    for path in part.strays {
        results.add(context.handle_stray(path)?)?;
    }
    results.totals.backups += (part.records.len() + part.unreadable.len()) as u64;
    for unreadable in &part.unreadable {
        // A commit or a prune may have been at work on the record, so it gets a second look.
        let finding = match context.store.recheck_record(unreadable) {
            Ok(RecheckedRecord::Sound(record)) => {
                grouper.push(*record)?;
                continue;
            }
            Ok(RecheckedRecord::Removed) => continue,
            Ok(RecheckedRecord::Damaged) => handle_damaged(context, unreadable)?,
            Err(error) => CheckFinding::error(error),
        };
        if finding.kind == FindingKind::Damage {
            results.is_metadata_damaged = true;
        }
        results.add(finding.in_backups(slice::from_ref(&unreadable.id)))?;
    }
    for record in part.records {
        grouper.push(record)?;
    }
    Ok(())
}

/// Returns the finding for a record that is garbled or lost, having restored it if this pass
/// repairs and the record has a spare.
fn handle_damaged(context: &PassContext<'_>, record: &Unreadable) -> Result<CheckFinding> {
    if context.repair(|repairer| repairer.restore_record(record))? {
        let message = format!("{record}; it is restored from its spare copy");
        return Ok(CheckFinding::repaired(message));
    }
    let advice = if context.store.read_spare(record).is_some() {
        "--repair restores it while its tree is whole, and `hbackup-server forget` drops it"
    } else {
        "`hbackup-server adopt` recovers a tree that has lost its record, and `forget` drops the \
         record"
    };
    Ok(CheckFinding::damage(format_args!("{record}; {advice}")))
}
