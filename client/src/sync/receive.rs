//! Fetches what the folder gains into a staging directory inside it, by way of a restore.
//!
//! Each file is verified and durable there, at the same relative path that it will have in the
//! folder. So it later takes its place by one rename, and the folder never shows a part of a file.

use hbackup_os_core::{Anchor, Context, Cursor, Sorted, Spool, SpoolReader};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Entry, Meta, RelPath, Status};

use super::folder::{STAGING, SyncFolder};
use super::name_in_dir::with_write_access;
use super::plan::SyncPlan;
use super::spools::MadeUpParents;
use crate::Result;
use crate::connect::Session;
use crate::restore::{OWNER_RIGHTS, RestoreOptions, RestoreOutcome, restore_tree};

/// What has been fetched. Whatever is still in the staging directory goes when this is dropped.
pub(super) struct FetchedFiles<'a> {
    staging: StagingDirectory<'a>,
    /// The paths that could not be fetched, all of which have been reported.
    missing: Sorted<RelPath>,
    /// The exit code that those call for.
    pub(super) status: Status,
}

impl FetchedFiles<'_> {
    /// A way to the fetched files, by the paths that they are to have in the folder.
    pub(super) fn cursor(&self) -> Cursor {
        self.staging.anchor.cursor()
    }

    /// Whether `path` could not be fetched. Paths must be asked about in the order of a listing.
    ///
    /// It would not do to look for the file: where a file system ignores letter case, such a path
    /// may lead to another's.
    pub(super) fn lacks(&mut self, path: &RelPath) -> Result<bool> {
        let next = self.missing.seek(|missing| missing < path)?;
        Ok(next == Some(path))
    }
}

/// The staging directory. It is removed when this is dropped, or after a crash by the next sync.
struct StagingDirectory<'a> {
    folder: &'a SyncFolder<'a>,
    anchor: Anchor,
}

impl<'a> StagingDirectory<'a> {
    fn make(folder: &'a SyncFolder<'a>) -> Result<StagingDirectory<'a>> {
        let dir = &folder.dir;
        let made = with_write_access(dir, || Ok(dir.make_dir(STAGING, OWNER_RIGHTS)?));
        made.doing("make the directory", show_staging(folder))?;
        Ok(StagingDirectory {
            folder,
            anchor: staging_anchor(folder),
        })
    }
}

impl Drop for StagingDirectory<'_> {
    fn drop(&mut self) {
        remove_staging_directory(self.folder).ok();
    }
}

/// Fetches the files that `plan` needs from the remote state, which `session` has open. One that
/// cannot be fetched is named, and is no error. Returns `None` if the plan needs none.
pub(super) fn fetch<'a>(
    folder: &'a SyncFolder<'a>,
    plan: &SyncPlan,
    session: &mut Session,
) -> Result<Option<FetchedFiles<'a>>> {
    let counts = &plan.counts;
    if counts.to_fetch == 0 {
        return Ok(None);
    }
    let listing = listing_to_fetch(plan)?;
    let staging = StagingDirectory::make(folder)?;

    // There is room for one progress bar, and the sending has it if there is anything to send.
    let shows_progress = !folder.options().output.quiet && !counts.needs_commit();
    let folder_path = &folder.backup.source.path;
    let outcome = RestoreOutcome::new(folder_path, counts.bytes_to_fetch, shows_progress);
    let top = folder.dir.dir(STAGING);
    let top = Anchor::of(top.doing("open", show_staging(folder))?.into());
    let options = RestoreOptions {
        chosen: vec![RelPath::root()],
        keeps_top_metadata: true,
        overwrite: false,
        sets_owners: false,
        requires_modes: false,
    };
    let missing = restore_tree(session, &listing, top, &options, &outcome)?;
    Ok(Some(FetchedFiles {
        staging,
        missing,
        status: outcome.finish().status,
    }))
}

/// Removes the staging directory with all that is in it. It is no error if there is none.
pub(super) fn remove_staging_directory(folder: &SyncFolder<'_>) -> Result<()> {
    let removed = with_write_access(&folder.dir, || Ok(staging_anchor(folder).remove()?));
    removed.doing("remove", show_staging(folder))?;
    Ok(())
}

/// Lists the files to fetch as they are to be staged, with directories above them.
fn listing_to_fetch(plan: &SyncPlan) -> Result<SpoolReader<Entry>> {
    let mut parents = MadeUpParents::new();
    let mut listing = Spool::anywhere();
    for step in plan.steps() {
        let step = step?;
        let Some(entry) = step.to_fetch() else {
            continue;
        };
        for parent in parents.needed_for(&entry.path) {
            listing.push(&parent)?;
        }
        let meta = Meta {
            mode: step.mode.unwrap_or(entry.meta.mode),
            // Attributes could grant rights here that only another machine's root has granted
            // there.
            xattrs: Vec::new(),
            ..entry.meta.clone()
        };
        listing.push(&Entry::new(entry.path.clone(), entry.kind.clone(), meta))?;
    }
    Ok(listing.finish()?)
}

fn staging_anchor(folder: &SyncFolder<'_>) -> Anchor {
    Anchor::new(folder.backup.source.anchor.parent.clone(), STAGING)
}

/// The folder's path is shown with a slash at its end.
fn show_staging(folder: &SyncFolder<'_>) -> String {
    format!("{}{}", folder.show_top(), Text(STAGING))
}
