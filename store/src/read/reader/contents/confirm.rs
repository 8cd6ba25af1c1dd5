//! Confirms damage that a reader has met, and marks it, so that the next backup repairs it. No reader
//! is believed: the content must be in the manifest, and the files are hashed here.

use std::io;

use hbackup_os_core::{Context, descriptors, digest, inode};
use hbackup_proto_core::{Content, Entry, RelPath};
use hbackup_repo::{Backup, Digests, Entries, Selection};

use crate::{Loss, Object, PlainBackup, Result};

/// Whether what was found in the place of `content` is known to be something else.
fn is_damaged(found: io::Result<Option<Object>>, content: &Content) -> io::Result<bool> {
    let matches = found.and_then(|found| match found {
        Some(object) if object.size() == content.size => {
            Ok(digest::of_file(&object.file, content.size)? == *content)
        }
        _ => Ok(false),
    });
    match matches {
        Ok(matches) => Ok(!matches),
        Err(error) if descriptors::is_exhaustion(&error) => Err(error),
        Err(error) => Ok(!descriptors::is_no_damage(&error)),
    }
}

fn inode_of(found: &io::Result<Option<Object>>) -> Option<(u64, u64)> {
    match found {
        Ok(Some(object)) => Some(inode::identity(&object.stat)),
        _ => None,
    }
}

impl PlainBackup {
    /// Reads the file at `path` and its object, which should hold `content`, and says whether either
    /// is damaged. What this process may not read is not, and an error says nothing of the content.
    ///
    /// Damage is marked. Where the store cannot take the mark, that is only logged.
    pub(crate) fn confirm_and_mark(&self, path: &RelPath, content: &Content) -> Result<bool> {
        let mut contents = self.contents()?;
        let Some(record) = self.record().filter(|_| self.manifest.is_some()) else {
            // Only the reader says what such a file should hold, so nothing is marked.
            return Ok(is_damaged(contents.open_path(path), content).doing("read", path)?);
        };
        let listed = self.find_entry(path, Digests::IfKnown)?;
        if listed.as_ref().and_then(Entry::content) != Some(content) {
            return Ok(false);
        }

        let in_tree = contents.open_path(path);
        let object = contents
            .objects
            .find(content)
            .map(|found| found.map(|(_, object)| object));
        let are_one_file = inode_of(&in_tree).is_some() && inode_of(&in_tree) == inode_of(&object);
        let in_tree_is_damaged = is_damaged(in_tree, content).doing("read", path)?;
        let object_is_damaged = if are_one_file {
            in_tree_is_damaged
        } else {
            is_damaged(object, content).doing("read the object of", path)?
        };

        let mut losses = Vec::new();
        if object_is_damaged {
            losses.push(Loss::of_object(Some(content.sha256)));
        }
        if in_tree_is_damaged {
            losses.push(Loss::in_tree(content.sha256, record, path.clone()));
        }
        if losses.is_empty() {
            return Ok(false);
        }
        if let Err(error) = self.add_to_mark(content, losses) {
            tracing::error!(
                "{path} in {} is damaged, and is not marked: {error}",
                record.id
            );
        }
        Ok(true)
    }

    /// Adds the losses that the mark of `content` lacks, so that asking again writes nothing.
    fn add_to_mark(&self, content: &Content, mut losses: Vec<Loss>) -> Result<()> {
        let _owner = self.store.act_as_owner()?;
        let address = content.address();
        let marks = self.store.marks()?;
        for known in marks.losses(address).doing("read the mark of", address)? {
            let known = known.doing("read the mark of", address)?;
            losses.retain(|loss| *loss != known);
        }
        if losses.is_empty() {
            return Ok(());
        }
        let known = marks.losses(address).doing("read the mark of", address)?;
        self.store
            .mark(address, known.chain(losses.into_iter().map(Ok)))?;
        tracing::warn!(
            "a read has met damage in {}: {address} is marked for repairing",
            self.store
        );
        Ok(())
    }

    /// The entries whose content is marked as damaged. A store without marks answers at once.
    pub(crate) fn list_marked(&self) -> Result<Entries<'_>> {
        let marks = self.store.marks()?;
        if !marks.any() {
            return Ok(Box::new(std::iter::empty()));
        }
        let if_marked = move |entry: Entry| -> Result<Option<Entry>> {
            let Some(content) = entry.content() else {
                return Ok(None);
            };
            let is_marked = marks
                .cover(content)
                .doing("read the mark of", &entry.path)?;
            Ok(is_marked.then_some(entry))
        };
        let entries = self.list(Selection::all(), Digests::IfKnown)?;
        Ok(Box::new(entries.filter_map(
            move |entry| match entry.and_then(&if_marked) {
                Ok(marked) => marked.map(Ok),
                Err(error) => Some(Err(error)),
            },
        )))
    }
}
