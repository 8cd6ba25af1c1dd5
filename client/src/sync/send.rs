//! The commits of a sync. The first is a subset with all that the folder is about to lose, and the
//! second is the new remote state. Either is left out if the plan does not need it.
//!
//! Each commit names its parent, so the server refuses it if another machine has come first. And
//! each holds exactly what was planned, or is not made at all. A backup would amend a file that
//! changes under its upload, but here that could pass a file which is being replaced off as
//! deleted.

use std::os::unix::ffi::OsStrExt;

use hbackup_os_core::Spool;
use hbackup_proto_core::listing::{Pair, merge};
use hbackup_proto_core::wire::{Base, Commit, Purpose};
use hbackup_proto_core::{BackupId, Entry, Record, RelPath};

use super::folder::SyncFolder;
use super::listings::SyncListings;
use super::plan::SyncPlan;
use super::spools::MadeUpParents;
use super::step::{RemoteAction, SyncStep};
use crate::Result;
use crate::backup::{BackupObserver, IfUnreadable, Uploader, session};
use crate::cache::{BaseListing, CachedHashes, ListingItem, SpooledListing};
use crate::connect::{Connector, Session};
use crate::error::SyncError;

/// How the sending ends, unless it fails.
pub(super) enum SendEnd {
    /// The store has all that the plan needs, so the folder may be changed.
    Committed(SyncCommits),
    /// These files are not what the scan found any more, so the plan must not be carried out.
    Outdated(Vec<RelPath>),
}

/// The backups that a sync has made.
#[derive(Default)]
pub(super) struct SyncCommits {
    /// The subset with what the folder loses, if it loses anything.
    pub(super) saved: Option<BackupId>,
    /// It is `None` if the old state will do.
    pub(super) new_state: Option<Box<NewState>>,
}

/// A remote state that this sync has committed.
pub(super) struct NewState {
    pub(super) record: Record,
    listing: SpooledListing,
}

impl NewState {
    pub(super) fn entries(&self) -> impl Iterator<Item = Result<Entry>> + use<> {
        self.listing.rewound().map(|item| Ok(item?.entry))
    }
}

/// One backup that is to be committed.
struct PlannedCommit<'a> {
    /// The record that must still be the newest of the series.
    parent: Option<BackupId>,
    listing: &'a SpooledListing,
    /// The backup against which only the changes of the listing are sent.
    base: Option<&'a BaseListing>,
    is_subset: bool,
}

/// How one commit ends, unless it fails.
enum CommitEnd {
    Committed(Box<Record>),
    Outdated(Vec<RelPath>),
}

/// Carries out the remote part of a plan.
pub(super) struct SyncSender<'a> {
    pub(super) folder: &'a SyncFolder<'a>,
    pub(super) connector: &'a Connector,
    pub(super) listings: &'a SyncListings<'a>,
    pub(super) plan: &'a SyncPlan,
}

