//! Checks the markers that no record accounts for. Such a marker shows that a record is lost, unless
//! a commit or a prune explains it.

use std::collections::{BTreeMap, HashSet};

use hbackup_proto_core::{BackupId, RelPath};
use hbackup_store::{Error, TreeKey, TreeState};

use crate::Result;
use crate::findings::{Finding, Severity};
use crate::pass::{Collected, Shared};

/// What a marker said before the records were read again.
struct Unclaimed {
    id: BackupId,
    state: TreeState,
}

/// `recorded` has the trees that the records named a while ago. Returns those that have lost their
/// records.
pub(crate) fn check(
    shared: &Shared<'_>,
    collected: &mut Collected,
    recorded: &HashSet<TreeKey>,
) -> Result<Vec<RelPath>> {
    let store = shared.store;
    let mut unclaimed = BTreeMap::new();
    let strays = store.visit_markers(|marker| match marker {
        Ok(marker) => {
            if !recorded.contains(&TreeKey::of(&marker.first.tree)) {
                let seen = Unclaimed { id: marker.first.id, state: marker.state };
                unclaimed.insert(marker.first.tree, seen);
            }
            Ok(())
        }
        // A repair has by now replaced each damaged marker whose tree has a record.
        Err(error @ Error::Damaged(_)) => {
            let advice = "--repair repairs it if its tree has a record, and otherwise `hbackup-server \
                          adopt` does; if its tree is gone too, delete it";
            collected.findings.add(Finding::damage(format_args!("{error}; {advice}")))
        }
        Err(error) => collected.findings.add(Finding::new(Severity::Error, error)),
    })?;
    for path in strays {
        collected.findings.add(shared.stray(path)?)?;
    }
    if unclaimed.is_empty() {
        return Ok(Vec::new());
    }

    // A marker says "published" only while a record exists. So if it says that both before and after
    // the records are read and show none, no commit or prune explains it.
    let mut is_in_doubt = false;
    store.visit_catalog(|part| -> Result<()> {
        for record in &part.records {
            unclaimed.remove(&record.tree);
        }
        // A record that could not be looked at may name any of them.
        is_in_doubt |= part
            .unreadable
            .iter()
            .any(|record| store.look_again(record).is_err());
        Ok(())
    })?;
    if is_in_doubt {
        let message = "a record could not be read, so the trees without one are not judged";
        collected
            .findings
            .add(Finding::new(Severity::Error, message))?;
        return Ok(Vec::new());
    }
    let mut orphans = Vec::new();
    for (tree, before) in unclaimed {
        let Ok(Some(now)) = store.marker(&tree) else {
            continue;
        };
        if now.first.id != before.id || now.state != before.state {
            continue;
        }
        if now.state == TreeState::Published {
            collected.metadata_damaged = true;
            let message = format!(
                "data/{tree} has lost its record; `hbackup-server adopt {store} {tree}` recovers it"
            );
            collected
                .findings
                .add(Finding::damage(message).in_backups(&[before.id]))?;
            orphans.push(tree);
        } else {
            let message = format!(
                "data/{tree} is being published or removed; if a crash left it, the next prune clears it"
            );
            collected
                .findings
                .add(Finding::new(Severity::Note, message))?;
        }
    }
    Ok(orphans)
}
