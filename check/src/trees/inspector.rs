//! Judges the names of a tree against their entries and their objects, and repairs them if it may.
//!
//! A file is stored twice over, as its object and as its name in the tree. Normally the two are one
//! inode. Where they are not, either can be sound without the other, and then repairs the other.

use std::io::{self, ErrorKind};

use hbackup_os_core::{Anchor, Cursor, inode};
use hbackup_proto_core::listing::Pair;
use hbackup_proto_core::{Content, Entry, Record, RelPath};
use hbackup_store::{Found, Node, Object, Refusals, holds_litter};

use super::faults::{EntryDamage, TreeFault, cannot_read};
use super::verifier::{ContentVerifier, none_if_damaged};
use crate::Result;
use crate::context::{NEAR_LINK_LIMIT, PassContext};
use crate::findings::{CheckFinding, stray_advice};

/// Inspects names of one tree, on one thread. Each method returns `None` if nothing is wrong.
pub(super) struct TreeInspector<'a> {
    context: &'a PassContext<'a>,
    record: &'a Record,
    /// The names that the store's file system would not take, and that the tree rightly lacks.
    refusals: &'a Refusals,
    /// It is `None` if the way to the tree is missing.
    cursor: Option<Cursor>,
    verifier: ContentVerifier<'a>,
}

/// Which of a file's two places hold its content.
enum SoundCopies {
    /// The name in the tree is a link to the sound object, as it should be.
    Linked,
    /// The object is sound, and so is this other inode in the tree.
    Separate(Object),
    OnlyObject,
    /// Only this file in the tree is sound.
    OnlyInTree(Object),
    Neither,
}

