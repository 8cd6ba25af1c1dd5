//! One attempt at a sync. Once there is a plan, it is carried out in the order that makes it safe
//! to stop anywhere:
//!
//! 1. What the folder will lose is saved in the store, and the new state is committed. Meanwhile
//!    what the folder will gain is fetched, and set aside.
//! 2. The folder is changed, and flushed.
//! 3. The memory is replaced.
//!
//! Until the last of these, the next sync sees both sides as changed. It may then keep too much,
//! but never too little.

use std::thread;

use hbackup_os_core::{SpoolReader, pipeline};
use hbackup_proto_core::wire::Advice;
use hbackup_terminal as terminal;

use super::agreed::MemoryUpdate;
use super::flush::FolderFlusher;
use super::folder::SyncFolder;
use super::listings::SyncListings;
use super::memory::SyncMemory;
use super::mounts::FolderMounts;
use super::plan::SyncPlan;
use super::policy::SyncPolicy;
use super::receive::{self, FetchedFiles};
use super::remote::RemoteState;
use super::scan::{FolderScanner, RestlessFiles};
use super::send::{NewState, SendEnd, SyncCommits, SyncSender};
use super::summary::{self, SyncSummary};
use super::{apply, emptying, repair};
use crate::cache::CachedHashes;
use crate::connect::{Connector, Session};
use crate::opened::StoreReader;
use crate::{Error, Result};

/// How an attempt ends, unless it fails.
pub(super) enum AttemptEnd {
    Done(SyncSummary),
    /// The folder is not what the plan was made for any more, so it must be scanned again.
    StartOver,
}

/// One run of `sync`, with all that lasts from one attempt to the next.
pub(super) struct SyncRun<'a> {
    folder: &'a SyncFolder<'a>,
    connector: &'a Connector,
    policy: SyncPolicy,
    restless: RestlessFiles,
    /// What an attempt has done that went through, but may have freed names for a second round.
    first_round: Option<SyncSummary>,
}

