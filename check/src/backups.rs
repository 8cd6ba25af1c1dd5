//! Checks records, markers and manifests against each other, and hands each tree to `trees`.

use std::collections::{BTreeMap, HashSet};

use hbackup_proto::{BackupId, Record, RelPath, Sha256};
use hbackup_store::{Error, Marker, TreeState};

use crate::findings::{Finding, Severity};
use crate::pass::{Collected, Shared};
use crate::{Result, trees};

/// Returns the trees under `data/` that no sound manifest describes.
pub(crate) fn check(shared: &Shared<'_>, collected: &mut Collected) -> Result<Vec<RelPath>> {
    let store = shared.store;
    let ((markers, strays), catalog) = (store.all_markers()?, store.catalog()?);
    for path in catalog.strays.into_iter().chain(strays).chain(store.manifest_names()?.1) {
        collected.findings.add(shared.stray(path)?)?;
    }
    collected.totals.backups = (catalog.records.len() + catalog.unreadable.len()) as u64;
    for bad in &catalog.unreadable {
        collected.metadata_damaged = true;
        let advice = "`hbackup-server adopt` recovers a tree that has lost its record, and `forget` drops the record";
        collected.findings.add(
            Finding::damage(format_args!("{bad}; {advice}"))
                .in_backups(std::slice::from_ref(&bad.id)),
        )?;
    }
    // Backups with one tree and one manifest are checked once.
    let mut groups: BTreeMap<(&RelPath, Sha256), Vec<&Record>> = BTreeMap::new();
    catalog
        .records
        .iter()
        .for_each(|record| groups.entry((&record.tree, record.manifest)).or_default().push(record));
    let mut undescribed = Vec::new();
    for (at, group) in groups.values().enumerate() {
        shared.progress.describe(format!("tree {} of {}", at + 1, groups.len()));
        match check_group(shared, collected, group) {
            Ok(true) => {}
            Ok(false) => undescribed.push(group[0].tree.clone()),
            Err(error) => collected
                .findings
                .add(Finding::new(Severity::Error, error).in_backups(&ids(group)))?,
        }
    }
    let recorded: HashSet<&RelPath> = catalog.records.iter().map(|record| &record.tree).collect();
    for marker in markers {
        match marker {
            Ok(marker) if recorded.contains(&marker.first.tree) => {}
            Ok(marker) => undescribed.extend(check_unclaimed(shared, collected, marker)?),
            Err(error @ Error::Damaged(_)) if !shared.settings.repair => {
                collected.findings.add(Finding::damage(error))?
            }
            Err(Error::Damaged(_)) => {}
            Err(error) => collected.findings.add(Finding::new(Severity::Error, error))?,
        }
    }
    undescribed.extend(store.unrecorded(&catalog.records)?);
    undescribed.sort();
    undescribed.dedup();
    Ok(undescribed)
}

fn ids(group: &[&Record]) -> Vec<BackupId> {
    group.iter().map(|record| record.id.clone()).collect()
}

/// Says whether the group's manifest could be used.
fn check_group(shared: &Shared<'_>, collected: &mut Collected, group: &[&Record]) -> Result<bool> {
    let (store, ids) = (shared.store, ids(group));
    // The newest is the last that prune would take. If all are gone, there is nothing to check.
    let mut holds = group
        .iter()
        .rev()
        .filter_map(|record| store.hold(&record.series(), &record.id).transpose());
    let Some(held) = holds.next().transpose()? else { return Ok(true) };
    let record = &held.record;
    if !matches!(store.marker(&record.tree), Ok(Some(_))) {
        let repaired = shared.repair(|mender| mender.restore_marker(record).map(|()| true))?;
        let finding = Finding::damage(format_args!(
            "the marker of data/{} is missing or damaged",
            record.tree
        ));
        collected.findings.add(finding.in_backups(&ids).repaired_if(repaired))?;
    }
    let compared = store
        .verified_manifest(&record.manifest)
        .and_then(|manifest| trees::check(shared, collected, record, &manifest, &ids));
    let problem = match compared {
        Ok(counts) if group.iter().all(|record| record.counts == counts) => return Ok(true),
        Ok(_) => "its record and its manifest do not have the same counts".to_owned(),
        Err(error @ Error::Manifest { .. }) => {
            format!("{error}; the content can still be restored from its tree")
        }
        Err(error) => return Err(error),
    };
    collected.metadata_damaged = true;
    collected.findings.add(Finding::damage(problem).in_backups(&ids)).map(|()| false)
}

/// Judges a marker that no record claimed when the catalog was read, and returns its tree if that is
/// worth checking.
fn check_unclaimed(
    shared: &Shared<'_>,
    collected: &mut Collected,
    marker: Marker,
) -> Result<Option<RelPath>> {
    let (store, tree) = (shared.store, marker.first.tree.clone());
    // A marker says "published" only while a record exists. So if it says that, for the same tree,
    // both before and after the series is read and shows none, no commit or prune explains it.
    let same = || {
        store
            .marker(&tree)
            .ok()
            .flatten()
            .filter(|now| now.first.id == marker.first.id)
            .map(|now| now.state)
    };
    let before = same();
    if store.catalog_of(&marker.first.series())?.records.iter().any(|record| record.tree == tree)
        || same() != before
    {
        return Ok(None);
    }
    match before {
        Some(TreeState::Published) => {
            collected.metadata_damaged = true;
            let message = format!(
                "data/{tree} has lost its record; `hbackup-server adopt {store} {tree}` recovers it"
            );
            collected
                .findings
                .add(Finding::damage(message).in_backups(&[marker.first.id]))
                .map(|()| Some(tree))
        }
        Some(_) => {
            let message = format!(
                "data/{tree} is being published or removed; if a crash left it, the next prune clears it"
            );
            collected.findings.add(Finding::new(Severity::Note, message)).map(|()| None)
        }
        None => Ok(None),
    }
}
