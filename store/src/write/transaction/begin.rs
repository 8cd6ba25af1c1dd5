//! The start of a backup: it finds the backups to build on, and takes a directory in `staging/`.

use std::sync::Arc;

use hbackup_proto_core::wire::{Purpose, RunId};
use hbackup_proto_core::{BackupId, Series};
use hbackup_repo::{Draft, EarlierBackup, Plan, Predecessors};
use parking_lot::Mutex;

use super::batches::Batches;
use super::{PlainTransaction, staging_key};
use crate::publish::Publisher;
use crate::staging::{Job, RunningJob, Staging};
use crate::{PlainStore, PlainWriter, Result};

/// Whether a backup keeps other runs of its job out.
#[derive(Clone, Copy)]
pub(crate) enum JobLock {
    /// It does, unless they have this same runner.
    For(Option<RunId>),
    None,
}

/// Where a backup is put together.
struct Workplace {
    staging: Staging,
    publisher: Arc<Publisher>,
    job: Option<RunningJob>,
}

/// Begins a backup. It returns `None` if someone else is running the same job.
pub(crate) fn begin(writer: &PlainWriter, plan: Plan, job_lock: JobLock) -> Result<Option<Draft>> {
    let store = &writer.store;
    let record = plan.checked_record()?;
    let series = record.series();

    let mut existing = None;
    match &plan.purpose {
        Purpose::Backup(_) => store.settle_tip(&series, None)?,
        Purpose::Sync { parent, .. } => store.settle_tip(&series, parent.as_ref())?,
        Purpose::Replica(_) => existing = writer.known_replica(&record)?,
    }
    let newest = match &existing {
        Some(existing) => Some(existing.record.clone()),
        None => store.newest(&series)?,
    };
    let predecessors = Predecessors::open(&plan, newest.as_ref(), |series, id, other| {
        open_earlier(store, series, id, other)
    })?;

    let mut runner = None;
    let mut job = None;
    if let (JobLock::For(named), Purpose::Backup(backup)) = (job_lock, &plan.purpose) {
        runner = named;
        job = Some(Job::new(backup.plain_source(), named));
    }
    let Some(workplace) = find_workplace(store, &staging_key(&record), job.as_ref())? else {
        return Ok(None);
    };

    let previous = predecessors.previous.as_ref();
    let transaction = PlainTransaction {
        store: store.clone(),
        space: writer.space.clone(),
        purpose: plan.purpose.clone(),
        series,
        existing,
        previous: previous.map(|previous| previous.record.clone()),
        partial: workplace.staging.partial()?,
        batches: Batches::start(workplace.publisher.clone(), workplace.staging.tree())?,
        publisher: workplace.publisher,
        staging: workplace.staging,
        streamed: Mutex::new(None),
        _job: workplace.job,
    };
    let draft = Draft::new(plan, record, runner, predecessors, Box::new(transaction))?;
    Ok(Some(draft))
}

/// Locks a backup and verifies its manifest, unless `other` has the same one.
fn open_earlier(
    store: &PlainStore,
    series: &Series,
    id: &BackupId,
    other: Option<&EarlierBackup>,
) -> Option<EarlierBackup> {
    let Ok(Some(locked)) = store.lock_record(series, id) else {
        return None;
    };
    let record = locked.record.clone();
    let manifest = match other {
        Some(other) if other.record.manifest == record.manifest => other.manifest.clone(),
        _ => store.verified_manifest(&record.manifest).ok()?,
    };
    Some(EarlierBackup {
        record,
        manifest,
        lock: Box::new(locked),
    })
}

/// Takes up what an interrupted run has left, or starts afresh if there is nothing or that fails.
/// It returns `None` if the job is running already.
fn find_workplace(store: &PlainStore, key: &str, job: Option<&Job>) -> Result<Option<Workplace>> {
    if let Some(staging) = Staging::abandoned(store, key)? {
        let Some(workplace) = occupy(store, key, staging, job)? else {
            return Ok(None);
        };
        match workplace.staging.take_up(&workplace.publisher) {
            Ok(()) => return Ok(Some(workplace)),
            Err(_) => workplace.staging.clear()?,
        }
    }
    occupy(store, key, Staging::fresh(store, key)?, job)
}

/// Starts `job` in `staging`. It returns `None` if the job is running elsewhere.
fn occupy(
    store: &PlainStore,
    key: &str,
    staging: Staging,
    job: Option<&Job>,
) -> Result<Option<Workplace>> {
    let mut running = None;
    if let Some(job) = job {
        running = staging.start_job(store, key, job)?;
        if running.is_none() {
            if !staging.holds_uploads() {
                staging.clear()?;
            }
            return Ok(None);
        }
    }
    let publisher = Publisher::new(store, staging.dir.clone())?;
    Ok(Some(Workplace {
        staging,
        publisher: Arc::new(publisher),
        job: running,
    }))
}
