//! How a listing is written to its target. `restore` and `sync` choose differently.

use hbackup_proto_core::RelPath;

pub(crate) struct RestoreOptions {
    /// The paths that were asked for, sorted, and none within another. The other entries of the
    /// listing are the directories above them, which are made if missing and otherwise left alone.
    pub(crate) chosen: Vec<RelPath>,
    /// Whether the top directory keeps its own owner, mode and time, even if it is chosen.
    pub(crate) keeps_top_metadata: bool,
    /// Whether files and symlinks that are already at chosen paths are replaced.
    pub(crate) overwrite: bool,
    /// Whether entries get the owners of the listing. A tree without a manifest is listed with the
    /// store's owners, which mean nothing here.
    pub(crate) sets_owners: bool,
    /// Whether it counts as a failure if the target refuses modes.
    pub(crate) requires_modes: bool,
}

impl RestoreOptions {
    /// Whether `path` is one of the chosen paths, or lies below one.
    pub(super) fn is_chosen(&self, path: &RelPath) -> bool {
        // Only the last of those that sort before `path` can be above it.
        let after = self.chosen.partition_point(|chosen| chosen <= path);
        self.chosen[..after]
            .last()
            .is_some_and(|chosen| path.is_within(chosen))
    }

    /// Whether a directory that is already at `path` gets the backup's metadata.
    pub(super) fn restores_existing_directory(&self, path: &RelPath) -> bool {
        self.is_chosen(path) && !(path.is_root() && self.keeps_top_metadata)
    }
}