impl<'a> TreeInspector<'a> {
    pub(super) fn new(
        context: &'a PassContext<'a>,
        record: &'a Record,
        tree: Option<&Anchor>,
        refusals: &'a Refusals,
    ) -> TreeInspector<'a> {
        TreeInspector {
            context,
            record,
            refusals,
            cursor: tree.map(Anchor::cursor),
            verifier: ContentVerifier::new(context),
        }
    }

    /// Returns the faults of these pairs, in order.
    pub(super) fn inspect_batch(
        &mut self,
        pairs: Vec<Pair<Entry, Node>>,
    ) -> Result<Vec<TreeFault>> {
        let mut faults = Vec::new();
        for pair in pairs {
            if let Some(fault) = self.inspect(pair)? {
                faults.push(fault);
            }
        }
        Ok(faults)
    }

    /// A pair has what the manifest says on its left, and what the tree has on its right.
    fn inspect(&mut self, pair: Pair<Entry, Node>) -> Result<Option<TreeFault>> {
        match pair {
            Pair::Both(entry, node) if self.is_known_link(&entry, &node) => Ok(None),
            Pair::Both(entry, node) if node.found.fits(&entry) => match entry.content() {
                Some(content) => self.inspect_file(&entry, content, None),
                None => Ok(None),
            },
            Pair::Left(entry) | Pair::Both(entry, _) if self.is_refused(&entry)? => {
                self.inspect_refused(&entry)
            }
            Pair::Left(entry) => self.inspect_absent(entry, EntryDamage::Missing),
            Pair::Both(entry, node) => {
                if let Found::Unreadable(error) = node.found {
                    return self.inspect_absent(entry, EntryDamage::Unreadable(error));
                }
                // What is in the way may be of value, so it is moved, and not replaced.
                self.set_aside(&node.path)?;
                self.inspect_absent(entry, EntryDamage::Displaced)
            }
            Pair::Right(node) => self.inspect_stray(node),
        }
    }

    /// Whether the inode number in its directory shows `node` to be the sound object of `entry`. In
    /// a sound store that decides nearly every file, without a system call.
    fn is_known_link(&self, entry: &Entry, node: &Node) -> bool {
        let Some(identity) = node.listed else {
            return false;
        };
        let sound = &self.context.survey.sound;
        entry
            .content()
            .is_some_and(|content| sound.contains(identity, content))
    }

    fn is_refused(&self, entry: &Entry) -> Result<bool> {
        self.refusals
            .explain_gap(entry)
            .map_err(|error| cannot_read(self.record, &entry.path, error))
    }

    /// Inspects an entry whose name the store's file system refused. It needs only its object.
    fn inspect_refused(&mut self, entry: &Entry) -> Result<Option<TreeFault>> {
        let Some(content) = entry.content() else {
            return Ok(None);
        };
        match self.verifier.sound_object(content) {
            Ok(Some(_)) => Ok(None),
            Ok(None) => Ok(Some(TreeFault::lost(entry, content))),
            Err(error) => Err(cannot_read(self.record, &entry.path, error)),
        }
    }

    /// Inspects a name in the tree that the manifest does not have.
    fn inspect_stray(&self, node: Node) -> Result<Option<TreeFault>> {
        if self.refusals.is_stand_in(node.path.file_name()) {
            return Ok(None);
        }
        if holds_litter(&node.path) {
            return Ok(Some(TreeFault::Reported(CheckFinding::litter(node.path))));
        }
        // It has gone since its directory was listed.
        if matches!(&node.found, Found::Unreadable(error) if error.kind() == ErrorKind::NotFound) {
            return Ok(None);
        }
        let was_moved = self.set_aside(&node.path)?;
        let finding = CheckFinding::damage(format_args!(
            "data/{} has it, but the backup does not; {}",
            self.record.tree,
            stray_advice(was_moved)
        ));
        let finding = finding.at(node.path).repaired_if(was_moved);
        Ok(Some(TreeFault::Reported(finding)))
    }

    /// Inspects an entry that the tree lacks in the way that `damage` says.
    fn inspect_absent(&mut self, entry: Entry, damage: EntryDamage) -> Result<Option<TreeFault>> {
        if let Some(content) = entry.content() {
            return self.inspect_file(&entry, content, Some(damage));
        }
        // A directory or a symlink can be made from its entry alone.
        let was_repaired = self
            .context
            .repair(|repairer| repairer.restore_entry(self.record, &entry))?;
        let finding = CheckFinding::damage(damage).at(entry.path);
        Ok(Some(TreeFault::Reported(finding.repaired_if(was_repaired))))
    }

    /// Inspects the entry of a file. `absence` is `None` if the tree has a file of that name, and
    /// otherwise says how it lacks one.
    fn inspect_file(
        &mut self,
        entry: &Entry,
        content: &Content,
        absence: Option<EntryDamage>,
    ) -> Result<Option<TreeFault>> {
        let copies = match absence {
            None => self.find_sound_copies(&entry.path, content),
            Some(_) => self.find_sound_object(content),
        };
        let copies = copies.map_err(|error| cannot_read(self.record, &entry.path, error))?;
        let fault = match copies {
            SoundCopies::Linked => return Ok(None),
            SoundCopies::Separate(file) => {
                if inode::links(&file.stat) >= NEAR_LINK_LIMIT {
                    return Ok(None);
                }
                self.link_to_object(entry, content)?;
                TreeFault::UnlinkedCopy
            }
            SoundCopies::OnlyObject => {
                let damage = absence.unwrap_or(EntryDamage::FileDamaged);
                if self.link_to_object(entry, content)? {
                    TreeFault::repaired(damage, entry)
                } else {
                    TreeFault::repairable(damage, entry, content)
                }
            }
            SoundCopies::OnlyInTree(file) => {
                if self.restore_object_from(&file, entry, content)? {
                    TreeFault::repaired(EntryDamage::ObjectDamaged, entry)
                } else {
                    TreeFault::repairable(EntryDamage::ObjectDamaged, entry, content)
                }
            }
            SoundCopies::Neither => TreeFault::lost(entry, content),
        };
        Ok(Some(fault))
    }

    /// Looks at the object alone, for a file that is known not to be in the tree.
    fn find_sound_object(&mut self, content: &Content) -> io::Result<SoundCopies> {
        match self.verifier.sound_object(content)? {
            Some(_) => Ok(SoundCopies::OnlyObject),
            None => Ok(SoundCopies::Neither),
        }
    }

    /// Looks at both the object of `content` and the file at `path` in the tree.
    fn find_sound_copies(&mut self, path: &RelPath, content: &Content) -> io::Result<SoundCopies> {
        let object = self.verifier.sound_object(content)?;
        let without_file = match object {
            Some(_) => SoundCopies::OnlyObject,
            None => SoundCopies::Neither,
        };
        let Some(cursor) = &mut self.cursor else {
            return Ok(without_file);
        };
        let Some((dir, name)) = none_if_damaged(cursor.locate(path))? else {
            return Ok(without_file);
        };
        if let Ok(in_tree) = dir.stat(name)
            && let Some(object) = &object
            && inode::identity(&in_tree) == inode::identity(object)
        {
            return Ok(SoundCopies::Linked);
        }

        let Some(file) = none_if_damaged(Object::open(dir, name))?.flatten() else {
            return Ok(without_file);
        };
        if file.size() != content.size {
            return Ok(without_file);
        }
        // Where the object is not sound, the tree's file is read in any scope, since it may be the
        // last copy.
        let must_read = object.is_none()
            || self.context.reads(content.address())
            || self.context.is_repairing();
        if must_read && !self.verifier.holds(&file, content)? {
            return Ok(without_file);
        }
        match object {
            Some(_) => Ok(SoundCopies::Separate(file)),
            None => Ok(SoundCopies::OnlyInTree(file)),
        }
    }
}

/// The repairs. Each does nothing unless this pass repairs, and returns whether it has been made.
impl TreeInspector<'_> {
    /// Moves what is at `path` in the tree to `strays/`.
    fn set_aside(&self, path: &RelPath) -> Result<bool> {
        match self.path_in_store(path) {
            Some(path) => self.context.set_aside(&path),
            None => Ok(false),
        }
    }

    /// The path from the top of the store, or `None` if that would be too long.
    fn path_in_store(&self, path: &RelPath) -> Option<RelPath> {
        let data = RelPath::new("data").ok()?;
        let tree = data.join(&self.record.tree).ok()?;
        tree.join(path).ok()
    }

    /// Puts a link to the object in the entry's place.
    fn link_to_object(&mut self, entry: &Entry, content: &Content) -> Result<bool> {
        let context = self.context;
        context.repair(|repairer| {
            // The link may replace the last sound copy. So an object that the first step has not
            // hashed, because it is outside the scope, is hashed here.
            if !context.reads(content.address()) && !self.verifier.has_verified_object(content) {
                return Ok(false);
            }
            repairer.restore_entry(self.record, entry)
        })
    }

    /// Makes the object sound from `file`, and then puts a link to it in the entry's place.
    fn restore_object_from(&self, file: &Object, entry: &Entry, content: &Content) -> Result<bool> {
        self.context.repair(|repairer| {
            if !repairer.restore_object(content, file)? {
                return Ok(false);
            }
            repairer.restore_entry(self.record, entry)
        })
    }
}
