//! The number and the id of a new backup, by which it takes its place in the order of its series.

use hbackup_proto_core::wire::Purpose;
use hbackup_proto_core::{BackupId, Record};
use hbackup_repo::{Error, OrderKey};

use crate::Result;
use crate::disk::locks::StoreLocks;
use crate::disk::series::{SeriesDir, Tip};

/// How many ids are left to another store, when a backup must follow one of that store's.
const ROOM_FOR_IDS: u16 = 32;

/// Gives a new backup the number and the id that make it the newest of its series. The caller
/// must hold the series' lock. A sync fails if its parent is not the newest.
pub(super) fn number(
    record: &mut Record,
    purpose: &Purpose,
    series: &SeriesDir,
    locks: &StoreLocks,
) -> Result<()> {
    let tip = series.exact_tip()?;
    if let Purpose::Sync { parent, .. } = purpose
        && parent.as_ref() != tip.as_ref().map(|tip| &tip.newest)
    {
        return Err(Error::Overtaken);
    }
    if let Some(tip) = &tip {
        record.sequence = tip.highest_sequence + 1;
    }
    for attempt in 1..=u16::MAX {
        let suffix = locks.next_id_suffix()?;
        record.id = BackupId::with_suffix(record.time, suffix);
        if let Some(tip) = &tip
            && could_pass_for_older(record, tip)
        {
            follow(record, series, tip, attempt)?;
        }
        if series.read(&record.id).is_none() {
            break;
        }
    }
    Ok(())
}

/// While the clock is behind a series' latest time, only its id can show, here and at a replica,
/// that a backup continues the newest history and is not of an older one.
fn could_pass_for_older(record: &Record, tip: &Tip) -> bool {
    record.time < tip.latest_time
        && (tip.is_forked || !OrderKey::of(record).follows(&tip.order_key))
}

/// Gives a backup an id that is `steps` or a few more after that of the series' newest.
fn follow(record: &mut Record, series: &SeriesDir, tip: &Tip, steps: u16) -> Result<()> {
    // The store that a replica came from will draw the next few ids itself.
    if tip.order_key.is_replica {
        let steps_with_room = steps.wrapping_add(ROOM_FOR_IDS);
        record.id = tip.order_key.id_after(steps_with_room, record.time);
        let new_tip = series.exact_tip_with(record)?;
        if new_tip.is_some_and(|new_tip| new_tip.newest == record.id) {
            return Ok(());
        }
    }
    record.id = tip.order_key.id_after(steps, record.time);
    Ok(())
}
