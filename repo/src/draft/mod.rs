//! A backup on its way into a store of any kind. The steps are:
//!
//! 1. `build` turns the client's changes into a manifest, adds each entry to the store, and asks
//!    for the content that is missing. If no file has changed, `reuse` spares most of that.
//! 2. At the same time, `inbox` verifies the uploads and hands them to the store. `eager` takes
//!    those that come before their entries, and `earlier_versions` finds the files whose chunks an
//!    upload may name.
//! 3. `amend` takes the client's last word on the files whose content did not arrive.
//! 4. `record` works out the record, which the store commits.

mod amend;
mod build;
mod eager;
mod earlier_versions;
mod inbox;
mod own_content;
mod record;
mod reuse;

use std::sync::atomic::{AtomicBool, Ordering};

use hbackup_os_core::{Scratch, Sorter, SpoolReader};
use hbackup_proto_core::listing::{self, Applied, Change};
use hbackup_proto_core::manifest::Summary;
use hbackup_proto_core::wire::RunId;
use hbackup_proto_core::{Content, Record, RelPath};
use hbackup_transfer::Window;
use parking_lot::Mutex;

pub use self::amend::Uploaded;
pub use self::eager::EagerInbox;
use self::eager::EagerState;
use self::earlier_versions::StreamBase;
pub use self::inbox::{Inbox, StreamInbox};
use self::own_content::OwnContent;
use crate::manifests::NewManifest;
use crate::plan::Plan;
use crate::predecessors::{EarlierBackup, Predecessors};
use crate::transaction::{SpaceFor, Transaction, Upload};
use crate::{Error, Result};

/// A backup that has begun, and is not yet committed.
pub struct Draft {
    plan: Plan,
    /// The record, as far as it was known at the start.
    record: Record,
    /// Who runs the backup. Clients of the first release do not say.
    runner: Option<RunId>,
    predecessors: Predecessors,
    /// For an isolated backup, the only content that may count as being in the store.
    own_content: Option<OwnContent>,
    transaction: Box<dyn Transaction>,
    /// The uploads that have been asked for and have not begun, by their entries' indices.
    requested: Window<Upload>,
    /// The entries whose content did not arrive. It is `None` once the uploads are finished.
    lacking: Mutex<Option<Sorter<Lacking>>>,
    eager: Mutex<EagerState>,
    stream_base: Mutex<StreamBase>,
    /// The content of the last stream, which this client has so proved that it has.
    streamed: Mutex<Option<Content>>,
    /// Whether the client has said that it lacks something which has no entry of its own.
    is_incomplete: AtomicBool,
}

/// The index and the path of an entry whose content did not arrive.
type Lacking = (u64, RelPath);

/// The index, the path and the content of a file whose content is on its way for another file.
type Deferred = (u64, RelPath, Content);

/// A listing that is complete, though its uploads may still be arriving.
pub struct Built {
    manifest: DraftManifest,
    /// The files that are added once the uploads are in. It is `None` if the previous backup is
    /// reused, so that no entry is added at all.
    deferred: Option<SpoolReader<Deferred>>,
}

enum DraftManifest {
    /// Nothing has changed, so the previous backup's manifest serves.
    Previous(Summary),
    New(NewManifest),
}

impl Draft {
    /// Starts a backup that `transaction` keeps. `record` is the plan's checked record.
    #[doc(hidden)]
    pub fn new(
        plan: Plan,
        record: Record,
        runner: Option<RunId>,
        predecessors: Predecessors,
        transaction: Box<dyn Transaction>,
    ) -> Result<Draft> {
        let directory = transaction.work_directory();
        let mut own_content = None;
        if plan.isolated {
            own_content = Some(OwnContent::of(&predecessors, directory)?);
        }
        let lacking = Sorter::new(Scratch::In(directory.clone()));
        Ok(Draft {
            plan,
            record,
            runner,
            predecessors,
            own_content,
            transaction,
            requested: Window::default(),
            lacking: Mutex::new(Some(lacking)),
            eager: Mutex::default(),
            stream_base: Mutex::default(),
            streamed: Mutex::new(None),
            is_incomplete: AtomicBool::new(false),
        })
    }

    /// Whether the client's base can be built on. If not, it must send its whole listing.
    pub fn has_base(&self) -> bool {
        self.predecessors.base.is_some()
    }

    /// Where the client's changes can be spooled until `add_listing` takes them.
    pub fn scratch(&self) -> Scratch {
        Scratch::In(self.transaction.work_directory().clone())
    }

    /// Fails if there is no room to spool `bytes` more of the client's changes.
    pub fn reserve_for_listing(&self, bytes: u64) -> Result<()> {
        self.transaction.check_space(bytes, SpaceFor::Listing)
    }

    /// Takes the client's word that the backup lacks something, such as a file's attributes.
    #[doc(hidden)]
    pub fn note_incomplete(&self) {
        self.is_incomplete.store(true, Ordering::Relaxed);
    }

    /// Says that no more uploads will come, which wakes `add_listing` if it is waiting for some.
    pub fn stop_asking(&self) {
        self.requested.close();
    }

    /// Ends a backup that has failed, and returns the error to report. If its client only went
    /// away, its uploads are kept for the next run.
    pub fn abandon(&self, error: Error) -> Error {
        self.transaction.abandon(error)
    }

    /// The new listing from its start: the base, with `changes` applied as they arrive.
    fn listing(
        &self,
        changes: &SpoolReader<Change>,
    ) -> impl Iterator<Item = Result<Applied>> + Send + use<> {
        let base = self.predecessors.base.as_ref().map(EarlierBackup::entries);
        let changes = changes.rewound().map(|change| Ok(change?));
        listing::apply(base.into_iter().flatten(), changes)
    }

    /// Notes that the server has hashed an upload, and has found `content`.
    fn note_verified(&self, content: &Content) -> Result<()> {
        match &self.own_content {
            Some(own_content) => own_content.note_upload(content.sha256),
            None => Ok(()),
        }
    }

    fn note_lacking(&self, index: u64, path: RelPath) -> Result<()> {
        if let Some(lacking) = self.lacking.lock().as_mut() {
            lacking.push((index, path))?;
        }
        Ok(())
    }
}
