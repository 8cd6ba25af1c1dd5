//! Fetches what the folder gains into a directory inside it, verified and durable, so that each file
//! later takes its place by one rename.

use hbackup_os_core::{Anchor, Context, Sorted};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Entry, Meta, RelPath, Status};

use super::folder::SyncFolder;
use super::name_in_dir::with_access;
use super::plan::SyncPlan;
use super::step::{SyncStep, collect, with_parents};
use crate::Result;
use crate::connect::Session;
use crate::restore::{RestoreOptions, RestoreOutcome, restore_tree};

pub(super) const STAGING: &[u8] = b".hbackup-sync.tmp";

/// It goes when this is dropped, or after a crash at the next sync.
pub(super) struct StagingDirectory<'a> {
    folder: &'a SyncFolder<'a>,
    pub(super) anchor: Anchor,
}

/// What has been fetched.
pub(super) struct FetchedFiles<'a> {
    pub(super) staging: StagingDirectory<'a>,
    /// The paths that could not be, all of which have been reported. Where a file system ignores
    /// letter case, such a path may still lead to another's file.
    pub(super) missing: Sorted<RelPath>,
    pub(super) status: Status,
}

/// What `step` fetches, as it is staged. Attributes could grant rights here that only another
/// machine's root has granted there.
fn to_stage(step: &SyncStep) -> Option<Entry> {
    let entry = step.wanted()?;
    let mode = step.mode.unwrap_or(entry.meta.mode);
    let meta = Meta {
        mode,
        xattrs: Vec::new(),
        ..entry.meta.clone()
    };
    Some(Entry::new(entry.path.clone(), entry.kind.clone(), meta))
}

fn anchor(folder: &SyncFolder<'_>) -> Anchor {
    Anchor::new(folder.backup.source.anchor.parent.clone(), STAGING)
}

fn shown(folder: &SyncFolder<'_>) -> String {
    format!("{}{}", folder.show(&Default::default()), Text(STAGING))
}

impl<'a> StagingDirectory<'a> {
    pub(super) fn clear(folder: &SyncFolder<'_>) -> Result<()> {
        Ok(with_access(&folder.dir, || anchor(folder).remove()).doing("remove", shown(folder))?)
    }

    /// `session` has the shared state open. What cannot be fetched is named, and left out.
    pub(super) fn fill(
        folder: &'a SyncFolder<'a>,
        plan: &SyncPlan,
        session: &mut Session,
    ) -> Result<Option<FetchedFiles<'a>>> {
        if plan.tally.wanted == 0 {
            return Ok(None);
        }
        let leaves = plan.steps().filter_map(|step| match step {
            Ok(step) => to_stage(&step).map(Ok),
            Err(error) => Some(Err(error)),
        });
        let listing = collect(with_parents(leaves))?;
        let made = with_access(&folder.dir, || folder.dir.make_dir(STAGING, 0o700));
        made.doing("make the directory", shown(folder))?;
        let staging = StagingDirectory {
            folder,
            anchor: anchor(folder),
        };
        let shows_progress = !folder.options().output.quiet && !plan.tally.commits();
        let outcome =
            RestoreOutcome::new(&folder.backup.source.path, plan.tally.bytes, shows_progress);
        let top = Anchor::of(folder.dir.dir(STAGING).doing("open", shown(folder))?.into());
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
}

impl Drop for StagingDirectory<'_> {
    fn drop(&mut self) {
        StagingDirectory::clear(self.folder).ok();
    }
}
