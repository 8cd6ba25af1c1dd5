//! Joins the listings of a sync, path by path.

use hbackup_os::SpoolReader;
use hbackup_proto::listing::{Pair, Placed, merge};
use hbackup_proto::{Entry, Kind, RelPath};

use super::conflict::Loser;
use super::folder::LEFT_OUT;
use super::memory::{Agreed, Memory};
use super::shared::Shared;
use super::step::{Here, Step, There};
use crate::cache::{Item, Items};
use crate::error::spooled;
use crate::{Error, Result};

pub(super) struct Listings<'a> {
    pub(super) here: &'a Items,
    pub(super) shared: &'a Shared,
    pub(super) memory: &'a Memory,
}

/// All that is known of one path.
pub(super) struct Sides {
    pub(super) path: RelPath,
    pub(super) here: Option<Item>,
    pub(super) there: Option<Entry>,
    pub(super) past: Option<Agreed>,
    /// A conflict copy that is to go there.
    pub(super) loser: Option<Loser>,
}

/// A pair that can be merged again.
struct Joined<L, R>(Pair<L, R>);

impl<L: Placed, R: Placed> Placed for Joined<L, R> {
    fn path(&self) -> &RelPath {
        match &self.0 {
            Pair::Left(left) | Pair::Both(left, _) => left.path(),
            Pair::Right(right) => right.path(),
        }
    }
}

impl Listings<'_> {
    /// Whether neither side has changed since they last agreed on everything. That is the usual
    /// case, and much cheaper to see than a join.
    pub(super) fn are_settled(&self) -> Result<bool> {
        let remembered =
            self.shared.state.as_ref().and_then(|it| self.memory.listing_of(&it.manifest));
        let Some(mut agreed) = remembered else { return Ok(false) };
        for item in self.here.rewound() {
            let here = item.map_err(Error::of_spool)?.entry;
            if matches!(&here.kind, Kind::Skipped { reason } if reason == LEFT_OUT) {
                continue;
            }
            let is_same = |past: &Agreed| {
                past.entry.path == here.path
                    && past.entry.kind.same_as(&here.kind)
                    && past.mode_here == here.meta.mode
            };
            if !matches!(&agreed.next(), Some(Ok(past)) if is_same(past)) {
                return Ok(false);
            }
        }
        Ok(agreed.next().is_none())
    }

    pub(super) fn join(&self, losers: SpoolReader<Loser>) -> impl Iterator<Item = Result<Sides>> {
        let now = merge(spooled(self.here.rewound()), self.shared.entries());
        let rest = merge(spooled(self.memory.agreed()), spooled(losers));
        merge(now.map(|it| it.map(Joined)), rest.map(|it| it.map(Joined))).map(|pair| {
            let pair = Joined(pair?);
            let path = pair.path().clone();
            let (now, rest) = pair.0.split();
            let (here, there) = now.map_or((None, None), |it| it.0.split());
            let (past, loser) = rest.map_or((None, None), |it| it.0.split());
            Ok(Sides { path, here, there, past, loser })
        })
    }
}

impl Sides {
    pub(super) fn entry_here(&self) -> Option<&Entry> {
        self.here.as_ref().map(|item| &item.entry)
    }

    /// Whether `entry` has the content that was last agreed on.
    pub(super) fn is_unchanged(&self, entry: &Entry) -> bool {
        self.past.as_ref().is_some_and(|past| past.entry.kind.same_as(&entry.kind))
    }

    pub(super) fn step(self, here: Here, there: There, entry: Option<Entry>) -> Step {
        Step { path: self.path, found: self.here, here, there, entry, copy: None }
    }

    /// The folder's entry wins. Its hard links mean nothing on another machine.
    pub(super) fn send(self) -> Step {
        let entry = self.entry_here().map(|entry| Entry { hardlink: None, ..entry.clone() });
        self.step(Here::Stay, There::Send, entry)
    }

    /// The shared entry wins.
    pub(super) fn receive(mut self) -> Step {
        let entry = self.there.take();
        self.step(Here::Receive, There::Stay, entry)
    }

    /// The path has no common past from now on.
    pub(super) fn forget(self) -> Option<Step> {
        self.past.is_some().then(|| self.step(Here::Stay, There::Stay, None))
    }

    /// Both sides have the same content. Only a mode that has changed since the last sync travels.
    pub(super) fn agree(mut self) -> Option<Step> {
        let (mode, mut entry) = (self.entry_here()?.meta.mode, self.there.take()?);
        let Some(past) = self.past.as_ref().filter(|it| it.entry.kind.word() == entry.kind.word())
        else {
            return Some(self.step(Here::Stay, There::Stay, Some(entry)));
        };
        let differs = mode != entry.meta.mode && !self.path.is_root();
        let (here, there) = if past.entry == entry && past.mode_here == mode {
            return None;
        } else if differs && past.entry.meta.mode != entry.meta.mode {
            (Here::SetMode, There::Stay)
        } else if differs && past.mode_here != mode {
            entry.meta.mode = mode;
            (Here::Stay, There::Send)
        } else {
            (Here::Stay, There::Stay)
        };
        Some(self.step(here, there, Some(entry)))
    }
}