impl SyncSender<'_> {
    /// Makes the commits, on a new connection. `previous_scan` is the folder's listing from before
    /// this sync, which knows the chunks of large files. Without it, the whole listing is sent.
    pub(super) fn send(&self, previous_scan: Option<CachedHashes>) -> Result<SendEnd> {
        let counts = &self.plan.counts;
        let mut commits = SyncCommits::default();
        if !counts.needs_commit() {
            return Ok(SendEnd::Committed(commits));
        }
        let mut session = self.connector.connect()?;
        let mut parent = self.listings.remote.parent();

        if counts.to_save > 0 {
            let subset = PlannedCommit {
                parent,
                listing: &self.listing_to_save()?,
                base: None,
                is_subset: true,
            };
            let record = match self.commit(&mut session, subset)? {
                CommitEnd::Committed(record) => record,
                CommitEnd::Outdated(paths) => return Ok(SendEnd::Outdated(paths)),
            };
            parent = Some(record.id.clone());
            commits.saved = Some(record.id);
        }

        if counts.changes_state {
            let listing = self.listing_of_new_state()?;
            let base = self.base(previous_scan)?;
            let state = PlannedCommit {
                parent,
                listing: &listing,
                base: base.as_ref(),
                is_subset: false,
            };
            let record = match self.commit(&mut session, state)? {
                CommitEnd::Committed(record) => *record,
                CommitEnd::Outdated(paths) => return Ok(SendEnd::Outdated(paths)),
            };
            commits.new_state = Some(Box::new(NewState { record, listing }));
        }
        Ok(SendEnd::Committed(commits))
    }

    /// Lists all that the folder loses. That includes content which was once synced, since the
    /// backups that hold it may have been pruned, or be damaged.
    fn listing_to_save(&self) -> Result<SpooledListing> {
        let mut parents = MadeUpParents::new();
        let mut listing = Spool::anywhere();
        for step in self.plan.steps() {
            let step = step?;
            let Some(lost) = step.to_save() else {
                continue;
            };
            for parent in parents.needed_for(&lost.entry.path) {
                listing.push(&ListingItem::unstamped(parent))?;
            }
            // The other names of its inode need not be in the subset.
            let entry = Entry {
                hardlink: None,
                ..lost.entry.clone()
            };
            listing.push(&ListingItem::unstamped(entry))?;
        }
        Ok(listing.finish()?)
    }

    /// Lists the old remote state as the plan changes it.
    fn listing_of_new_state(&self) -> Result<SpooledListing> {
        let mut listing = Spool::anywhere();
        for pair in merge(self.listings.remote.entries(), self.plan.steps()) {
            let (old_entry, step) = pair?.split();
            let item = match step {
                Some(step) if step.remote == RemoteAction::Send => item_to_send(step),
                Some(step) if step.remote == RemoteAction::Delete => None,
                _ => old_entry.map(ListingItem::unstamped),
            };
            if let Some(item) = item {
                listing.push(&item)?;
            }
        }
        Ok(listing.finish()?)
    }

    /// The old remote state as the base of the new one. Where the folder had the same content at
    /// its `previous_scan`, the chunks of that are known, and need not be sent again.
    fn base(&self, previous_scan: Option<CachedHashes>) -> Result<Option<BaseListing>> {
        let Some(previous_scan) = previous_scan else {
            return Ok(None);
        };
        let Some(old_state) = &self.listings.remote.newest else {
            return Ok(None);
        };
        let mut items = Spool::anywhere();
        for pair in merge(self.listings.remote.entries(), previous_scan) {
            let item = match pair? {
                Pair::Both(entry, scanned) if entry.kind.same_as(&scanned.entry.kind) => {
                    ListingItem {
                        entry,
                        stamp: None,
                        read_from: None,
                        chunks: scanned.chunks,
                    }
                }
                Pair::Both(entry, _) | Pair::Left(entry) => ListingItem::unstamped(entry),
                Pair::Right(_) => continue,
            };
            items.push(&item)?;
        }
        Ok(Some(BaseListing {
            base: Base::from(old_state),
            items: items.finish()?,
        }))
    }

    /// Commits exactly the planned listing, or else nothing.
    fn commit(&self, session: &mut Session, planned: PlannedCommit<'_>) -> Result<CommitEnd> {
        let source = &self.folder.backup.source;
        let options = self.folder.options();
        let source_path = source.absolute.as_os_str().as_bytes();
        let purpose = Purpose::Sync {
            job: options.job(self.folder.name().clone(), source_path.into()),
            parent: planned.parent,
        };
        let listing = planned.listing;
        let base = session::begin(session, purpose, planned.base)?;

        let observer = BackupObserver::of_source(options, source, IfUnreadable::Skip);
        let uploader = Uploader::new(session, source, listing, base, &observer);
        let channels = session.welcome.channels;
        let exchanged =
            session::exchange(session, listing, base, channels, &|channel, needs, tx| {
                uploader.run(channel, needs, tx)
            })?;
        if !exchanged.lacking.is_empty() {
            let paths = self.changed_files(listing, &exchanged.lacking)?;
            return Ok(CommitEnd::Outdated(paths));
        }

        let commit = Commit {
            manifest: exchanged.manifest,
            subset: planned.is_subset,
            // A sync has its own guards against emptying a NAME.
            allow_empty: true,
        };
        let record = session::commit(session, commit)?;
        Ok(CommitEnd::Committed(Box::new(record)))
    }

    /// Returns the paths of the files that have changed under their upload. `lacking` has the
    /// sorted indices in `listing` of all content that the server still lacks.
    ///
    /// Content that the folder never had comes from the old state, so the store has lost it. If
    /// that is all that is lacking, another attempt would not help, and it is an error.
    fn changed_files(&self, listing: &SpooledListing, lacking: &[u64]) -> Result<Vec<RelPath>> {
        let lacking_items = (0..)
            .zip(listing.rewound())
            .filter(|(index, item)| item.is_err() || lacking.binary_search(index).is_ok())
            .map(|(_, item)| item);
        let mut changed = Vec::new();
        let mut first_damaged = None;
        for pair in merge(lacking_items, self.listings.local.items.rewound()) {
            match pair? {
                Pair::Both(offered, found) if offered.entry.kind.same_as(&found.entry.kind) => {
                    changed.push(found.entry.path);
                }
                Pair::Both(offered, _) | Pair::Left(offered) => {
                    first_damaged.get_or_insert(offered.entry.path);
                }
                Pair::Right(_) => {}
            }
        }
        if changed.is_empty()
            && let Some(path) = first_damaged
        {
            let name = self.folder.name().clone();
            return Err(SyncError::DamagedFile { path, name }.into());
        }
        Ok(changed)
    }
}

/// What the new state lists for a step that sends.
fn item_to_send(step: SyncStep) -> Option<ListingItem> {
    let (found, entry) = step.into_found_and_entry();
    let entry = entry?;
    // A step may send only a mode, and receive the content. The chunks are then of other content.
    let chunks = match found {
        Some(found) if found.entry.kind.same_as(&entry.kind) => found.chunks,
        _ => Vec::new(),
    };
    Some(ListingItem {
        entry,
        stamp: None,
        read_from: None,
        chunks,
    })
}
