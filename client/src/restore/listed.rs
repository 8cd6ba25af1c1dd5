//! The backup that is being restored, with the listing of those parts that the user has asked for.
//!
//! The listing is fetched and checked whole before anything is written. So a mistyped `--path`, or
//! a listing that is no tree, leaves DEST untouched.

use hbackup_os_core::SpoolReader;
use hbackup_proto_core::wire::Opened;
use hbackup_proto_core::{Counts, Entry, Kind, RelPath, State, Status};
use hbackup_terminal as terminal;

use super::outcome::RestoreOutcome;
use crate::opened::{StoreReader, backup_title, no_such_path};
use crate::{Error, Result};

/// An open backup and its listing.
pub(super) struct ListedBackup {
    pub(super) opened: Opened,
    /// The paths to restore, sorted, and none within another.
    pub(super) chosen: Vec<RelPath>,
    /// The chosen paths, with all below them and the directories above them.
    pub(super) listing: SpoolReader<Entry>,
    /// The files and bytes of that listing.
    pub(super) counts: Counts,
    /// The first entry, which is the directory or the file that was backed up.
    pub(super) top: Entry,
}

impl ListedBackup {
    /// Fetches the listing of `paths`, or of everything if there are none, from the backup that
    /// `reader` has open. Fails if the backup lacks one of them.
    pub(super) fn fetch(
        reader: &mut StoreReader,
        opened: Opened,
        paths: &[RelPath],
    ) -> Result<ListedBackup> {
        let chosen = outermost(paths);
        let (listing, counts) = reader.spooled_listing(&chosen)?;
        let mut entries = listing.rewound();
        let Some(top) = entries.next() else {
            return Err(Error::out_of_turn());
        };
        let top = top?;
        if let Some(path) = first_unlisted(paths, entries)? {
            return Err(no_such_path(&opened, &path));
        }
        Ok(ListedBackup {
            opened,
            chosen,
            listing,
            counts,
            top,
        })
    }

    /// Whether all of the backup is to be restored.
    pub(super) fn is_whole(&self) -> bool {
        self.chosen == [RelPath::root()]
    }

    /// Tells the user what an incomplete backup or a subset does not hold, and returns the exit
    /// code for that. It is no fault if an incomplete backup lacks only what was not asked for.
    pub(super) fn name_what_it_lacks(&self, outcome: &RestoreOutcome) -> Result<Status> {
        let Some(record) = &self.opened.record else {
            return Ok(Status::Done);
        };
        if record.state == State::Complete {
            return Ok(Status::Done);
        }

        let backup_title = backup_title(&self.opened);
        let mut lacks_something = self.is_whole();
        for entry in self.listing.rewound() {
            let entry = entry?;
            if let Kind::Skipped { reason } = &entry.kind {
                terminal::warn(format_args!(
                    "{} is not in {backup_title}, which is incomplete: it was skipped ({reason})",
                    outcome.show(&entry.path)
                ));
                lacks_something = true;
            }
        }
        if record.state == State::Subset {
            let which = if record.sync {
                "the files that sync was about to replace or delete"
            } else {
                "recently modified files (-t)"
            };
            terminal::warn(format_args!(
                "{backup_title} is a subset: it holds only {which}"
            ));
            lacks_something = true;
        }
        if lacks_something {
            Ok(Status::Skipped)
        } else {
            Ok(Status::Done)
        }
    }
}

/// Sorts `paths`, and leaves out those that lie within another. No paths at all mean the top.
fn outermost(paths: &[RelPath]) -> Vec<RelPath> {
    if paths.is_empty() {
        return vec![RelPath::root()];
    }
    let mut outermost = paths.to_vec();
    outermost.sort();
    outermost.dedup_by(|later, earlier| later.is_within(earlier));
    outermost
}

/// Returns the first of `paths` that is not among `entries`, which are those below the top.
fn first_unlisted(paths: &[RelPath], mut entries: SpoolReader<Entry>) -> Result<Option<RelPath>> {
    // In reverse order, the path that the listing must have next is always the last.
    let mut unseen = paths.to_vec();
    unseen.retain(|path| !path.is_root());
    unseen.sort();
    unseen.reverse();
    while !unseen.is_empty()
        && let Some(entry) = entries.next()
    {
        let entry = entry?;
        while unseen.last().is_some_and(|path| accounts_for(&entry, path)) {
            unseen.pop();
        }
    }
    Ok(unseen.pop())
}

/// Whether `entry` is `path`, or explains its absence. A directory that the backup had to skip may
/// well have held that path, and is named at the end of the restore.
fn accounts_for(entry: &Entry, path: &RelPath) -> bool {
    match entry.kind {
        Kind::Skipped { .. } => path.is_within(&entry.path),
        _ => *path == entry.path,
    }
}
