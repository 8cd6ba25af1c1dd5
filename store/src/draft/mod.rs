//! A backup on its way into the store. Its stages run at the same time:
//!
//! - `build` turns the client's changes into a manifest and a tree, and asks for missing content;
//! - `inbox` takes the uploads into that tree;
//! - `batches` flushes them and gives them their names;
//! - `commit` settles what is left, publishes the tree and writes the record.

mod batches;
mod build;
mod commit;
mod inbox;
mod outcome;
mod own;
mod plan;
mod share;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use hbackup_os_core::{Dir, Scratch, Sorter, SpoolReader};
use hbackup_proto_core::listing::{self, Applied, Change};
use hbackup_proto_core::manifest::Manifest;
use hbackup_proto_core::wire::{Purpose, RunId};
use hbackup_proto_core::{BackupId, Content, Entry, Record, RelPath, Series};
use hbackup_transfer::Window;
use parking_lot::Mutex;

pub use self::build::Built;
pub use self::commit::Settled;
pub use self::inbox::{Inbox, StreamInbox};
pub use self::plan::Plan;

use self::batches::Batches;
use self::own::OwnContent;
use crate::publish::Publisher;
use crate::space::Space;
use crate::staging::{Job, RunningJob, Staging};
use crate::{Error, LockedRecord, PlainStore, PlainWriter, Result, manifests, records};

/// An earlier backup, locked, with a manifest that has been verified.
struct Earlier {
    locked: LockedRecord,
    manifest: Manifest,
}

impl Earlier {
    /// A backup that is gone or damaged is just not built on.
    fn load(
        store: &PlainStore,
        series: &Series,
        id: &BackupId,
        loaded: Option<&Earlier>,
    ) -> Option<Earlier> {
        let locked = store.lock_record(series, id).ok()??;
        let manifest =
            match loaded.filter(|other| other.locked.record.manifest == locked.record.manifest) {
                Some(other) => other.manifest.clone(),
                None => store.verified_manifest(&locked.record.manifest).ok()?,
            };
        Some(Earlier { locked, manifest })
    }

    fn entries(&self) -> impl Iterator<Item = Result<Entry>> + Send + use<> {
        manifests::entries(&self.manifest, self.locked.record.manifest)
    }
}

/// Content that the client has been asked for.
struct Expected {
    index: u64,
    path: RelPath,
    content: Content,
    offset: u64,
    /// The earlier version, whose chunks the client may name.
    base: Option<Content>,
}

pub struct Draft {
    store: PlainStore,
    space: Space,
    plan: Plan,
    record: Record,
    /// Set for a replica that the store already has, which comes again only to repair damage.
    existing: Option<LockedRecord>,
    /// The backup whose tree this one shares if it can.
    previous: Option<Earlier>,
    /// Those of the series' newest record, whether or not its manifest can be read.
    last_counts: Option<hbackup_proto_core::Counts>,
    base: Option<Earlier>,
    own: Option<OwnContent>,
    staging: Staging,
    partial: Dir,
    publisher: Arc<Publisher>,
    window: Window<Expected>,
    batches: Batches,
    /// The entries, by index, whose content did not arrive.
    lacking: Mutex<Option<Sorter<(u64, RelPath)>>>,
    /// What was last streamed, which staging holds a link to.
    streamed: Mutex<Option<Content>>,
    /// The client has said that it lacks something which has no entry.
    incomplete: AtomicBool,
    _job: Option<RunningJob>,
    /// Whether the client allows an empty subset itself when its files are only too old. Those of the
    /// first release, which name no runner, do not.
    judges_subsets: bool,
}

/// Where a backup is put together.
struct Workplace {
    staging: Staging,
    publisher: Arc<Publisher>,
    job: Option<RunningJob>,
}

impl PlainWriter {
    /// As `begin`, for a client that says who it is. `None` if someone else is running this job.
    #[doc(hidden)]
    pub fn begin_job(&self, plan: Plan, runner: Option<RunId>) -> Result<Option<Draft>> {
        let job = match &plan.purpose {
            Purpose::Backup(job) => Some(Job::new(job.plain_source(), runner)),
            Purpose::Sync { .. } | Purpose::Replica(_) => None,
        };
        Draft::begin_job(self, plan, job.as_ref()).map_err(|error| self.store.explain(error))
    }
}

fn staging_key(record: &Record) -> String {
    let owner = Some((record.user.clone(), record.host.clone()));
    records::directory_of(&Series {
        name: record.name.clone(),
        owner,
    })
}

impl Draft {
    pub(crate) fn begin(writer: &PlainWriter, plan: Plan) -> Result<Draft> {
        let draft = Draft::begin_job(writer, plan, None)?;
        draft.ok_or_else(|| Error::Refused("this backup is already running".to_owned()))
    }

