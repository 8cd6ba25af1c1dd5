//! The tip of a series is its newest end: which record is the newest, and what the next one must
//! know in order to follow it. This file works that out, and touches no disk.
//!
//! The order depends on all the records, as `docs/store.md` explains. Usually, though, a new record
//! can be placed by comparing it with the tip alone.

use hbackup_proto_core::{BackupId, Record};
use hbackup_repo::{OrderKey, SeriesOrder};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// The newest end of a series. It is cached as JSON, so the names of its fields are on disk.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Tip {
    pub(crate) newest: BackupId,
    /// What the newest record's position in the order depends on.
    #[serde(rename = "place")]
    pub(crate) order_key: OrderKey,
    /// The newest backup that holds the NAME itself, which what a sync has saved does not. The
    /// symlink `latest` leads to its tree.
    #[serde(rename = "standing")]
    pub(super) newest_of_name: Option<BackupId>,
    /// The highest number in the series.
    #[serde(rename = "highest")]
    pub(crate) highest_sequence: u64,
    /// The latest time in the series.
    #[serde(rename = "latest")]
    pub(crate) latest_time: Timestamp,
    /// Whether the series may have more than one history.
    pub(crate) is_forked: bool,
    /// Whether a replica was placed by comparing it with the newest record alone.
    pub(super) is_estimate: bool,
}

/// Where a record comes in its series, compared with the newest so far.
#[derive(Clone, Copy, PartialEq)]
enum RelativeAge {
    Newer,
    Older,
}

impl Tip {
    /// Returns the tip once `record` has joined the series. It returns `None` if that cannot be
    /// told without the other records.
    pub(super) fn with(&self, record: &Record) -> Option<Tip> {
        let order_key = OrderKey::of(record);
        let is_newest = self.compare(&order_key)? == RelativeAge::Newer;
        let are_both_own = !order_key.is_replica && !self.order_key.is_replica;
        let continues_history = is_newest && (are_both_own || order_key.follows(&self.order_key));

        let mut tip = self.clone();
        tip.highest_sequence = tip.highest_sequence.max(order_key.sequence);
        tip.latest_time = tip.latest_time.max(order_key.time);
        tip.is_forked |= !continues_history;
        tip.is_estimate |= order_key.is_replica && !self.is_wholly_before(&order_key);
        if is_newest {
            tip.newest = record.id.clone();
            tip.order_key = order_key;
            if !record.is_saved_by_sync() {
                tip.newest_of_name = Some(record.id.clone());
            }
        }
        Some(tip)
    }

    /// Says whether `order_key` has a higher number than every record so far, and no earlier a
    /// time.
    fn is_wholly_before(&self, order_key: &OrderKey) -> bool {
        order_key.time >= self.latest_time && order_key.sequence > self.highest_sequence
    }

    /// Compares a record at `order_key` with the newest. It returns `None` if that takes the other
    /// records too.
    fn compare(&self, order_key: &OrderKey) -> Option<RelativeAge> {
        let newest = &self.order_key;
        // An adopted tree has no number, and is in no history.
        if !order_key.is_numbered() || !newest.is_numbered() {
            if order_key > newest {
                return Some(RelativeAge::Newer);
            }
            return Some(RelativeAge::Older);
        }
        let is_latest = order_key.time >= self.latest_time;
        let has_next_number = order_key.is_next_number_after(newest);
        if self.is_wholly_before(order_key)
            || order_key.follows(newest)
            || (is_latest && has_next_number)
        {
            return Some(RelativeAge::Newer);
        }
        // If the newest was taken while the clock was behind, neither its time nor its id ranks it
        // against another history.
        if self.is_forked && newest.time < self.latest_time {
            return None;
        }
        if newest.follows(order_key) || (order_key.time < newest.time && !has_next_number) {
            return Some(RelativeAge::Older);
        }
        if is_latest && self.is_forked && newest.time == self.latest_time {
            return Some(RelativeAge::Newer);
        }
        None
    }
}

/// The records of a series, cut down to what its tip depends on. Each list has an item for each
/// record, at the same index.
#[derive(Default)]
pub(super) struct SeriesOutline {
    ids: Vec<BackupId>,
    order_keys: Vec<OrderKey>,
    is_saved_by_sync: Vec<bool>,
}

impl SeriesOutline {
    pub(super) fn add(&mut self, record: &Record) {
        self.ids.push(record.id.clone());
        self.order_keys.push(OrderKey::of(record));
        self.is_saved_by_sync.push(record.is_saved_by_sync());
    }

    /// Returns the exact tip, or `None` if there are no records.
    pub(super) fn tip(&self) -> Option<Tip> {
        let order = SeriesOrder::of(&self.order_keys);
        let oldest_first = order.oldest_first();
        let newest = *oldest_first.last()?;
        let newest_of_name = oldest_first
            .iter()
            .rfind(|&&index| !self.is_saved_by_sync[index]);
        Some(Tip {
            newest: self.ids[newest].clone(),
            order_key: self.order_keys[newest],
            newest_of_name: newest_of_name.map(|&index| self.ids[index].clone()),
            highest_sequence: self
                .order_keys
                .iter()
                .map(|order_key| order_key.sequence)
                .max()?,
            latest_time: self
                .order_keys
                .iter()
                .map(|order_key| order_key.time)
                .max()?,
            is_forked: order.histories().len() > 1,
            is_estimate: false,
        })
    }
}
