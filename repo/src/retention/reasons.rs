//! Why a backup stays.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy)]
pub enum Reason {
    NoRule,
    Newest,
    NewestComplete,
    NewestOfHistory,
    NewestOfSource,
    LastSync,
    Subset,
    Within,
    BeforeGap,
    Daily,
    Weekly,
    Monthly,
    Yearly,
    Witness,
    InUse,
    SeriesDamaged,
}

/// In the order in which they are listed.
const WORDS: [(Reason, &str); 16] = [
    (Reason::NoRule, "no rule was given"),
    (Reason::Newest, "newest"),
    (Reason::NewestComplete, "newest complete"),
    (Reason::NewestOfHistory, "newest of its history"),
    (Reason::NewestOfSource, "newest of its source"),
    (Reason::LastSync, "a folder's last sync"),
    (Reason::Subset, "subset"),
    (Reason::Within, "within"),
    (Reason::BeforeGap, "before a gap"),
    (Reason::Daily, "daily"),
    (Reason::Weekly, "weekly"),
    (Reason::Monthly, "monthly"),
    (Reason::Yearly, "yearly"),
    (Reason::Witness, "shows the order"),
    (Reason::InUse, "in use"),
    (Reason::SeriesDamaged, "its series is damaged"),
];

/// A set of reasons. A backup that has none goes.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Reasons(u32);

impl Reasons {
    pub fn add(&mut self, reason: Reason) {
        self.0 |= 1 << reason as u32;
    }

    pub fn has(self, reason: Reason) -> bool {
        self.0 & 1 << reason as u32 != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn words(self) -> Vec<&'static str> {
        WORDS
            .iter()
            .filter(|(reason, _)| self.has(*reason))
            .map(|(_, words)| *words)
            .collect()
    }
}
