//! Turns a listing into a tree of files, and makes that durable. These are the steps of a restore
//! in their order; each has a file of its own.

use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Anchor, Context, Sorted, SpoolReader};
use hbackup_proto_core::{Entry, RelPath};

use super::options::RestoreOptions;
use super::outcome::RestoreOutcome;
use super::target::RestoreTarget;
use super::walk::{DeferredWork, ListingWalker};
use super::{dirs, fetch, links};
use crate::Result;
use crate::connect::Session;

/// Restores `listing` at `anchor`, with the content of the backup that `session` has open.
///
/// Returns the paths that could not be restored, all of which have been reported to `outcome`.
/// Everything else is durable by then. After an error nothing is known to be durable, and new
/// directories are still closed to other users.
pub(crate) fn restore_tree(
    session: &mut Session,
    listing: &SpoolReader<Entry>,
    anchor: Anchor,
    options: &RestoreOptions,
    outcome: &RestoreOutcome,
) -> Result<Sorted<RelPath>> {
    let target = RestoreTarget::new(anchor, options, outcome);
    let shown = outcome.show(&RelPath::root());
    let parent = &target.anchor.parent;
    let top_volume = target.volumes.of(parent).doing("open", &shown)?;
    target.metadata.look_for_acls(Holder::Named(parent, b"."));

    // Make the directories and write the files. Whether that fails or not, the directories that it
    // has changed must be seen to.
    let mut deferred = DeferredWork::new();
    let fetched = fetch::files(session, &target, |wants| {
        ListingWalker::new(&target, top_volume.clone(), wants, &mut deferred).walk(listing)
    });
    let directories = deferred.directories.finish()?;
    let hard_links = deferred.links.finish()?;
    let filled = match fetched {
        Ok(()) => links::make_all(session, &target, hard_links),
        Err(error) => Err(error),
    };
    if let Err(error) = filled {
        dirs::abandon_all(&target, directories);
        return Err(error);
    }
    dirs::finish_all(&target, directories)?;

    // When a single file is restored, its name is in a directory that the listing does not have, so
    // that directory has not been flushed yet.
    if *target.anchor.name != *b"." {
        top_volume.flush_passage(parent).doing("flush", &shown)?;
    }
    target.volumes.finish().doing("flush", &shown)?;

    target.suspects.report(session, outcome)?;
    target.into_missing_paths()
}
