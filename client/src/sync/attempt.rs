//! One attempt at a sync, in the order that makes it safe to stop anywhere:
//!
//! 1. what the folder will lose is saved, and the new state is committed, while what it will gain
//!    is fetched to one side;
//! 2. the folder is changed, and flushed;
//! 3. the memory is replaced.
//!
//! Until the last, the next sync sees both sides as changed, which can keep too much but never too
//! little.

use std::collections::HashMap;
use std::thread;

use hbackup_os_core::{SpoolReader, pipeline};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Advice;
use hbackup_proto_core::{Record, RelPath};
use hbackup_terminal as terminal;

use super::flush::FolderFlusher;
use super::folder::SyncFolder;
use super::memory::{MemoryUpdate, MemoryUpdates, SyncMemory};
use super::mounts::{FolderMounts, is_nothing_left};
use super::plan::SyncPlan;
use super::policy::{SyncMode, SyncPolicy};
use super::receive::{FetchedFiles, StagingDirectory};
use super::remote::{RemoteState, entries_of};
use super::send::{Sending, Sent};
use super::summary::SyncSummary;
use super::versions::SyncListings;
use super::{apply, repair, summary};
use crate::connect::{Connector, Session};
use crate::opened::Reading;
use crate::{Error, Result};

pub(super) enum AttemptEnd {
    Done(SyncSummary),
    /// The folder is no longer what the plan was made for.
    Again,
}

/// What lasts from one attempt to the next.
pub(super) struct SyncRun<'a> {
    folder: &'a SyncFolder<'a>,
    connector: &'a Connector,
    policy: SyncPolicy,
    /// How often each file has changed under its upload.
    restless: HashMap<RelPath, u8>,
    /// What a first round has done, if that may have freed names for a second.
    first_round: Option<SyncSummary>,
}

impl<'a> SyncRun<'a> {
    pub(super) fn new(
        folder: &'a SyncFolder<'a>,
        connector: &'a Connector,
        policy: SyncPolicy,
    ) -> SyncRun<'a> {
        SyncRun {
            folder,
            connector,
            policy,
            restless: HashMap::new(),
            first_round: None,
        }
    }

    /// `advice` is why the last attempt failed.
    pub(super) fn attempt(&mut self, advice: Option<Advice>) -> Result<AttemptEnd> {
        let (folder, options) = (self.folder, self.folder.options());
        let mut reading = Reading::new(self.connector.connect()?);
        let mut shared = RemoteState::find(&mut reading, folder.name())?;
        let memory = SyncMemory::recall(folder, &self.connector.remote, &shared)?;
        shared.open(&mut reading, &memory)?;
        if !options.dry_run {
            StagingDirectory::clear(folder)?;
        }
        let mut cache = folder.cache();
        let earlier = cache.hints();
        let is_restless = |path: &RelPath| self.restless.get(path).is_some_and(|&times| times > 1);
        let scanned = folder.scan(
            &mut cache,
            reading.session.store_here(),
            &memory,
            &is_restless,
        )?;
        let mounts = &scanned.mounts;
        let listings = SyncListings {
            here: &scanned.items,
            shared: &shared,
            memory: &memory,
            mounts,
            has_missed_files: scanned.has_missed_files,
        };
        let mut plan = SyncPlan::make(folder, &listings, &mut self.policy)?;
        self.refuse_emptying(&plan, &listings)?;
        let mut summary = SyncSummary {
            tally: plan.tally,
            status: reading.status,
            ..SyncSummary::default()
        };
        if options.dry_run {
            plan.name_clashes(folder)?;
            summary::list(folder, &plan, true)?;
            return Ok(AttemptEnd::Done(summary));
        }
        if !plan.tally.changes_state && repair::is_possible(&mut reading, &shared, &scanned.items)?
        {
            terminal::warn(format_args!(
                "note: {} is damaged in the store, and this folder's files repair it",
                folder.name()
            ));
            plan.tally.changes_state = true;
        }

        let sending = Sending {
            folder,
            listings: &listings,
            plan: &plan,
        };
        let base = (advice != Some(Advice::SendEverything)).then_some(earlier);
        let send = || sending.run(self.connector, base);
        let (sent, staged) = exchange(folder, &plan, &mut reading.session, send)?;
        let (state, saved) = match sent {
            Sent::Committed { state, saved } => (state, saved),
            Sent::Outdated(paths) => {
                paths
                    .into_iter()
                    .for_each(|path| *self.restless.entry(path).or_default() += 1);
                return Ok(AttemptEnd::Again);
            }
        };
        let memos = change(folder, &plan, staged, mounts, &mut summary)?;
        let (record, listing) = match &state {
            Some(state) => (&state.0, Box::new(entries_of(&state.1)) as _),
            None => (current(&shared)?, shared.entries()),
        };
        memory.update(memos, record, listing, &mounts.remembered)?;
        (summary.state, summary.saved) = (Some(record.id.clone()), saved);
        match self.first_round.take() {
            Some(first_round) => summary.include(first_round),
            // Where only the letter case of a name has changed, the new one had to wait for the old
            // one to go.
            None if plan.tally.clashes > 0 && summary.tally.deleted_here > 0 => {
                self.first_round = Some(summary);
                return Ok(AttemptEnd::Again);
            }
            None => {}
        }
        plan.name_clashes(folder)?;
        Ok(AttemptEnd::Done(summary))
    }

    /// A side with nothing in it is more likely unmounted or mistyped than meant.
    fn refuse_emptying(&self, plan: &SyncPlan, listings: &SyncListings<'_>) -> Result<()> {
        let (shown, name) = (self.folder.show(&RelPath::root()), self.folder.name());
        let refills = matches!(self.policy.mode, SyncMode::Merge | SyncMode::DeleteHere);
        let why = if self.folder.options().allow_empty {
            return Ok(());
        } else if plan.files_here == 0
            && (plan.tally.deleted_there > 0 || (listings.memory.is_of_another_folder && !refills))
        {
            format!("{shown} is empty, and {name} is not; is its disk mounted? -mE fills it again")
        } else if listings.memory.is_of_another_mount
            && !listings.mounts.include_the_folder()
            && !refills
        {
            format!("a file system was mounted on {shown}, and is not now; mount it")
        } else if let Some(point) = listings
            .memory
            .lost_mount_above
            .as_ref()
            .filter(|_| !refills)
        {
            format!(
                "a file system was mounted on {}, and is not now; mount it",
                Text::path(point)
            )
        } else if plan.tally.deleted_there > 0
            && listings
                .memory
                .is_identity_weak(self.folder.options().ignore_inode)
            && is_nothing_left(&RelPath::root(), listings.memory, listings.here)?
        {
            format!(
                "{shown} has none of the files of its last sync, and may be another disk; \
                 -mE merges both sides"
            )
        } else if listings.shared.state.is_none() && plan.tally.deleted_here > 0 {
            format!("{name} has never been synced to this store, so -dH would leave {shown} empty")
        } else {
            return Ok(());
        };
        Err(Error::Failed(format!(
            "{why}; --allow-empty goes on regardless, which can delete files on every machine"
        )))
    }
}

