//! The second step of a pass: checks the records, markers and manifests against each other, and has
//! each tree compared with its manifest.

mod groups;
mod markers;
mod records;

use hbackup_os_core::is_no_damage;
use hbackup_proto_core::{Counts, Record, RelPath};
use hbackup_store::{Error, LockedRecord, PlainStore};

use self::groups::BackupGroup;
use crate::context::PassContext;
use crate::findings::CheckFinding;
use crate::results::PassResults;
use crate::{Result, trees};

/// Checks every backup. Returns the trees under `data/` that no sound manifest describes, in order,
/// for the next step.
pub(crate) fn check(context: &PassContext<'_>, results: &mut PassResults) -> Result<Vec<RelPath>> {
    let store = context.store;
    let (_manifests, strays) = store.manifest_names()?;
    for path in strays {
        results.add(context.handle_stray(path)?)?;
    }

    let mut groups = records::read(context, results)?;
    let mut checker = GroupChecker {
        context,
        results,
        undescribed: Vec::new(),
        unmarked: Vec::new(),
    };
    let mut last_tree = None;
    let mut tree_number = 0;
    while let Some(group) = groups.next_group()? {
        if last_tree.as_ref() != Some(&group.tree) {
            tree_number += 1;
            let total = groups.trees.len();
            context
                .progress
                .describe(format!("tree {tree_number} of {total}"));
        }
        // What keeps one backup from being checked does not hold up the others.
        if let Err(error) = checker.check(&group) {
            checker
                .results
                .add(CheckFinding::error(error).in_backups(&group.ids))?;
        }
        last_tree = Some(group.tree);
    }

    let mut undescribed = checker.undescribed;
    let unmarked = checker.unmarked;
    undescribed.extend(markers::check(context, results, &groups.trees)?);
    // The next call builds a set of the same size, and memory need not hold both.
    drop(groups);
    undescribed.extend(store.unrecorded(&unmarked)?);
    undescribed.sort();
    undescribed.dedup();
    Ok(undescribed)
}

/// Checks one group of backups after another.
struct GroupChecker<'a> {
    context: &'a PassContext<'a>,
    results: &'a mut PassResults,
    /// The trees whose manifest is damaged, or does not fit their record.
    undescribed: Vec<RelPath>,
    /// A record for each tree that has no sound marker. Without those, such a tree would seem to
    /// belong to no backup.
    unmarked: Vec<Record>,
}

impl GroupChecker<'_> {
    fn check(&mut self, group: &BackupGroup) -> Result<()> {
        // The lock keeps a prune from removing the tree while it is being compared.
        let Some(locked) = lock_newest(self.context.store, group)? else {
            return Ok(());
        };
        let record = &locked.record;
        self.check_marker(record, group)?;

        let problem = match self.compare_tree(record, group) {
            Ok(counts) if group.counts == Some(counts) => return Ok(()),
            Ok(_) => {
                CheckFinding::damage("its record and its manifest do not have the same counts")
            }
            Err(error @ Error::Manifest { .. }) => CheckFinding::damage(format_args!(
                "{error}; the content can still be restored from its tree"
            )),
            Err(error) => return Err(error),
        };
        self.results.is_metadata_damaged = true;
        self.undescribed.push(record.tree.clone());
        self.results.add(problem.in_backups(&group.ids))
    }

    /// Reports a marker that is missing or damaged, and writes it anew if this pass repairs.
    fn check_marker(&mut self, record: &Record, group: &BackupGroup) -> Result<()> {
        if has_sound_marker(self.context.store, &record.tree)? {
            return Ok(());
        }
        self.unmarked.push(record.clone());
        let was_repaired = self.context.repair(|repairer| {
            repairer.restore_marker(record)?;
            Ok(true)
        })?;
        let message = format!("the marker of data/{} is missing or damaged", record.tree);
        let finding = CheckFinding::damage(message).in_backups(&group.ids);
        self.results.add(finding.repaired_if(was_repaired))
    }

    /// Verifies the manifest, compares the tree with it, and returns what it counts.
    fn compare_tree(&mut self, record: &Record, group: &BackupGroup) -> Result<Counts> {
        let manifest = self.context.store.verified_manifest(&record.manifest)?;
        trees::check(self.context, self.results, record, &manifest, &group.ids)
    }
}

/// Locks the newest of the group's records, which is the last that a prune would take. Returns
/// `None` if all have been removed.
fn lock_newest(store: &PlainStore, group: &BackupGroup) -> Result<Option<LockedRecord>> {
    for id in group.ids.iter().rev() {
        if let Some(locked) = store.lock_record(&group.series, id)? {
            return Ok(Some(locked));
        }
    }
    Ok(None)
}

/// It fails only if the marker cannot be looked at, through no fault of its own.
fn has_sound_marker(store: &PlainStore, tree: &RelPath) -> Result<bool> {
    match store.marker(tree) {
        Ok(marker) => Ok(marker.is_some()),
        Err(Error::Io(error)) if is_no_damage(&error.source) => Err(error.into()),
        Err(_) => Ok(false),
    }
}
