//! Decides which backups stay, and why. It needs only their records and the clock, so it is the same
//! for every kind of store. `docs/pruning.md` describes the rules.

mod candidates;
mod policy;
mod reasons;
mod rules;

pub use self::candidates::{Candidates, Collector, oldest_first};
pub use self::policy::{Grouping, RetentionPolicy};
pub use self::reasons::{Reason, Reasons};
pub use self::rules::reasons;