/// Changes the folder, durably, and returns what is agreed from now on.
fn change(
    folder: &SyncFolder<'_>,
    plan: &SyncPlan,
    mut staged: Option<FetchedFiles<'_>>,
    mounts: &FolderMounts,
    summary: &mut SyncSummary,
) -> Result<SpoolReader<MemoryUpdate>> {
    summary::list(folder, plan, folder.options().output.verbose)?;
    let flush = FolderFlusher::new(folder, mounts)?;
    let mut memos = MemoryUpdates::default();
    apply::steps(folder, plan, staged.as_mut(), &mut memos, summary)?;
    if let Some(staged) = staged {
        summary.status = summary.status.worst(staged.status);
    }
    if memos.is_empty() {
        return Ok(SpoolReader::empty());
    }
    let memos = memos.finish()?;
    flush.finish(memos.rewound())?;
    mounts.verify(folder)?;
    Ok(memos)
}

fn current(shared: &RemoteState) -> Result<&Record> {
    shared.state.as_ref().ok_or_else(Error::out_of_turn)
}

/// Sends on a connection of its own, while `session` receives.
fn exchange<'a>(
    folder: &'a SyncFolder<'a>,
    plan: &SyncPlan,
    session: &mut Session,
    send: impl FnOnce() -> Result<Sent> + Send,
) -> Result<(Sent, Option<FetchedFiles<'a>>)> {
    let tx = session.sender();
    thread::scope(|scope| {
        let sender = pipeline::spawn(scope, move || {
            let sent = send();
            if !matches!(sent, Ok(Sent::Committed { .. })) {
                tx.abort();
            }
            sent
        })?;
        let staged = StagingDirectory::fill(folder, plan, session);
        match pipeline::join(sender)? {
            sent @ Sent::Outdated(_) => Ok((sent, None)),
            sent => Ok((sent, staged?)),
        }
    })
}
