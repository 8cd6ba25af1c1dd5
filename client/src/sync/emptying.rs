//! Refuses a sync in which one side has lost all its files. A disk that is not mounted, or a
//! mistyped NAME, is far more likely than a wish to delete everything on every machine.

use hbackup_proto_core::RelPath;
use hbackup_proto_core::show::Text;

use super::folder::SyncFolder;
use super::listings::SyncListings;
use super::memory::FormerDirectory;
use super::mounts::is_nothing_left;
use super::plan::SyncPlan;
use super::policy::SyncMode;
use crate::Result;
use crate::error::SyncError;

/// Fails if `plan` seems to come from such a mistake, unless the user has given `--allow-empty`.
pub(super) fn refuse(
    folder: &SyncFolder<'_>,
    listings: &SyncListings<'_>,
    plan: &SyncPlan,
    mode: SyncMode,
) -> Result<()> {
    if folder.options().allow_empty {
        return Ok(());
    }
    let deletes_remote_files = plan.counts.deleted_remote > 0;
    if plan.local_files == 0 && deletes_remote_files {
        return Err(empty_folder(folder).into());
    }
    // Whoever asks for a folder to be filled from the remote side expects it to be a new one.
    if !mode.receives_everything()
        && let Some(former) = listings.memory.former_directory()
    {
        refuse_new_directory(folder, listings, plan, former)?;
    }
    if deletes_remote_files
        && listings.memory.may_be_of_another_disk()
        && is_nothing_left(&RelPath::root(), listings.memory, &listings.local.items)?
    {
        let folder = folder.show_top();
        return Err(SyncError::MaybeAnotherDisk { folder }.into());
    }
    if listings.remote.newest.is_none() && plan.counts.deleted_local > 0 {
        let never_synced = SyncError::NeverSynced {
            folder: folder.show_top(),
            name: folder.name().clone(),
        };
        return Err(never_synced.into());
    }
    Ok(())
}

/// The folder is not the directory that was synced at its path before. Fails if it looks like the
/// bare directory that a disk leaves behind when it is unmounted.
fn refuse_new_directory(
    folder: &SyncFolder<'_>,
    listings: &SyncListings<'_>,
    plan: &SyncPlan,
    former: &FormerDirectory,
) -> Result<()> {
    if plan.local_files == 0 && former.has_forgotten_files {
        return Err(empty_folder(folder).into());
    }
    if former.was_mount_point && !listings.local.mounts.include_the_folder() {
        let mount_point = folder.show_top();
        return Err(SyncError::NotMounted { mount_point }.into());
    }
    if let Some(point) = &former.lost_mount_above {
        let mount_point = Text::path(point).to_string();
        return Err(SyncError::NotMounted { mount_point }.into());
    }
    Ok(())
}

fn empty_folder(folder: &SyncFolder<'_>) -> SyncError {
    SyncError::EmptyFolder {
        folder: folder.show_top(),
        name: folder.name().clone(),
    }
}
