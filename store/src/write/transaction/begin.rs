//! The start of a backup: it finds the backups to build on, and takes a directory in `staging/`.

use std::sync::Arc;

use hbackup_proto_core::wire::{Purpose, RunId};
use hbackup_proto_core::{BackupId, Record, Series};
use hbackup_repo::{Draft, EarlierBackup, Plan, Predecessors, series_key};
use parking_lot::Mutex;

use super::batches::Batches;
use super::{PlainTransaction, salvage, staging_key};
use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::manifests;
use crate::disk::series::{LockedRecord, SeriesDir};
use crate::disk::space::SpaceReserve;
use crate::disk::staging::{BackupJob, RunningJob, StagingDir};
use crate::write::publish::Publisher;
use crate::write::replicas;

/// Whether a backup keeps other runs of its job out.
#[derive(Clone, Copy)]
pub(crate) enum JobExclusion {
    /// It does, unless they have this same runner.
    For(Option<RunId>),
    /// It does not, as in the first release's interface.
    None,
}

/// Where a backup is put together.
struct Workplace {
    staging: StagingDir,
    publisher: Arc<Publisher>,
    job: Option<RunningJob>,
}

/// Begins a backup. It returns `None` if someone else is running the same job.
pub(crate) fn begin(
    layout: &Layout,
    reserve: &SpaceReserve,
    plan: Plan,
    exclusion: JobExclusion,
) -> Result<Option<Draft>> {
    let record = plan.checked_record()?;
    let series = record.series();

    let mut existing = None;
    match &plan.purpose {
        Purpose::Backup(_) => make_tip_exact(layout, &series, None)?,
        Purpose::Sync { parent, .. } => make_tip_exact(layout, &series, parent.as_ref())?,
        Purpose::Replica(_) => existing = replicas::lock_existing(layout, &record)?,
    }
    let newest = match &existing {
        Some(existing) => Some(existing.record.clone()),
        None => newest_record(layout, &series)?,
    };
    let predecessors = Predecessors::open(&plan, newest.as_ref(), |series, id, other| {
        open_earlier(layout, series, id, other)
    })?;

    let mut runner = None;
    let mut job = None;
    if let JobExclusion::For(named) = exclusion
        && let Purpose::Backup(backup) = &plan.purpose
    {
        runner = named;
        job = Some(BackupJob::new(backup.plain_source(), named));
    }
    let Some(workplace) = find_workplace(layout, &staging_key(&record), job.as_ref())? else {
        return Ok(None);
    };

    let previous = predecessors.previous.as_ref();
    let transaction = PlainTransaction {
        layout: layout.clone(),
        reserve: reserve.clone(),
        purpose: plan.purpose.clone(),
        series,
        existing,
        previous: previous.map(|previous| previous.record.clone()),
        partial: workplace.staging.partial()?,
        eager: Mutex::default(),
        batches: Batches::start(workplace.publisher.clone(), workplace.staging.tree())?,
        publisher: workplace.publisher,
        staging: workplace.staging,
        streamed: Mutex::new(None),
        _job: workplace.job,
    };
    let draft = Draft::new(plan, record, runner, predecessors, Box::new(transaction))?;
    Ok(Some(draft))
}

/// Makes sure that what is cached of a series' newest backup is no estimate, since the new backup
/// will build on that. A sync says which backup it has `seen` as the newest, and if the cache
/// disagrees, the records are read again.
fn make_tip_exact(layout: &Layout, series: &Series, seen: Option<&BackupId>) -> Result<()> {
    let Some(series) = SeriesDir::open(layout, &series_key(series))? else {
        return Ok(());
    };
    if let Some(tip) = series.exact_tip()?
        && seen.is_some_and(|seen| *seen != tip.newest)
    {
        series.refresh_tip()?;
    }
    Ok(())
}

fn newest_record(layout: &Layout, series: &Series) -> Result<Option<Record>> {
    match SeriesDir::open(layout, &series_key(series))? {
        Some(series) => series.newest(),
        None => Ok(None),
    }
}

/// Locks a backup and verifies its manifest, unless `other` has the same one. It returns `None` for
/// a backup that is missing or damaged, which cannot be built on.
fn open_earlier(
    layout: &Layout,
    series: &Series,
    id: &BackupId,
    other: Option<&EarlierBackup>,
) -> Option<EarlierBackup> {
    let Ok(Some(locked)) = LockedRecord::open(layout, series, id) else {
        return None;
    };
    let record = locked.record.clone();
    let manifest = match other {
        Some(other) if other.record.manifest == record.manifest => other.manifest.clone(),
        _ => manifests::open_verified(layout, &record.manifest).ok()?,
    };
    Some(EarlierBackup {
        record,
        manifest,
        lock: Box::new(locked),
    })
}

/// Takes up what an interrupted run has left, or starts afresh if there is nothing or that fails.
/// It returns `None` if the job is running already.
fn find_workplace(
    layout: &Layout,
    key: &str,
    job: Option<&BackupJob>,
) -> Result<Option<Workplace>> {
    if let Some(staging) = StagingDir::find_abandoned(layout, key)? {
        let Some(workplace) = occupy(layout, key, staging, job)? else {
            return Ok(None);
        };
        match salvage::take_up(&workplace.staging, &workplace.publisher) {
            Ok(()) => return Ok(Some(workplace)),
            Err(_) => workplace.staging.remove()?,
        }
    }
    occupy(layout, key, StagingDir::create(layout, key)?, job)
}

/// Starts `job` in `staging`. It returns `None` if the job is running elsewhere.
fn occupy(
    layout: &Layout,
    key: &str,
    staging: StagingDir,
    job: Option<&BackupJob>,
) -> Result<Option<Workplace>> {
    let mut running = None;
    if let Some(job) = job {
        running = staging.start_job(layout, key, job)?;
        if running.is_none() {
            if !staging.holds_uploads() {
                staging.remove()?;
            }
            return Ok(None);
        }
    }
    let publisher = Publisher::new(layout, staging.dir.clone())?;
    Ok(Some(Workplace {
        staging,
        publisher: Arc::new(publisher),
        job: running,
    }))
}
