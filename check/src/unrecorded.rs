//! The third step of a pass: checks the files that no manifest describes. They are in the
//! original's trees, and in those whose record or manifest is damaged.
//!
//! Most of them are links to objects that the first step has found sound. Sorting both by inode
//! number shows which, without opening any. The others are hashed, by `examine`.

mod examine;

use std::collections::HashMap;

use hbackup_os_core::{Scratch, Sorted, Sorter, if_exists, inode, pipeline};
use hbackup_proto_core::RelPath;
use hbackup_store::{Found, ObjectId, TreeWalk, holds_litter};
use serde::{Deserialize, Serialize};

use self::examine::FileCondition;
use crate::Result;
use crate::context::PassContext;
use crate::findings::CheckFinding;
use crate::results::PassResults;
use crate::scope::ReadScope;

/// How many files a thread examines at a time.
const BATCH_FILES: f32 = 64.0;

/// A file that no manifest describes. These sort by inode number.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct UnrecordedFile {
    inode: u64,
    /// Its path below `data/`.
    path: RelPath,
}

struct ExaminedFile {
    path: RelPath,
    condition: FileCondition,
}

/// The objects whose bytes are damaged, by their inode numbers.
type DamagedInodes = HashMap<u64, ObjectId>;

/// Checks the files of `trees`, which are paths below `data/`. `sound_inodes` has the inode numbers
/// of all the sound objects.
pub(crate) fn check(
    context: &PassContext<'_>,
    results: &mut PassResults,
    trees: &[RelPath],
    sound_inodes: Sorter<u64>,
) -> Result<()> {
    if trees.is_empty() {
        return Ok(());
    }
    context
        .progress
        .describe("trees without a record".to_owned());
    let mut files = Sorter::new(Scratch::Anywhere);
    for tree in trees {
        list_files(context, results, tree, &mut files)?;
    }
    let damaged = damaged_inodes(context);
    let to_examine = FilesToExamine {
        files: files.finish()?,
        sound_inodes: sound_inodes.finish()?,
        damaged: &damaged,
        scope: context.settings.scope,
    };

    let mut without_object: u64 = 0;
    pipeline::in_order(
        pipeline::batches(to_examine, |_| 1.0 / BATCH_FILES),
        context.threads_for_trees(),
        || |batch| examine_batch(context, &damaged, batch),
        |examined| {
            for file in examined {
                if matches!(file.condition, FileCondition::WithoutObject) {
                    without_object += 1;
                }
                add_file(results, file)?;
            }
            Ok(())
        },
    )?;
    if without_object > 0 {
        results.add(CheckFinding::note(format_args!(
            "{without_object} files without a record have no sound object either, so nothing shows \
             what they should hold"
        )))?;
    }
    Ok(())
}

/// Adds the regular files of `tree` to `files`. It reports litter, and what cannot be looked at.
fn list_files(
    context: &PassContext<'_>,
    results: &mut PassResults,
    tree: &RelPath,
    files: &mut Sorter<UnrecordedFile>,
) -> Result<()> {
    if context.store.holds_only_litter(tree) {
        return results.add(CheckFinding::litter(path_in_store(tree)));
    }
    let mut walk = TreeWalk::spooling(context.store.tree(tree)?.as_ref())?;
    while let Some(node) = walk.try_next()? {
        let path = tree.join(&node.path).unwrap_or_else(|_| tree.clone());
        let stat = match node.found {
            Found::File => walk.stat(&node.path),
            Found::Unreadable(error) => Err(error),
            Found::Dir | Found::Symlink(_) | Found::Other => continue,
        };
        match if_exists(stat) {
            // A file of such a name that was backed up has a second link, which is its object.
            Ok(Some(stat)) if inode::links(&stat) == 1 && holds_litter(&path) => {
                results.add(CheckFinding::litter(path_in_store(&path)))?;
            }
            Ok(Some(stat)) => {
                let inode = inode::number(&stat);
                files.push(UnrecordedFile { inode, path })?;
            }
            Ok(None) => {}
            Err(error) => {
                let error = hbackup_os_core::Error::new("read", path_in_store(&path), error);
                results.add(CheckFinding::error(error))?;
            }
        }
    }
    Ok(())
}

fn damaged_inodes(context: &PassContext<'_>) -> DamagedInodes {
    let mut damaged = DamagedInodes::new();
    for (&id, fault) in &context.survey.faults {
        if let Some(inode) = fault.inode
            && fault.true_sha256.is_none()
        {
            damaged.insert(inode, id);
        }
    }
    damaged
}

/// Yields the files that are no links to sound objects, and are either in the scope or known to be
/// damaged.
struct FilesToExamine<'a> {
    files: Sorted<UnrecordedFile>,
    sound_inodes: Sorted<u64>,
    damaged: &'a DamagedInodes,
    scope: ReadScope,
}

impl FilesToExamine<'_> {
    fn try_next(&mut self) -> Result<Option<UnrecordedFile>> {
        while let Some(file) = self.files.try_next()? {
            let next_sound = self.sound_inodes.seek(|&sound| sound < file.inode)?;
            if next_sound == Some(&file.inode) {
                continue;
            }
            if self.damaged.contains_key(&file.inode) || self.scope.includes_inode(file.inode) {
                return Ok(Some(file));
            }
        }
        Ok(None)
    }
}

impl Iterator for FilesToExamine<'_> {
    type Item = Result<UnrecordedFile>;

    fn next(&mut self) -> Option<Result<UnrecordedFile>> {
        match self.try_next() {
            Ok(file) => file.map(Ok),
            Err(error) => Some(Err(error)),
        }
    }
}

fn examine_batch(
    context: &PassContext<'_>,
    damaged: &DamagedInodes,
    batch: Vec<UnrecordedFile>,
) -> Result<Vec<ExaminedFile>> {
    let mut examined = Vec::new();
    for UnrecordedFile { inode, path } in batch {
        let condition = match damaged.get(&inode) {
            // A pass that repairs may have made that inode sound since, and so must read it.
            Some(&id) if !context.is_repairing() => FileCondition::LinkToDamaged(id),
            _ => examine::examine(context, &path)?,
        };
        examined.push(ExaminedFile { path, condition });
    }
    Ok(examined)
}

fn add_file(results: &mut PassResults, file: ExaminedFile) -> Result<()> {
    let finding = match file.condition {
        FileCondition::NothingToReport | FileCondition::WithoutObject => return Ok(()),
        FileCondition::UnlinkedCopy => {
            results.unlinked_copies += 1;
            return Ok(());
        }
        FileCondition::RestoredItsObject => {
            CheckFinding::repaired("its object is restored from it")
        }
        FileCondition::LinkToDamaged(id) => {
            CheckFinding::damage(format_args!("it is a link to the damaged {id}"))
        }
        FileCondition::Damaged(error) => CheckFinding::damage(error),
    };
    results.add(finding.at(path_in_store(&file.path)))
}

/// Turns a path below `data/` into one from the top of the store, unless that would be too long.
fn path_in_store(path: &RelPath) -> RelPath {
    RelPath::new("data")
        .and_then(|data| data.join(path))
        .unwrap_or_else(|_| path.clone())
}
