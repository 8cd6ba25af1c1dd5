//! What the steps of a pass have found so far. Only the pass's own thread adds to it.

use hbackup_os_core::{Scratch, Sorted, Sorter, Spool, SpoolReader};
use hbackup_proto_core::Address;
use hbackup_store::Loss;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::findings::{CheckFinding, FindingKind};

/// When a finding is printed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PrintFindings {
    AsFound,
    /// It is only kept, and the report may print it.
    Later,
}

/// How much a pass has looked at.
#[derive(Clone, Copy, Default)]
pub(crate) struct CheckTotals {
    pub(crate) backups: u64,
    pub(crate) objects: u64,
    /// The size of all those objects.
    pub(crate) bytes: u64,
    /// The size of the objects that were hashed and found sound.
    pub(crate) bytes_read: u64,
}

/// How many findings there are of each kind that decides something. Notes decide nothing.
#[derive(Clone, Copy, Default)]
pub(crate) struct FindingCounts {
    pub(crate) damage: u64,
    pub(crate) repaired: u64,
    pub(crate) errors: u64,
}

/// One line for the mark of `address`. These sort by address, so each mark's lines come together.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct LossAtAddress {
    pub(crate) address: Address,
    pub(crate) loss: Loss,
}

pub(crate) struct PassResults {
    /// A badly damaged store can have more findings than fit in memory.
    findings: Spool<CheckFinding>,
    print: PrintFindings,
    pub(crate) counts: FindingCounts,
    pub(crate) totals: CheckTotals,
    /// The damage that an upload could repair, from which the marks are written.
    losses: Sorter<LossAtAddress>,
    /// How many files of trees are sound copies of their objects, and not links to them.
    pub(crate) unlinked_copies: u64,
    /// Whether a record or a manifest is damaged or lost, so that replication should offer it
    /// again.
    pub(crate) is_metadata_damaged: bool,
}

impl PassResults {
    pub(crate) fn new(print: PrintFindings) -> PassResults {
        PassResults {
            findings: Spool::anywhere(),
            print,
            counts: FindingCounts::default(),
            totals: CheckTotals::default(),
            losses: Sorter::new(Scratch::Anywhere),
            unlinked_copies: 0,
            is_metadata_damaged: false,
        }
    }

    /// Counts and keeps a finding, and prints it if that is wanted at once.
    pub(crate) fn add(&mut self, finding: CheckFinding) -> Result<()> {
        match finding.kind {
            FindingKind::Damage => self.counts.damage += 1,
            FindingKind::Repaired => self.counts.repaired += 1,
            FindingKind::Error => self.counts.errors += 1,
            FindingKind::Note => {}
        }
        if self.print == PrintFindings::AsFound {
            finding.print();
        }
        self.findings.push(&finding)?;
        Ok(())
    }

    /// Notes that the content at `address` is to be marked, and for which loss.
    pub(crate) fn add_loss(&mut self, address: Address, loss: Loss) -> Result<()> {
        self.losses.push(LossAtAddress { address, loss })?;
        Ok(())
    }

    /// Removes the losses so far, and returns them in order.
    pub(crate) fn take_losses(&mut self) -> Result<Sorted<LossAtAddress>> {
        let losses = std::mem::replace(&mut self.losses, Sorter::new(Scratch::Anywhere));
        Ok(losses.finish()?)
    }

    /// The findings, in the order in which they were made.
    pub(crate) fn into_findings(self) -> Result<SpoolReader<CheckFinding>> {
        Ok(self.findings.finish()?)
    }
}
