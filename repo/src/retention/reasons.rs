//! Why a backup stays.

use serde::{Deserialize, Serialize};

/// One reason to keep a backup. The rules give all but the last two, which a store adds when it
/// finds that it cannot remove a backup.
#[derive(Clone, Copy)]
pub enum KeepReason {
    /// The policy is empty.
    NoRule,
    /// It is the newest of its series, or of the backups that are counted together.
    Newest,
    /// It is the newest complete backup, where the newest is not complete.
    NewestComplete,
    /// It is the newest of one of its series' histories.
    NewestOfHistory,
    /// It is the newest of one of the paths that have had its NAME.
    NewestOfSource,
    /// It is the last state that one synced folder has sent.
    LastSync,
    /// It holds only some files on purpose, so no later backup takes its place.
    Subset,
    /// It is recent enough for `within`.
    Within,
    /// It is within that time before a long pause in the backups.
    BeforeGap,
    Daily,
    Weekly,
    Monthly,
    Yearly,
    /// Without it, the backups that stay would be read in another order.
    ShowsOrder,
    /// A backup, a restore or a check is using it.
    InUse,
    /// A record of its series cannot be read, and may have the same tree.
    SeriesDamaged,
}

/// How each reason is shown, in the order in which they are listed.
const WORDS: [(KeepReason, &str); 16] = [
    (KeepReason::NoRule, "no rule was given"),
    (KeepReason::Newest, "newest"),
    (KeepReason::NewestComplete, "newest complete"),
    (KeepReason::NewestOfHistory, "newest of its history"),
    (KeepReason::NewestOfSource, "newest of its source"),
    (KeepReason::LastSync, "a folder's last sync"),
    (KeepReason::Subset, "subset"),
    (KeepReason::Within, "within"),
    (KeepReason::BeforeGap, "before a gap"),
    (KeepReason::Daily, "daily"),
    (KeepReason::Weekly, "weekly"),
    (KeepReason::Monthly, "monthly"),
    (KeepReason::Yearly, "yearly"),
    (KeepReason::ShowsOrder, "shows the order"),
    (KeepReason::InUse, "in use"),
    (KeepReason::SeriesDamaged, "its series is damaged"),
];

impl KeepReason {
    fn bit(self) -> u32 {
        1 << self as u32
    }
}

/// A set of reasons, with one bit for each. A backup that has none goes.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct KeepReasons(u32);

impl KeepReasons {
    pub fn add(&mut self, reason: KeepReason) {
        self.0 |= reason.bit();
    }

    pub(super) fn has(self, reason: KeepReason) -> bool {
        self.0 & reason.bit() != 0
    }

    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The reasons as users see them, in tables and in JSON.
    pub fn words(self) -> Vec<&'static str> {
        WORDS
            .iter()
            .filter(|(reason, _)| self.has(*reason))
            .map(|(_, words)| *words)
            .collect()
    }
}
