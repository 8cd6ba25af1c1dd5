//! Checks records, markers and manifests against each other, and hands each tree to `trees`.

mod groups;
mod markers;

use hbackup_proto_core::{Record, RelPath};
use hbackup_store::{Error, LockedRecord, PlainStore, SecondLook, Unreadable};

use self::groups::{Group, Grouper};
use crate::findings::{Finding, Severity, is_no_damage};
use crate::pass::{Collected, Shared};
use crate::{Result, trees};

/// What the groups leave for the check of the rest of `data/`.
#[derive(Default)]
struct Remainder {
    /// The trees that no sound manifest describes.
    undescribed: Vec<RelPath>,
    /// A record for each tree that has no sound marker.
    unmarked: Vec<Record>,
}

/// Returns the trees under `data/` that no sound manifest describes.
pub(crate) fn check(shared: &Shared<'_>, collected: &mut Collected) -> Result<Vec<RelPath>> {
    let store = shared.store;
    for path in store.manifest_names()?.1 {
        collected.findings.add(shared.stray(path)?)?;
    }
    let (mut groups, recorded) = read_records(shared, collected)?.finish()?;
    let mut remainder = Remainder::default();
    let mut last_tree = None;
    let mut number = 0;
    while let Some(group) = groups.next_group()? {
        if last_tree.as_ref() != Some(&group.tree) {
            number += 1;
            shared
                .progress
                .describe(format!("tree {number} of {}", recorded.len()));
        }
        if let Err(error) = check_group(shared, collected, &group, &mut remainder) {
            collected
                .findings
                .add(Finding::new(Severity::Error, error).in_backups(&group.ids))?;
        }
        last_tree = Some(group.tree);
    }
    let Remainder {
        mut undescribed,
        unmarked,
    } = remainder;
    undescribed.extend(markers::check(shared, collected, &recorded)?);
    drop(recorded);
    undescribed.extend(store.unrecorded(&unmarked)?);
    undescribed.sort();
    undescribed.dedup();
    Ok(undescribed)
}

/// Reports all that is under `backups/` and is no sound record, and returns the rest.
fn read_records(shared: &Shared<'_>, collected: &mut Collected) -> Result<Grouper> {
    let mut grouper = Grouper::new();
    shared.store.visit_catalog(|part| -> Result<()> {
        for path in part.strays {
            collected.findings.add(shared.stray(path)?)?;
        }
        collected.totals.backups += (part.records.len() + part.unreadable.len()) as u64;
        for record in &part.unreadable {
            let finding = match shared.store.look_again(record) {
                Ok(SecondLook::Sound(record)) => {
                    grouper.push(*record)?;
                    continue;
                }
                Ok(SecondLook::Removed) => continue,
                Ok(SecondLook::Damaged) => damaged_record(shared, record)?,
                Err(error) => Finding::new(Severity::Error, error),
            };
            collected.metadata_damaged |= finding.severity == Severity::Damage;
            collected
                .findings
                .add(finding.in_backups(std::slice::from_ref(&record.id)))?;
        }
        for record in part.records {
            grouper.push(record)?;
        }
        Ok(())
    })?;
    Ok(grouper)
}

/// The finding for a record that is garbled or lost, which is restored if repairs are wanted.
fn damaged_record(shared: &Shared<'_>, record: &Unreadable) -> Result<Finding> {
    let repaired = shared.repair(|repairer| repairer.restore_record(record))?;
    let advice = if repaired {
        "it is restored from its spare copy"
    } else if shared.store.spare(record).is_some() {
        "--repair restores it while its tree is whole, and `hbackup-server forget` drops it"
    } else {
        "`hbackup-server adopt` recovers a tree that has lost its record, and `forget` drops the record"
    };
    Ok(Finding::damage(format_args!("{record}; {advice}")).repaired_if(repaired))
}

/// Locks the newest of the group's records, which is the last that prune would take. `None` if all
/// have been removed.
fn hold_newest(store: &PlainStore, group: &Group) -> Result<Option<LockedRecord>> {
    for id in group.ids.iter().rev() {
        if let Some(locked) = store.lock_record(&group.series, id)? {
            return Ok(Some(locked));
        }
    }
    Ok(None)
}

fn has_sound_marker(store: &PlainStore, tree: &RelPath) -> Result<bool> {
    match store.marker(tree) {
        Ok(marker) => Ok(marker.is_some()),
        Err(Error::Io(error)) if is_no_damage(&error.source) => Err(error.into()),
        Err(_) => Ok(false),
    }
}

fn check_group(
    shared: &Shared<'_>,
    collected: &mut Collected,
    group: &Group,
    remainder: &mut Remainder,
) -> Result<()> {
    let store = shared.store;
    let Some(locked) = hold_newest(store, group)? else {
        return Ok(());
    };
    let record = &locked.record;
    if !has_sound_marker(store, &record.tree)? {
        remainder.unmarked.push(record.clone());
        let repaired = shared.repair(|repairer| repairer.restore_marker(record).map(|()| true))?;
        let finding = Finding::damage(format_args!(
            "the marker of data/{} is missing or damaged",
            record.tree
        ));
        collected
            .findings
            .add(finding.in_backups(&group.ids).repaired_if(repaired))?;
    }
    let compared = store
        .verified_manifest(&record.manifest)
        .and_then(|manifest| trees::check(shared, collected, record, &manifest, &group.ids));
    let problem = match compared {
        Ok(counts) if group.counts == Some(counts) => return Ok(()),
        Ok(_) => "its record and its manifest do not have the same counts".to_owned(),
        Err(error @ Error::Manifest { .. }) => {
            format!("{error}; the content can still be restored from its tree")
        }
        Err(error) => return Err(error),
    };
    collected.metadata_damaged = true;
    remainder.undescribed.push(record.tree.clone());
    collected
        .findings
        .add(Finding::damage(problem).in_backups(&group.ids))
}
