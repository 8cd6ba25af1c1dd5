//! Compares one tree with its manifest and with the objects.

pub(crate) mod inspector;

use hbackup_os_core::pipeline;
use hbackup_proto_core::listing::Pair;
use hbackup_proto_core::manifest::Manifest;
use hbackup_proto_core::{BackupId, Counts, Entry, Record, RelPath};
use hbackup_store::{Found, Loss, Node, manifest_entries};

use self::inspector::{Inspector, Outcome, unreadable};
use crate::Result;
use crate::findings::is_no_damage;
use crate::pass::{Collected, Shared};

/// Returns the counts of the manifest.
pub(crate) fn check(
    shared: &Shared<'_>,
    collected: &mut Collected,
    record: &Record,
    manifest: &Manifest,
    ids: &[BackupId],
) -> Result<Counts> {
    let (tree, mut counts) = (shared.store.tree(&record.tree)?, Counts::default());
    // Decoding takes as long as walking the tree does.
    let entries = manifest_entries(manifest, record.manifest);
    let entries = pipeline::ahead(entries, |entry| entry.weight() as f32 / 131_072.0)
        .inspect(|entry| entry.iter().for_each(|entry| counts.add(entry)));
    // The tree's refusals were noted before its record was written.
    let refusals = shared.store.refusals()?;
    let pairs = doubtful(record, shared.store.compare(record, entries)?);
    let share = |pair: &Pair<Entry, Node>| match pair {
        Pair::Left(entry) | Pair::Both(entry, _) => entry.weight() as f32 / 131_072.0,
        Pair::Right(node) => (256 + node.path.as_bytes().len()) as f32 / 131_072.0,
    };
    let worker = || {
        let mut inspector = Inspector::new(shared, record, tree.as_ref(), &refusals);
        move |pairs: Vec<_>| {
            pairs
                .into_iter()
                .filter_map(|pair| inspector.inspect(pair).transpose())
                .collect::<Result<Vec<_>>>()
        }
    };
    // Repairs in a directory must come after that of the directory.
    let threads = if shared.repairer.is_some() {
        1
    } else {
        pipeline::cores()
    };
    pipeline::in_order(
        pipeline::batches(pairs, share),
        threads,
        worker,
        |outcomes| {
            outcomes.into_iter().try_for_each(|outcome| match outcome {
                Outcome::Unlinked => {
                    collected.unlinked += 1;
                    Ok(())
                }
                Outcome::Fault(finding, lost) => {
                    if let Some((content, path)) = lost {
                        let loss = (
                            content.address(),
                            Loss::in_tree(content.sha256, record, path),
                        );
                        collected.losses.push(loss)?;
                    }
                    collected.findings.add(finding.in_backups(ids))
                }
            })
        },
    )?;
    Ok(counts)
}

/// The pairs that need a closer look.
fn doubtful(
    record: &Record,
    pairs: impl Iterator<Item = Result<Pair<Entry, Node>>>,
) -> impl Iterator<Item = Result<Pair<Entry, Node>>> {
    // What is in a directory that the checker may not open is not known to be missing.
    let pairs = pairs.map(|pair| match pair? {
        Pair::Both(
            _,
            Node {
                path,
                found: Found::Unreadable(error),
                ..
            },
        ) if is_no_damage(&error) => Err(unreadable(record, &path, error)),
        pair => Ok(pair),
    });
    // A stray directory is one finding, whatever it holds.
    let mut stray: Option<RelPath> = None;
    pairs.filter(move |pair| match pair {
        Ok(Pair::Right(node)) if stray.as_ref().is_some_and(|dir| node.path.is_within(dir)) => {
            false
        }
        Ok(Pair::Both(entry, node)) if node.found.fits(entry) => entry.content().is_some(),
        Ok(Pair::Right(node) | Pair::Both(_, node)) => {
            stray = Some(node.path.clone());
            true
        }
        _ => true,
    })
}