/// The results of sending and receiving.
struct SentAndFetched<'a> {
    sent: SendEnd,
    /// It is `None` if the plan needs no files, or has turned out to be outdated.
    fetched: Option<FetchedFiles<'a>>,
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
            restless: RestlessFiles::default(),
            first_round: None,
        }
    }

    /// Looks at both sides afresh, makes a plan, and carries it out. It may be called again however
    /// it has ended. `advice` is what the error of the last call advised, if there was one.
    pub(super) fn attempt(&mut self, advice: Option<Advice>) -> Result<AttemptEnd> {
        let folder = self.folder;
        let dry_run = folder.options().dry_run;
        let mut reader = StoreReader::new(self.connector.connect()?);
        let mut remote = RemoteState::find(&mut reader, folder.name())?;
        let memory = SyncMemory::recall(folder, &self.connector.remote, &remote.history)?;
        remote.open(&mut reader, &memory)?;
        if !dry_run {
            receive::remove_staging_directory(folder)?;
        }
        let mut cache = folder.open_cache();
        let previous_scan = cache.hashes();
        let scanner = FolderScanner {
            folder,
            memory: &memory,
            restless: &self.restless,
            local_store_identity: reader.session.local_store_identity(),
        };
        let local = scanner.scan(&mut cache)?;

        let listings = SyncListings {
            local: &local,
            remote: &remote,
            memory: &memory,
        };
        let mut plan = SyncPlan::make(folder, &listings, &mut self.policy)?;
        emptying::refuse(folder, &listings, &plan, self.policy.mode())?;
        if dry_run {
            plan.report_name_clashes(folder)?;
            summary::list_steps(folder, &plan)?;
            return Ok(AttemptEnd::Done(SyncSummary::of(&plan, reader.status)));
        }
        let summary = SyncSummary::of(&plan, reader.status);
        if !plan.counts.changes_state && repair::is_possible(&mut reader, &listings)? {
            terminal::warn(format_args!(
                "note: {} is damaged in the store, and this folder's files repair it",
                folder.name()
            ));
            plan.counts.changes_state = true;
        }

        let previous_scan = match advice {
            Some(Advice::SendEverything) => None,
            _ => Some(previous_scan),
        };
        let session = &mut reader.session;
        self.carry_out(session, &listings, &plan, previous_scan, summary)
    }

    /// Takes the three steps that change anything.
    fn carry_out(
        &mut self,
        session: &mut Session,
        listings: &SyncListings<'_>,
        plan: &SyncPlan,
        previous_scan: Option<CachedHashes>,
        mut summary: SyncSummary,
    ) -> Result<AttemptEnd> {
        let folder = self.folder;
        let SentAndFetched { sent, fetched } =
            self.send_and_receive(session, listings, plan, previous_scan)?;
        let SyncCommits { saved, new_state } = match sent {
            SendEnd::Committed(commits) => commits,
            SendEnd::Outdated(paths) => {
                self.restless.note_changes(paths);
                return Ok(AttemptEnd::StartOver);
            }
        };
        summary.saved = saved;

        let updates = change_folder(folder, plan, fetched, &listings.local.mounts, &mut summary)?;
        remember(listings, updates, new_state.as_deref(), &mut summary)?;

        if let Some(first_round) = self.first_round.take() {
            summary.include(first_round);
        } else if plan.counts.name_clashes > 0 && summary.counts.deleted_local > 0 {
            // Where only the letter case of a name has changed, the new name has had to wait for
            // the old one to go. A second round brings it.
            self.first_round = Some(summary);
            return Ok(AttemptEnd::StartOver);
        }
        plan.report_name_clashes(folder)?;
        Ok(AttemptEnd::Done(summary))
    }

    /// Sends on a thread and a connection of its own, while `session` receives.
    ///
    /// Unless the sending commits, the files are of no use, so it then stops the receiving, and
    /// only its own result counts. A failure to receive does not stop the sending.
    fn send_and_receive(
        &self,
        session: &mut Session,
        listings: &SyncListings<'_>,
        plan: &SyncPlan,
        previous_scan: Option<CachedHashes>,
    ) -> Result<SentAndFetched<'a>> {
        let sender = SyncSender {
            folder: self.folder,
            connector: self.connector,
            listings,
            plan,
        };
        let receiving_connection = session.sender();
        thread::scope(|scope| {
            let sending = pipeline::spawn(scope, move || {
                let sent = sender.send(previous_scan);
                if !matches!(sent, Ok(SendEnd::Committed(_))) {
                    receiving_connection.abort();
                }
                sent
            })?;
            let received = receive::fetch(self.folder, plan, session);
            let sent = pipeline::join(sending)?;
            let fetched = match sent {
                SendEnd::Committed(_) => received?,
                SendEnd::Outdated(_) => None,
            };
            Ok(SentAndFetched { sent, fetched })
        })
    }
}

/// Changes the folder and makes it durable. Returns what the two sides agree on from then on, at
/// each path where that is news.
fn change_folder(
    folder: &SyncFolder<'_>,
    plan: &SyncPlan,
    mut fetched: Option<FetchedFiles<'_>>,
    mounts: &FolderMounts,
    summary: &mut SyncSummary,
) -> Result<SpoolReader<MemoryUpdate>> {
    summary::list_steps(folder, plan)?;
    let flusher = FolderFlusher::start(folder, mounts)?;
    let updates = apply::steps(folder, plan, fetched.as_mut(), &mut summary.counts)?;
    if let Some(fetched) = fetched {
        summary.status = summary.status.worst(fetched.status);
        // This removes the staging directory, which must come before the folder is flushed.
        drop(fetched);
    }
    if updates.is_empty() {
        return Ok(SpoolReader::empty());
    }
    let updates = updates.finish()?;
    flusher.finish(updates.rewound())?;
    mounts.verify(folder)?;
    Ok(updates)
}

/// Replaces the memory, and puts the state that the folder is in step with into `summary`. That is
/// `new_state` if this sync has committed one.
fn remember(
    listings: &SyncListings<'_>,
    updates: SpoolReader<MemoryUpdate>,
    new_state: Option<&NewState>,
    summary: &mut SyncSummary,
) -> Result<()> {
    let mounts = &listings.local.mounts.to_remember;
    let memory = listings.memory;
    let record = if let Some(state) = new_state {
        memory.update(updates, &state.record, state.entries(), mounts)?;
        &state.record
    } else {
        let remote = listings.remote;
        let record = remote.newest.as_ref().ok_or_else(Error::out_of_turn)?;
        memory.update(updates, record, remote.entries(), mounts)?;
        record
    };
    summary.state = Some(record.id.clone());
    Ok(())
}
