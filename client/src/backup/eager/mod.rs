//! Uploads files while they are read for the listing, where that is likely to pay.
//!
//! | The file | To a store in this process | Over a network |
//! |---|---|---|
//! | is large, and the base has a version at its path | is sent | is sent, without the common chunks |
//! | is any other | is sent | is offered by its digests first |
//!
//! Either way it must have been written since the last backup, if there was one. An older file has
//! most likely only been renamed, and the store has its content.
//!
//! The listing stays the only truth. If an eager upload fails or is declined, the server asks for
//! the content as usual. So no error here is reported: a connection that has failed shows that to
//! the stages that wait on it.

mod follower;

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};
use std::time::SystemTime;

use hbackup_os_core::pipeline;
use hbackup_proto_core::wire::Feature;
use hbackup_proto_core::{Mtime, limits};
use hbackup_transfer::Sender;

use self::follower::EagerFollower;
use super::observer::BackupObserver;
use crate::cache::{self, BaseListing, SpooledListing, StatCache};
use crate::connect::Session;
use crate::source::{NewFollower, ReadFollower};

/// The eager uploads of one backup, which all go over its first connection.
pub(super) struct EagerUploads<'a> {
    observer: &'a BackupObserver<'a>,
    /// When the last backup ended.
    last_backup: Option<SystemTime>,
    /// It is set once the backup has begun, or to `None` once it is clear that it will not.
    terms: OnceLock<Option<EagerTerms>>,
    files: AtomicU64,
    followers: AtomicU8,
}

/// What is known once the server has begun the backup.
struct EagerTerms {
    tx: Sender,
    /// The listing of the base, if the server has that and naming its chunks pays.
    base: Option<SpooledListing>,
    /// Whether small files are sent too.
    takes_small_files: bool,
}

impl<'a> EagerUploads<'a> {
    /// It is `None` if no file of this backup could be sent eagerly over `session`.
    pub(super) fn new(
        session: &Session,
        cache: &StatCache,
        observer: &'a BackupObserver<'a>,
    ) -> Option<EagerUploads<'a>> {
        let is_of_use = session.sender().has_bypass() || cache.base().is_some();
        if !is_of_use || !session.has(Feature::OnePass) {
            return None;
        }
        Some(EagerUploads {
            observer,
            last_backup: cache.saved_at(),
            terms: OnceLock::new(),
            files: AtomicU64::new(0),
            followers: AtomicU8::new(0),
        })
    }

    /// Lets the uploads start, since the backup has begun on `session`. Only the first call counts.
    pub(super) fn start(&self, session: &Session, base: Option<&BaseListing>) {
        let tx = session.sender();
        // A store that flushes each file by itself needs more threads than these uploads have.
        let is_store_quick = usize::from(session.welcome.channels) <= pipeline::workers();
        let base = base.filter(|_| session.gains_from_chunks());
        let terms = EagerTerms {
            takes_small_files: tx.has_bypass() && is_store_quick,
            base: base.map(|base| base.items.rewound()),
            tx,
        };
        // A later connection may have come to another server.
        let is_agreed = session.has(Feature::OnePass);
        self.terms.set(is_agreed.then_some(terms)).ok();
    }

    /// Says that the backup will not begin, unless it has. The readers wait for this or `start`.
    pub(super) fn give_up(&self) {
        self.terms.set(None).ok();
    }

    fn is_written_since_last_backup(&self, mtime: Mtime) -> bool {
        self.last_backup
            .is_none_or(|last| cache::to_system_time(mtime) >= Some(last))
    }

    fn next_id(&self) -> u64 {
        self.files.fetch_add(1, Ordering::Relaxed) + 1
    }
}

impl NewFollower for EagerUploads<'_> {
    fn new_follower(&self) -> Box<dyn ReadFollower + '_> {
        let number = self.followers.fetch_add(1, Ordering::Relaxed);
        let channel = (number < limits::EAGER_CHANNELS).then_some(number);
        Box::new(EagerFollower::new(self, channel))
    }
}
