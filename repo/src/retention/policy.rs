//! The rules of retention that the owner of a store chooses.

use std::time::Duration;

/// Which backups to keep, besides those that always stay. A backup stays if any rule keeps it.
///
/// Each count is of periods that have a backup, in UTC. Zero turns that rule off.
#[derive(Clone, Copy, Debug, Default)]
pub struct RetentionPolicy {
    /// Every backup of this long a time stays.
    pub within: Option<Duration>,
    pub daily: usize,
    /// Weeks start on Monday.
    pub weekly: usize,
    pub monthly: usize,
    pub yearly: usize,
    pub grouping: Grouping,
}

/// Which backups the rules count together.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Grouping {
    /// Those of one user, host and NAME.
    #[default]
    BySeries,
    /// Those of one user, host and source path. It is for those who choose a new NAME each night.
    BySource,
}

impl RetentionPolicy {
    /// Whether no rule is given. Then every backup stays.
    pub(super) fn is_empty(&self) -> bool {
        let counts = [self.daily, self.weekly, self.monthly, self.yearly];
        self.within.is_none() && counts.iter().all(|&count| count == 0)
    }
}
