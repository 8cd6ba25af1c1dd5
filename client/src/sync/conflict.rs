//! Conflict copies. A copy's name follows from the version that it keeps, so a sync that is
//! interrupted and run again makes no second one.

use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::{Entry, Kind, RelPath, Sha256, limits};
use serde::{Deserialize, Serialize};

use super::step::{LocalAction, RemoteAction, SyncStep};
use super::versions::PathVersions;
use crate::{Error, Result};

/// The version that has lost a conflict, under the name of its copy.
#[derive(Serialize, Deserialize)]
pub(super) struct ConflictCopy {
    entry: Entry,
    is_here: bool,
}

impl Placed for ConflictCopy {
    fn path(&self) -> &RelPath {
        &self.entry.path
    }
}

/// Another `salt` gives another name, for when one is taken.
fn name_of_copy(entry: &Entry, salt: u8) -> Result<RelPath> {
    let name = entry.path.file_name();
    let essence = match &entry.kind {
        Kind::File { content, .. } => &content.sha256.0[..],
        Kind::Symlink { target } => target,
        _ => &[],
    };
    let digest = Sha256::of(&[name, &[salt], essence].join(&0)).to_string();
    let mut suffix = format!(".conflict-{}", &digest[..8]);
    if name.len() + suffix.len() > limits::COMPONENT {
        suffix = format!("~{}", &digest[..4]);
    }
    let kept = &name[..name.len().min(limits::COMPONENT - suffix.len())];
    let copy = entry
        .path
        .parent()
        .unwrap_or_default()
        .child(&[kept, suffix.as_bytes()].concat());
    copy.map_err(|why| Error::Failed(format!("{} can have no conflict copy: {why}", entry.path)))
}

/// The step at a path where both sides have changed, and the version that must be kept beside it.
pub(super) fn resolve(
    sides: PathVersions,
    here_wins: bool,
    salt: u8,
) -> Result<(SyncStep, ConflictCopy)> {
    let lost = if here_wins {
        sides.entry_to_receive()
    } else {
        sides.entry_to_send()
    };
    let lost = lost.expect("a conflict has two sides");
    let path = name_of_copy(&lost, salt)?;
    let entry = Entry {
        path: path.clone(),
        hardlink: None,
        ..lost
    };
    let step = if here_wins {
        sides.send()
    } else {
        sides.receive()
    };
    Ok((
        SyncStep {
            copy: Some(path),
            ..step
        },
        ConflictCopy {
            entry,
            is_here: !here_wins,
        },
    ))
}

/// The step at the path of a copy. `None` if something else has that name.
pub(super) fn keep(
    mut sides: PathVersions,
    ConflictCopy { entry, is_here }: ConflictCopy,
) -> Option<SyncStep> {
    let others = sides.entry_here().into_iter().chain(&sides.there);
    if others
        .into_iter()
        .any(|other| !other.kind.same_as(&entry.kind))
    {
        return None;
    }
    let here = match &sides.here {
        Some(_) => LocalAction::Stay,
        None if is_here => LocalAction::Expect,
        None => LocalAction::Receive,
    };
    Some(match sides.there.take() {
        Some(there) => sides.step(here, RemoteAction::Stay, Some(there)),
        None => sides.step(here, RemoteAction::Send, Some(entry)),
    })
}

#[cfg(test)]
mod tests {
    use hbackup_proto_core::Meta;

    use super::*;

    #[test]
    fn a_copy_keeps_as_much_of_a_long_name_as_fits() {
        for (len, kept) in [(3, 3), (250, 250), (255, 250)] {
            let path = RelPath::new("n".repeat(len)).unwrap();
            let entry = Entry::new(path, Kind::Fifo, Meta::default());
            let copy = name_of_copy(&entry, 0).unwrap();
            assert!(copy.as_bytes().starts_with("n".repeat(kept).as_bytes()));
            assert!(copy != entry.path && copy != name_of_copy(&entry, 1).unwrap());
        }
    }
}
