//! Confirms damage that a reader has met, and marks it, so that the next backup repairs it.
//!
//! No reader is believed: the content must be in the manifest, and the files are hashed here.

use std::io;

use hbackup_os_core::{Context, digest};
use hbackup_os_core::{is_exhaustion, is_no_damage};
use hbackup_proto_core::{Address, Content, Entry, RelPath};
use hbackup_repo::{Backup, Digests, Entries, Selection};

use super::PlainBackup;
use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::marks::{self, Loss, Marks};
use crate::disk::objects::Object;
use crate::disk::ownership::Ownership;

/// Reads the file at `path` and its object, which should both hold `content`, and says whether
/// either is damaged. What this process may not read is not, and an error says nothing of the
/// content.
///
/// Damage is marked. Where the store cannot take the mark, that is only logged.
pub(super) fn confirm_and_mark(
    backup: &PlainBackup,
    path: &RelPath,
    content: &Content,
) -> Result<bool> {
    let mut contents = backup.contents()?;
    let record = match backup.record() {
        Some(record) if backup.manifest.is_some() => record,
        // Only the reader says what such a file should hold, so nothing is marked.
        _ => return Ok(is_damaged(contents.open_path(path), content).doing("read", path)?),
    };
    let listed = backup.find_entry(path, Digests::IfKnown)?;
    if listed.as_ref().and_then(Entry::content) != Some(content) {
        return Ok(false);
    }

    let in_tree = contents.open_path(path);
    let object = contents.open_object(content);
    let mut are_one_file = false;
    if let Ok(Some(in_tree)) = &in_tree
        && let Ok(Some(object)) = &object
    {
        are_one_file = in_tree.is_same_inode(&object.stat);
    }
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
    if let Err(error) = add_to_mark(&backup.layout, content.address(), losses) {
        let id = &record.id;
        tracing::error!("{path} in {id} is damaged, and is not marked: {error}");
    }
    Ok(true)
}

/// Says whether what was `opened` in the place of `content` is known to be something else, or to be
/// missing. It fails only if this process has run out of memory or descriptors.
fn is_damaged(opened: io::Result<Option<Object>>, content: &Content) -> io::Result<bool> {
    match is_sound(opened, content) {
        Ok(is_sound) => Ok(!is_sound),
        Err(error) if is_exhaustion(&error) => Err(error),
        Err(error) => Ok(!is_no_damage(&error)),
    }
}

fn is_sound(opened: io::Result<Option<Object>>, content: &Content) -> io::Result<bool> {
    let Some(object) = opened? else {
        return Ok(false);
    };
    Ok(object.size() == content.size && digest::of_file(&object.file, content.size)? == *content)
}

/// Adds the losses that the mark of `address` lacks, so that asking again writes nothing.
fn add_to_mark(layout: &Layout, address: Address, mut losses: Vec<Loss>) -> Result<()> {
    let _ownership = Ownership::assume(layout)?;
    let marks = Marks::open(layout)?;
    for known in marks.losses(address).doing("read the mark of", address)? {
        let known = known.doing("read the mark of", address)?;
        losses.retain(|loss| *loss != known);
    }
    if losses.is_empty() {
        return Ok(());
    }
    let known = marks.losses(address).doing("read the mark of", address)?;
    marks::write(layout, address, known.chain(losses.into_iter().map(Ok)))?;
    tracing::warn!("a read has met damage in {layout}: {address} is marked for repairing");
    Ok(())
}

/// Yields the entries whose content is marked as damaged. A store without marks answers at once.
pub(super) fn marked_entries(backup: &PlainBackup) -> Result<Entries<'_>> {
    let marks = Marks::open(&backup.layout)?;
    if marks.is_empty() {
        return Ok(Box::new(std::iter::empty()));
    }
    let entries = backup.list(Selection::all(), Digests::IfKnown)?;
    let marked = entries.filter_map(move |entry| keep_if_marked(entry, &marks));
    Ok(Box::new(marked))
}

/// Passes an entry on if its content is marked. Errors are passed on too.
fn keep_if_marked(entry: Result<Entry>, marks: &Marks) -> Option<Result<Entry>> {
    let Ok(entry) = entry else {
        return Some(entry);
    };
    let is_marked = marks.is_marked(entry.content()?);
    match is_marked.doing("read the mark of", &entry.path) {
        Ok(true) => Some(Ok(entry)),
        Ok(false) => None,
        Err(error) => Some(Err(error.into())),
    }
}
