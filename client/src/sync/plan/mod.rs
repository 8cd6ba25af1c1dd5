//! Decides what happens at each path. It changes nothing that is synced, on either side.
//!
//! [`join`] brings the three listings together, so that each path has its [`versions`]. The
//! [`planner`] goes through those in order, and makes a step wherever they differ. It passes over
//! what is [`out_of_view`]. A [`directory`] may have to wait for its contents. Where both sides
//! have changed, one version becomes a [`conflict`] copy.

mod conflict;
mod directory;
mod join;
mod modes;
mod out_of_view;
mod planner;
mod versions;

use hbackup_os_core::SpoolReader;
use hbackup_proto_core::RelPath;

use self::modes::ModeSupport;
use self::planner::{PlanningPass, SyncPlanner};
use super::counts::StepCounts;
use super::folder::SyncFolder;
use super::listings::SyncListings;
use super::policy::SyncPolicy;
use super::step::SyncStep;
use crate::Result;
use crate::error::{SyncError, spooled};
use crate::restore::EntryError;

/// How many sets of names are tried for the conflict copies.
const MOST_SALTS: u8 = 100;

/// All that a sync is going to do.
pub(super) struct SyncPlan {
    /// In the order of a listing.
    steps: SpoolReader<SyncStep>,
    /// The remote paths that cannot be received, since the folder takes their names for others.
    name_clashes: SpoolReader<RelPath>,
    pub(super) counts: StepCounts,
    /// How many entries other than directories the folder has, less those that are not synced. They
    /// are not counted if neither side has changed.
    pub(super) local_files: u64,
}

impl SyncPlan {
    /// Makes the plan. That names the paths which are skipped, and asks any questions of `policy`.
    pub(super) fn make(
        folder: &SyncFolder<'_>,
        listings: &SyncListings<'_>,
        policy: &mut SyncPolicy,
    ) -> Result<SyncPlan> {
        if listings.are_unchanged()? {
            return Ok(SyncPlan::empty());
        }
        let modes = ModeSupport::new(folder, &listings.local.mounts);
        for salt in 0..MOST_SALTS {
            let finding = PlanningPass {
                salt,
                reports_skipped: salt == 0,
            };
            let paths = join::paths(listings, SpoolReader::empty(), &modes);
            let first = SyncPlanner::new(folder, listings, policy, finding).plan(paths)?;
            if first.conflict_copies.is_empty() {
                return Ok(first.plan);
            }

            // A copy's name lies elsewhere in the listings than its conflict. So it takes a second
            // pass, with the copies joined in, to make their steps and see that their names are
            // free.
            let placing = PlanningPass {
                salt,
                reports_skipped: false,
            };
            let paths = join::paths(listings, first.conflict_copies.finish()?, &modes);
            let second = SyncPlanner::new(folder, listings, policy, placing).plan(paths)?;
            if second.are_copy_names_free {
                return Ok(second.plan);
            }
        }
        Err(SyncError::NoFreeCopyName.into())
    }

    fn empty() -> SyncPlan {
        SyncPlan {
            steps: SpoolReader::empty(),
            name_clashes: SpoolReader::empty(),
            counts: StepCounts::default(),
            local_files: 0,
        }
    }

    /// Reads the steps from their start, in the order of a listing.
    pub(super) fn steps(&self) -> impl Iterator<Item = Result<SyncStep>> + use<> {
        spooled(self.steps.rewound())
    }

    /// Tells the user of the paths that are skipped because their names clash with others. That is
    /// left for the end, since a second round may still bring them.
    pub(super) fn report_name_clashes(&self, folder: &SyncFolder<'_>) -> Result<()> {
        for path in self.name_clashes.rewound() {
            folder.report_skipped(&path?, EntryError::NameClash);
        }
        Ok(())
    }
}
