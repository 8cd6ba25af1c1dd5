//! Checks the files that no manifest describes: the original's trees, and those whose record or
//! manifest is damaged. Most are links to objects that have just been hashed, which a join by inode
//! shows; the rest are hashed here.

use std::collections::HashMap;

use hbackup_os_core::{Scratch, Sorter, inode, pipeline};
use hbackup_proto_core::{Content, RelPath};
use hbackup_store::{Error, Found, Object, ObjectId, TreeWalk, holds_litter};

use crate::Result;
use crate::findings::{Finding, Severity};
use crate::pass::{Collected, Shared};

enum Verdict {
    /// A copy of a sound object.
    Copy,
    /// It has the content of an object that is damaged or missing, or was never stored.
    Alone {
        repaired: bool,
    },
    Damaged(Error),
    Gone,
}

fn in_store(path: &RelPath) -> RelPath {
    RelPath::new("data")
        .and_then(|data| data.join(path))
        .unwrap_or_else(|_| path.clone())
}

/// The files of `trees`, by inode, with their paths below `data/`.
fn files_by_inode(
    shared: &Shared<'_>,
    collected: &mut Collected,
    trees: &[RelPath],
) -> Result<Sorter<(u64, RelPath)>> {
    let mut files = Sorter::new(Scratch::Anywhere);
    for tree in trees {
        if shared.store.holds_only_litter(tree) {
            collected.findings.add(Finding::litter(in_store(tree)))?;
            continue;
        }
        let mut walk = TreeWalk::new(shared.store.tree(tree)?.as_ref())?;
        while let Some(node) = walk.next() {
            let path = tree.join(&node.path).unwrap_or_else(|_| tree.clone());
            let stat = match node.found {
                Found::File => walk.stat(&node.path),
                Found::Unreadable(error) => Err(error),
                _ => continue,
            };
            match hbackup_os_core::if_exists(stat) {
                // What was stored under such a name is a link to its object.
                Ok(Some(stat)) if inode::links(&stat) == 1 && holds_litter(&path) => {
                    collected.findings.add(Finding::litter(in_store(&path)))?
                }
                Ok(stat) => stat.map_or(Ok(()), |it| files.push((inode::identity(&it).1, path)))?,
                Err(error) => collected.findings.add(Finding::new(
                    Severity::Error,
                    hbackup_os_core::Error::new("read", in_store(&path), error),
                ))?,
            }
        }
    }
    Ok(files)
}

pub(crate) fn check(
    shared: &Shared<'_>,
    collected: &mut Collected,
    trees: Vec<RelPath>,
    sound: Sorter<u64>,
) -> Result<()> {
    if trees.is_empty() {
        return Ok(());
    }
    shared
        .progress
        .describe("trees without a record".to_owned());
    let files = files_by_inode(shared, collected, &trees)?.finish()?;
    let mut sound = sound.finish()?;
    let damaged: HashMap<u64, &ObjectId> = shared
        .faults
        .iter()
        .filter(|it| it.1.holds.is_none())
        .filter_map(|(id, fault)| Some((fault.inode?, id)))
        .collect();
    let others = files.filter_map(|file| {
        let other = file.and_then(|(inode, path)| {
            Ok((sound.seek(|it| *it < inode)? != Some(&inode)).then_some((inode, path)))
        });
        other.map_err(Error::from).transpose()
    });
    let others = others.filter(|file| {
        file.as_ref().map_or(true, |it| {
            damaged.contains_key(&it.0) || shared.settings.scope.reads_key(it.0)
        })
    });
    let worker = || {
        |files: Vec<(u64, RelPath)>| {
            let judge = |(inode, path)| match damaged
                .get(&inode)
                .filter(|_| shared.repairer.is_none())
            {
                Some(id) => Ok((
                    Verdict::Damaged(Error::Damaged(format!("it is a link to the damaged {id}"))),
                    path,
                )),
                None => Ok((judge(shared, &path)?, path)),
            };
            files.into_iter().map(judge).collect::<Result<Vec<_>>>()
        }
    };
    let mut alone = 0;
    let threads = if shared.repairer.is_some() {
        1
    } else {
        pipeline::cores()
    };
    pipeline::in_order(
        pipeline::batches(others, |_| 1.0 / 64.0),
        threads,
        worker,
        |verdicts| {
            for (verdict, path) in verdicts {
                alone += u64::from(matches!(verdict, Verdict::Alone { repaired: false }));
                note(collected, verdict, &path)?;
            }
            Ok(())
        },
    )?;
    if alone > 0 {
        let message = format!(
            "{alone} files without a record have no sound object either, so nothing shows what they should hold"
        );
        collected
            .findings
            .add(Finding::new(Severity::Note, message))?;
    }
    Ok(())
}

fn note(collected: &mut Collected, verdict: Verdict, path: &RelPath) -> Result<()> {
    let finding = match verdict {
        Verdict::Copy => {
            collected.unlinked += 1;
            return Ok(());
        }
        Verdict::Gone | Verdict::Alone { repaired: false } => return Ok(()),
        Verdict::Alone { .. } => Finding::new(Severity::Repaired, "its object is restored from it"),
        Verdict::Damaged(error) => Finding::damage(error),
    };
    collected.findings.add(finding.at(in_store(path)))
}

fn judge(shared: &Shared<'_>, path: &RelPath) -> Result<Verdict> {
    let Some(file) = shared.store.reader().open_tree(path)? else {
        return Ok(Verdict::Gone);
    };
    let content: Content = match file.entry(&RelPath::root(), true) {
        Ok(entry) => match entry.as_ref().and_then(|entry| entry.content()) {
            Some(content) => *content,
            None => return Ok(Verdict::Gone),
        },
        Err(error @ Error::Damaged(_)) => return Ok(Verdict::Damaged(error)),
        Err(Error::Io(error)) if error.source.kind() == std::io::ErrorKind::NotFound => {
            return Ok(Verdict::Gone);
        }
        Err(error) => return Err(error),
    };
    let own = file.contents()?.open_path(&RelPath::root()).ok().flatten();
    let identity = |object: &Object| inode::identity(&object.stat);
    let read = |object: &Object| {
        hbackup_os_core::digest::of_file(&object.file, object.size())
            .is_ok_and(|found| found == content)
    };
    Ok(match (shared.objects.find(&content).ok().flatten(), own) {
        (_, None) => Verdict::Gone,
        // It was stored, or repaired, after the objects were listed.
        (Some((_, object)), Some(own)) if identity(&object) == identity(&own) => Verdict::Gone,
        (Some((id, object)), Some(own))
            if !shared.faults.contains_key(&id) || (shared.repairer.is_some() && read(&object)) =>
        {
            if inode::links(&own.stat) >= crate::trees::inspector::CROWDED {
                return Ok(Verdict::Gone);
            }
            shared.repair(|repairer| {
                if read(&object) {
                    repairer.link_up(path, &content).map(|()| true)
                } else {
                    Ok(false)
                }
            })?;
            Verdict::Copy
        }
        (Some(_), Some(own)) => Verdict::Alone {
            repaired: shared.repair(|repairer| repairer.restore_object(&content, &own))?,
        },
        (None, Some(_)) => Verdict::Alone { repaired: false },
    })
}
