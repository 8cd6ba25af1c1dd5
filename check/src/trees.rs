//! Compares one tree with its manifest and with the objects.
//!
//! The manifest and the tree are read side by side, which gives a pair for each path. The pairs
//! that are plainly right are dropped at once. The others go in batches to several threads, each of
//! which has an `inspector`.

mod faults;
mod inspector;
mod verifier;

use hbackup_os_core::{is_no_damage, pipeline};
use hbackup_proto_core::listing::Pair;
use hbackup_proto_core::manifest::Manifest;
use hbackup_proto_core::{BackupId, Counts, Entry, Record, RelPath};
use hbackup_store::{Found, Loss, Node, manifest_entries};

use self::faults::{TreeFault, cannot_read};
use self::inspector::TreeInspector;
use crate::Result;
use crate::context::PassContext;
use crate::results::PassResults;

/// About how much memory a batch of entries, or of pairs, takes.
const BATCH_MEMORY: f32 = 131_072.0;
/// About how much memory a pair without an entry takes, apart from its path.
const NODE_MEMORY: usize = 256;

/// Checks the tree of `record`, which the backups `ids` share. Returns the counts of the manifest.
pub(crate) fn check(
    context: &PassContext<'_>,
    results: &mut PassResults,
    record: &Record,
    manifest: &Manifest,
    ids: &[BackupId],
) -> Result<Counts> {
    let store = context.store;
    let tree = store.tree(&record.tree)?;

    // Decoding the manifest takes as long as walking the tree does, so it gets its own thread.
    let mut counts = Counts::default();
    let entries = manifest_entries(manifest, record.manifest);
    let entries = pipeline::ahead(entries, |entry| entry.weight() as f32 / BATCH_MEMORY);
    let entries = entries.inspect(|entry| {
        if let Ok(entry) = entry {
            counts.add(entry);
        }
    });
    // The tree's refusals were noted before its record was written, so they are all in here.
    let refusals = store.refusals()?;

    let mut selector = PairSelector::default();
    let pairs = store
        .compare(record, entries)?
        .map(|pair| require_access(record, pair?))
        .filter(|pair| match pair {
            Ok(pair) => selector.needs_inspection(pair),
            Err(_) => true,
        });
    let new_worker = || {
        let mut inspector = TreeInspector::new(context, record, tree.as_ref(), &refusals);
        move |batch| inspector.inspect_batch(batch)
    };
    pipeline::in_order(
        pipeline::batches(pairs, fraction_of_batch),
        context.threads_for_trees(),
        new_worker,
        |faults| add_faults(results, record, ids, faults),
    )?;
    Ok(counts)
}

/// Fails on a directory that this process may not open. What is in it would seem to be missing,
/// though nothing is known about it.
fn require_access(record: &Record, pair: Pair<Entry, Node>) -> Result<Pair<Entry, Node>> {
    match pair {
        Pair::Both(
            _,
            Node {
                path,
                found: Found::Unreadable(error),
                ..
            },
        ) if is_no_damage(&error) => Err(cannot_read(record, &path, error)),
        pair => Ok(pair),
    }
}

/// Picks the pairs that need a closer look. It must be given all of them, in order.
#[derive(Default)]
struct PairSelector {
    /// The last name in the tree that is not what the manifest has there.
    last_stray: Option<RelPath>,
}

impl PairSelector {
    fn needs_inspection(&mut self, pair: &Pair<Entry, Node>) -> bool {
        match pair {
            Pair::Left(_) => true,
            // If it is of the right type, only a file can still be wrong.
            Pair::Both(entry, node) if node.found.fits(entry) => entry.content().is_some(),
            // A stray directory is one finding, whatever it holds.
            Pair::Right(node) if self.is_in_stray(&node.path) => false,
            Pair::Right(node) | Pair::Both(_, node) => {
                self.last_stray = Some(node.path.clone());
                true
            }
        }
    }

    fn is_in_stray(&self, path: &RelPath) -> bool {
        self.last_stray
            .as_ref()
            .is_some_and(|stray| path.is_within(stray))
    }
}

fn fraction_of_batch(pair: &Pair<Entry, Node>) -> f32 {
    let memory = match pair {
        Pair::Left(entry) | Pair::Both(entry, _) => entry.weight(),
        Pair::Right(node) => NODE_MEMORY + node.path.as_bytes().len(),
    };
    memory as f32 / BATCH_MEMORY
}

fn add_faults(
    results: &mut PassResults,
    record: &Record,
    ids: &[BackupId],
    faults: Vec<TreeFault>,
) -> Result<()> {
    for fault in faults {
        match fault {
            TreeFault::UnlinkedCopy => results.unlinked_copies += 1,
            TreeFault::Reported(finding) => results.add(finding.in_backups(ids))?,
            TreeFault::NeedsContent {
                finding,
                content,
                path,
            } => {
                let loss = Loss::in_tree(content.sha256, record, path);
                results.add_loss(content.address(), loss)?;
                results.add(finding.in_backups(ids))?;
            }
        }
    }
    Ok(())
}
