//! Decides which backups stay, and why. It needs only their records and the clock, so it is the
//! same for every kind of store. `docs/pruning.md` describes the rules.
//!
//! 1. A [`CandidateCollector`] takes the records, and makes [`Candidates`] of them.
//! 2. [`Decisions::by_policy`] applies a [`RetentionPolicy`] to those.
//! 3. The caller removes each backup whose [`Decision`] has no [`KeepReason`].

mod candidates;
mod decisions;
mod period;
mod policy;
mod reasons;
mod rules;

pub use self::candidates::{CandidateCollector, Candidates};
pub use self::decisions::{Decision, Decisions};
pub use self::policy::{Grouping, RetentionPolicy};
pub use self::reasons::{KeepReason, KeepReasons};
