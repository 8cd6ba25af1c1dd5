//! The number and the id of a new backup, by which it takes its place in the order of its series.

use hbackup_proto_core::wire::Purpose;
use hbackup_proto_core::{BackupId, Record};
use hbackup_repo::Place;

use crate::locks::Locks;
use crate::records::{SeriesDir, Tip};
use crate::{Error, Result};

/// Ids that are left to another store, when a backup must follow one of that store's.
const ROOM_FOR_IDS: u16 = 32;

/// Gives a new backup the number and the id that make it the newest of its series.
pub(super) fn number(
    record: &mut Record,
    purpose: &Purpose,
    series: &SeriesDir,
    locks: &Locks,
) -> Result<()> {
    let tip = series.exact_tip()?;
    if let Purpose::Sync { parent, .. } = purpose
        && parent.as_ref() != tip.as_ref().map(|tip| &tip.newest)
    {
        return Err(Error::Overtaken);
    }
    if let Some(tip) = &tip {
        record.sequence = tip.highest + 1;
    }
    for attempt in 1..=u16::MAX {
        let suffix = locks.next_suffix()?;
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
    record.time < tip.latest && (tip.is_forked || !Place::of(record).follows(&tip.place))
}

/// Gives a backup an id that is `steps` or a few more after that of the series' newest.
fn follow(record: &mut Record, series: &SeriesDir, tip: &Tip, steps: u16) -> Result<()> {
    // The store that a replica came from will draw the next few ids itself.
    if tip.place.is_replica {
        record.id = tip
            .place
            .id_after(steps.wrapping_add(ROOM_FOR_IDS), record.time);
        if series
            .exact_tip_with(record)?
            .is_some_and(|after| after.newest == record.id)
        {
            return Ok(());
        }
    }
    record.id = tip.place.id_after(steps, record.time);
    Ok(())
}
