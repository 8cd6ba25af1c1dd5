//! One pass over a store, and what its steps share.

use std::collections::{HashMap, HashSet};

use hbackup_os_core::{Context, Scratch, Sorter};
use hbackup_proto_core::{Address, RelPath};
use hbackup_store::{Loss, ObjectId, Objects, PlainStore, Repairer, holds_litter};
use hbackup_terminal::Progress;

use crate::findings::{Finding, Findings, Severity};
use crate::objects::Fault;
use crate::scope::Scope;
use crate::survey::SoundInodes;
use crate::{Result, backups, objects, unrecorded};

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub(crate) scope: Scope,
    pub(crate) read_only: bool,
    pub(crate) repair: bool,
    /// Print a line for every object.
    pub(crate) each: bool,
    pub(crate) progress: bool,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub(crate) objects: u64,
    pub(crate) bytes: u64,
    /// Of those bytes, how many were hashed.
    pub(crate) read: u64,
    pub(crate) backups: u64,
}

/// What the threads of a pass read.
pub(crate) struct Shared<'a> {
    pub(crate) store: &'a PlainStore,
    pub(crate) objects: Objects,
    pub(crate) settings: Settings,
    pub(crate) progress: Progress,
    pub(crate) repairer: Option<Repairer>,
    /// The addresses that were marked when the pass began. They are read in any scope.
    pub(crate) marked: HashSet<Address>,
    /// The objects that are damaged.
    pub(crate) faults: HashMap<ObjectId, Fault>,
    pub(crate) sound: SoundInodes,
}

/// What a pass collects.
pub(crate) struct Collected {
    pub(crate) findings: Findings,
    pub(crate) totals: Totals,
    pub(crate) losses: Sorter<(Address, Loss)>,
    /// Files that are sound copies of their objects rather than links to them.
    pub(crate) unlinked: u64,
    pub(crate) metadata_damaged: bool,
}

impl Shared<'_> {
    pub(crate) fn reads(&self, address: Address) -> bool {
        self.settings.scope.reads(address) || self.marked.contains(&address)
    }

    /// Runs a repair, if repairs are wanted, and says whether it worked.
    pub(crate) fn repair(&self, repair: impl FnOnce(&Repairer) -> Result<bool>) -> Result<bool> {
        self.repairer.as_ref().map_or(Ok(false), repair)
    }

    /// The finding for something that does not belong in the store.
    pub(crate) fn stray(&self, path: RelPath) -> Result<Finding> {
        if holds_litter(&path) {
            return Ok(Finding::litter(path));
        }
        let moved = self.repair(|repairer| repairer.set_aside(&path).map(|()| true))?;
        let advice = if moved {
            "it is now under strays/"
        } else {
            "--repair moves it to strays/"
        };
        Ok(
            Finding::damage(format_args!("it does not belong in the store; {advice}"))
                .at(path)
                .repaired_if(moved),
        )
    }

    /// Marks an address. The first damage in a store of the original's lays that store out.
    pub(crate) fn mark(
        &self,
        address: Address,
        losses: impl Iterator<Item = std::io::Result<Loss>>,
    ) -> Result<()> {
        self.store.writer(None)?;
        self.store.mark(address, losses)
    }
}

pub(crate) fn run(store: &PlainStore, settings: Settings, findings: Findings) -> Result<Collected> {
    let marks = store.marks()?;
    let mut shared = Shared {
        store,
        objects: store.objects()?,
        settings,
        progress: Progress::start("checking", settings.progress),
        repairer: settings.repair.then(|| store.repairer()).transpose()?,
        marked: marks.addresses()?.into_iter().collect(),
        faults: HashMap::new(),
        sound: SoundInodes::default(),
    };
    let losses = Sorter::new(Scratch::Anywhere);
    let mut collected = Collected {
        findings,
        totals: Totals::default(),
        losses,
        unlinked: 0,
        metadata_damaged: false,
    };
    let objects::Survey {
        faults,
        sound,
        inodes,
    } = objects::check(&shared, &mut collected)?;
    (shared.faults, shared.sound) = (faults, sound);
    let undescribed = backups::check(&shared, &mut collected)?;
    unrecorded::check(&shared, &mut collected, undescribed, inodes)?;
    if collected.unlinked > 0 {
        let (count, repaired) = (collected.unlinked, settings.repair);
        let advice = if repaired {
            ""
        } else {
            "; --repair links them, and frees their space"
        };
        let message =
            format!("{count} files are sound copies of their objects, not links to them{advice}");
        collected
            .findings
            .add(Finding::new(Severity::Note, message).repaired_if(repaired))?;
    }
    if !settings.read_only
        && let Err(error) = update_marks(&shared, &mut collected)
    {
        let error = store.explain(error);
        collected.findings.add(Finding::new(
            Severity::Note,
            format_args!("the damage is not marked for repairing: {error}"),
        ))?;
    }
    shared.repairer.map_or(Ok(()), Repairer::finish)?;
    Ok(collected)
}

/// Writes a mark for each address with losses, and lifts the old marks of those without.
fn update_marks(shared: &Shared<'_>, collected: &mut Collected) -> Result<()> {
    let losses = std::mem::replace(&mut collected.losses, Sorter::new(Scratch::Anywhere));
    let (mut losses, mut stale) = (losses.finish()?, shared.marked.clone());
    while let Some(&(address, _)) = losses.peek() {
        stale.remove(&address);
        let own = std::iter::from_fn(|| {
            losses
                .peek()
                .is_some_and(|next| next.0 == address)
                .then(|| losses.next())?
        });
        shared.mark(address, own.map(|loss| Ok(loss?.1)))?;
    }
    // Where something could not be looked at, a mark may still be right.
    if collected.findings.count(Severity::Error) == 0 {
        let marks = shared.store.marks()?;
        stale
            .into_iter()
            .try_for_each(|address| marks.clear(address).doing("lift the mark of", address))?;
    }
    shared.store.mark_metadata(collected.metadata_damaged)
}
