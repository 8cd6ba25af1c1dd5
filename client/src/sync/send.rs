//! The commits of a sync: first a subset with all that the folder is about to lose, then the new
//! shared state. Each names its parent, so the server refuses it if another machine came first.

use std::os::unix::ffi::OsStrExt;

use hbackup_proto_core::listing::{Pair, merge};
use hbackup_proto_core::wire::{Base, Commit, Purpose};
use hbackup_proto_core::{BackupId, Entry, Record, RelPath};

use super::folder::SyncFolder;
use super::plan::SyncPlan;
use super::step::{RemoteAction, SyncStep, collect, with_parents};
use super::versions::SyncListings;
use crate::backup::{Observer, Uploader, session};
use crate::cache::{Item, Items, Known};
use crate::connect::{Connector, Session};
use crate::error::spooled;
use crate::{Error, Result};

pub(super) enum Sent {
    Committed {
        /// The new state and its listing, if the old one would not do.
        state: Option<Box<(Record, Items)>>,
        saved: Option<BackupId>,
    },
    /// These files are no longer what the scan found.
    Outdated(Vec<RelPath>),
}

pub(super) struct Sending<'a> {
    pub(super) folder: &'a SyncFolder<'a>,
    pub(super) listings: &'a SyncListings<'a>,
    pub(super) plan: &'a SyncPlan,
}

impl Sending<'_> {
    /// `earlier` is the folder's listing before this scan, which knows the chunks of large files.
    /// Without it, the whole listing is sent.
    pub(super) fn run(
        &self,
        connector: &Connector,
        earlier: Option<impl Iterator<Item = Result<Item>>>,
    ) -> Result<Sent> {
        let (tally, mut state, mut saved) = (&self.plan.tally, None, None);
        if !tally.commits() {
            return Ok(Sent::Committed { state, saved });
        }
        let mut session = connector.connect()?;
        let mut parent = self.listings.shared.parent();
        if tally.doomed > 0 {
            match self.commit(&mut session, parent, &self.doomed()?, None, true)? {
                Ok(record) => (parent, saved) = (Some(record.id.clone()), Some(record.id)),
                Err(outdated) => return Ok(Sent::Outdated(outdated)),
            }
        }
        if tally.changes_state {
            let listing = self.merged()?;
            let base = earlier
                .map(|earlier| self.base(earlier))
                .transpose()?
                .flatten();
            match self.commit(&mut session, parent, &listing, base.as_ref(), false)? {
                Ok(record) => state = Some((record, listing).into()),
                Err(outdated) => return Ok(Sent::Outdated(outdated)),
            }
        }
        Ok(Sent::Committed { state, saved })
    }

    /// Even content that was once synced is offered: its backups may be pruned, or damaged.
    fn doomed(&self) -> Result<Items> {
        let leaves = self.plan.steps().filter_map(|step| {
            let leaf = |item: &Item| Entry {
                hardlink: None,
                ..item.entry.clone()
            };
            step.map(|step| step.doomed().map(leaf)).transpose()
        });
        collect(with_parents(leaves).map(|entry| entry.map(Item::unstamped)))
    }

    fn merged(&self) -> Result<Items> {
        let item = |pair| match Pair::split(pair) {
            (
                _,
                Some(SyncStep {
                    there: RemoteAction::Send,
                    entry,
                    found,
                    ..
                }),
            ) => {
                let entry = entry?;
                // A step may send only a mode, and receive the content.
                let found = found.filter(|found| found.entry.kind.same_as(&entry.kind));
                let chunks = found.map(|found| found.chunks).unwrap_or_default();
                Some(Item {
                    entry,
                    stamp: None,
                    chunks,
                })
            }
            (_, Some(step)) if step.there == RemoteAction::Delete => None,
            (entry, _) => entry.map(Item::unstamped),
        };
        let pairs = merge(self.listings.shared.entries(), self.plan.steps());
        collect(pairs.filter_map(|pair| pair.map(item).transpose()))
    }

    fn base(&self, earlier: impl Iterator<Item = Result<Item>>) -> Result<Option<Known>> {
        let Some(state) = &self.listings.shared.state else {
            return Ok(None);
        };
        let item = |pair: Pair<Entry, Item>| match pair {
            Pair::Both(entry, old) if entry.kind.same_as(&old.entry.kind) => Some(Item {
                entry,
                stamp: None,
                chunks: old.chunks,
            }),
            pair => pair.split().0.map(Item::unstamped),
        };
        let pairs = merge(self.listings.shared.entries(), earlier);
        let items = collect(pairs.filter_map(|pair| pair.map(item).transpose()))?;
        Ok(Some(Known {
            base: Base::from(state),
            items,
        }))
    }

    /// Commits `listing` exactly, or not at all and names the files that have changed. An amended
    /// one could pass a file that is being replaced off as deleted.
    fn commit(
        &self,
        session: &mut Session,
        parent: Option<BackupId>,
        listing: &Items,
        base: Option<&Known>,
        subset: bool,
    ) -> Result<std::result::Result<Record, Vec<RelPath>>> {
        let (source, options) = (&self.folder.backup.source, self.folder.options());
        let job = options.job(
            self.folder.name().clone(),
            source.absolute.as_os_str().as_bytes().into(),
        );
        let base = session::begin(session, Purpose::Sync { job, parent }, base)?;
        let observer = Observer::new(options, Some(source), false);
        let uploader = Uploader {
            source,
            listing,
            base,
            observer: &observer,
        };
        let channels = session.welcome.channels;
        let session::Exchanged { manifest, lacking } =
            session::exchange(session, listing, base, channels, &|channel, needs, tx| {
                uploader.run(channel, needs, tx)
            })?;
        if !lacking.is_empty() {
            return self.outdated(listing, &lacking).map(Err);
        }
        let commit = Commit {
            manifest,
            subset,
            allow_empty: true,
        };
        session::commit(session, commit).map(Ok)
    }

    /// The paths of the entries that the server lacks. One that the folder never had is damage.
    fn outdated(&self, listing: &Items, lacking: &[u64]) -> Result<Vec<RelPath>> {
        let offered = spooled(listing.rewound()).zip(0..);
        let offered =
            offered.filter(|(item, at)| item.is_err() || lacking.binary_search(at).is_ok());
        let (mut changed, mut lost) = (Vec::new(), None);
        for pair in merge(
            offered.map(|it| it.0),
            spooled(self.listings.here.rewound()),
        ) {
            match pair?.split() {
                (Some(offered), Some(found)) if offered.entry.kind.same_as(&found.entry.kind) => {
                    changed.push(found.entry.path)
                }
                (Some(offered), _) => lost = lost.or(Some(offered.entry.path)),
                (None, _) => {}
            }
        }
        match lost.filter(|_| changed.is_empty()) {
            Some(path) => Err(Error::Damage(format!(
                "nothing was synced, since {path} of {} is damaged in the store, and this folder \
                 has no copy; a backup or a sync from a machine that has one repairs it",
                self.folder.name()
            ))),
            None => Ok(changed),
        }
    }
}
