//! One pass over a store: its steps, in order.

use hbackup_store::PlainStore;

use crate::context::{CheckSettings, PassContext};
use crate::findings::CheckFinding;
use crate::results::{PassResults, PrintFindings};
use crate::{Result, backups, marks, objects, unrecorded};

/// Checks the whole store once. Damage is a finding, and so is most of what cannot be read. It
/// fails only if the pass cannot go on.
pub(crate) fn run(
    store: &PlainStore,
    settings: CheckSettings,
    print: PrintFindings,
) -> Result<PassResults> {
    let mut results = PassResults::new(print);
    let mut context = PassContext::open(store, settings)?;

    let checked = objects::check(&context, &mut results)?;
    context.survey = checked.survey;
    let undescribed = backups::check(&context, &mut results)?;
    unrecorded::check(&context, &mut results, &undescribed, checked.sound_inodes)?;
    note_unlinked_copies(&context, &mut results)?;

    // A store that is full or mounted read-only has still been checked.
    if !settings.read_only
        && let Err(error) = marks::update(&context, &mut results)
    {
        let error = store.explain(error);
        let message = format!("the damage is not marked for repairing: {error}");
        results.add(CheckFinding::note(message))?;
    }
    if let Some(repairer) = context.repairer {
        repairer.finish()?;
    }
    Ok(results)
}

/// A store that was copied without its hard links has such a copy for every file, so they all make
/// one finding.
fn note_unlinked_copies(context: &PassContext<'_>, results: &mut PassResults) -> Result<()> {
    let count = results.unlinked_copies;
    if count == 0 {
        return Ok(());
    }
    let message = format!("{count} files are sound copies of their objects, not links to them");
    let finding = if context.is_repairing() {
        CheckFinding::repaired(message)
    } else {
        CheckFinding::note(format_args!(
            "{message}; --repair links them, and frees their space"
        ))
    };
    results.add(finding)
}