    fn begin_job(writer: &PlainWriter, plan: Plan, job: Option<&Job>) -> Result<Option<Draft>> {
        let (store, record) = (&writer.store, plan.checked_record()?);
        let existing = match &plan.purpose {
            Purpose::Replica(_) => writer.known_replica(&record)?,
            _ => None,
        };
        let series = record.series();
        match &plan.purpose {
            Purpose::Backup(_) => store.settle_tip(&series, None)?,
            Purpose::Sync { parent, .. } => store.settle_tip(&series, parent.as_ref())?,
            Purpose::Replica(_) => {}
        }
        let newest = match &existing {
            Some(locked) => Some(locked.record.clone()),
            None => store.newest(&series)?,
        };
        let (newest, last_counts) = newest.map(|newest| (newest.id, newest.counts)).unzip();
        if matches!(&plan.purpose, Purpose::Sync { parent, .. } if *parent != newest) {
            return Err(Error::Overtaken);
        }
        let previous = newest.and_then(|id| Earlier::load(store, &series, &id, None));
        let base = plan.base.as_ref().and_then(|base| {
            let owner = series
                .owner
                .clone()
                .map(|(user, _)| (user, base.host.clone()));
            let of = Series {
                name: base.name.clone(),
                owner,
            };
            let allowed = of == series || !plan.isolated;
            let earlier =
                allowed.then(|| Earlier::load(store, &of, &base.id, previous.as_ref()))??;
            (earlier.locked.record.manifest == base.manifest).then_some(earlier)
        });
        let judges_subsets = job.is_some_and(|job| job.names_runner);
        let workplace = Draft::stage(store, &staging_key(&record), job)?;
        let Some(Workplace {
            staging,
            publisher,
            job,
        }) = workplace
        else {
            return Ok(None);
        };
        let own = plan
            .isolated
            .then(|| OwnContent::of(previous.iter().chain(&base), &staging.dir));
        Ok(Some(Draft {
            store: store.clone(),
            space: writer.space.clone(),
            own: own.transpose()?,
            partial: staging.partial()?,
            batches: Batches::start(publisher.clone(), staging.tree())?,
            lacking: Mutex::new(Some(Sorter::new(staging.scratch()))),
            window: Window::default(),
            streamed: Mutex::new(None),
            plan,
            record,
            existing,
            previous,
            last_counts,
            base,
            staging,
            publisher,
            incomplete: AtomicBool::new(false),
            _job: job,
            judges_subsets,
        }))
    }

    /// Takes up what an interrupted run left, or starts afresh if there is nothing or that fails.
    /// `None` if the job is running already.
    fn stage(store: &PlainStore, key: &str, job: Option<&Job>) -> Result<Option<Workplace>> {
        if let Some(staging) = Staging::abandoned(store, key)? {
            let Some(workplace) = Draft::occupy(store, key, staging, job)? else {
                return Ok(None);
            };
            match workplace.staging.take_up(&workplace.publisher) {
                Ok(()) => return Ok(Some(workplace)),
                Err(_) => workplace.staging.clear()?,
            }
        }
        Draft::occupy(store, key, Staging::fresh(store, key)?, job)
    }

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
        let publisher = Publisher::new(store, staging.dir.clone())?.into();
        Ok(Some(Workplace {
            staging,
            publisher,
            job: running,
        }))
    }

    /// Whether the client's base can be built on.
    pub fn has_base(&self) -> bool {
        self.base.is_some()
    }

    /// Where the client's changes wait for `build`.
    pub fn scratch(&self) -> Scratch {
        self.staging.scratch()
    }

    /// Called before that many bytes of changes are spooled.
    pub fn reserve_for_listing(&self, bytes: u64) -> Result<()> {
        self.space.reserve_for_listing(bytes)
    }

    /// The new listing, from its start.
    fn listing(
        &self,
        changes: &SpoolReader<Change>,
    ) -> impl Iterator<Item = Result<Applied>> + Send + use<> {
        let base = self
            .base
            .as_ref()
            .map(Earlier::entries)
            .into_iter()
            .flatten();
        listing::apply(
            base,
            changes.rewound().map(|change| change.map_err(Error::from)),
        )
    }

    /// Wakes `build` if it waits for uploads that will not come.
    pub fn interrupt(&self) {
        self.window.close();
    }

    /// Ends a backup that failed. If its client only went away, its uploads are kept for the next
    /// run. Otherwise they go: they may fill the disk, or have failed to flush.
    pub fn abandon(&self, error: Error) -> Error {
        let error = self.store.explain(error);
        if error.is_disconnection() {
            self.staging.announce_closing();
            if self.batches.finish().is_ok() && self.staging.holds_uploads() {
                return error;
            }
        }
        self.batches.discard();
        self.staging.clear().ok();
        error
    }
}
