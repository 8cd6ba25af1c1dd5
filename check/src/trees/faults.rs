//! What can be wrong with a name in a tree.

use std::io;

use hbackup_proto_core::{Content, Entry, Record, RelPath, show};
use hbackup_store::Error;

use crate::findings::CheckFinding;

/// What an inspector has found at one name, and what is to follow from it.
pub(super) enum TreeFault {
    /// The file is a sound copy of its object, and not a link to it. Those are only counted.
    UnlinkedCopy,
    /// It is reported, and that is all.
    Reported(CheckFinding),
    /// It is reported, and `content` is marked, since an upload of that would repair it.
    NeedsContent {
        finding: CheckFinding,
        content: Content,
        path: RelPath,
    },
}

impl TreeFault {
    /// The fault of a file for which the store has no sound copy of `content` at all.
    pub(super) fn lost(entry: &Entry, content: &Content) -> TreeFault {
        let message =
            "its content is damaged or missing; the next backup of the same file repairs it";
        TreeFault::needs_content(CheckFinding::damage(message), entry, content)
    }

    /// The fault of a file for which the store has a sound copy, and that has been put right.
    pub(super) fn repaired(damage: EntryDamage, entry: &Entry) -> TreeFault {
        TreeFault::Reported(CheckFinding::repaired(damage).at(entry.path.clone()))
    }

    /// The fault of a file for which the store has a sound copy, and that has not been put right.
    pub(super) fn repairable(damage: EntryDamage, entry: &Entry, content: &Content) -> TreeFault {
        let finding = CheckFinding::damage(format_args!("{damage}; --repair repairs it"));
        TreeFault::needs_content(finding, entry, content)
    }

    fn needs_content(finding: CheckFinding, entry: &Entry, content: &Content) -> TreeFault {
        TreeFault::NeedsContent {
            finding: finding.at(entry.path.clone()),
            content: *content,
            path: entry.path.clone(),
        }
    }
}

/// How the store fails to hold an entry of a manifest.
#[derive(Debug, thiserror::Error)]
pub(super) enum EntryDamage {
    #[error("it is missing from the tree")]
    Missing,
    #[error("it cannot be read: {}", show::cause(.0))]
    Unreadable(io::Error),
    #[error("the tree has something else in its place")]
    Displaced,
    #[error("its file in the tree is damaged")]
    FileDamaged,
    #[error("its object is damaged or missing, though its file in the tree is sound")]
    ObjectDamaged,
}

/// The error for a name in the tree of `record` that could not be looked at, and so is not known to
/// be damaged.
pub(super) fn cannot_read(record: &Record, path: &RelPath, error: io::Error) -> Error {
    let tree = &record.tree;
    hbackup_os_core::Error::new("read", format_args!("data/{tree}/{path}"), error).into()
}
