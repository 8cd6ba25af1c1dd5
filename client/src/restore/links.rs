//! Restores hard links. Of an inode's several names only the first is fetched, and the others are
//! linked to it once all files are written.
//!
//! The first name may fail for a reason of its own, such as a letter that the target does not
//! allow. The next name then stands in for it: it is fetched in a further round, and the rest are
//! linked to that.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use hbackup_os_core::volumes::Volume;
use hbackup_os_core::{Cursor, Spool, SpoolReader};
use hbackup_proto_core::{Entry, Kind, Meta, RelPath};
use serde::{Deserialize, Serialize};

use super::entry_error::EntryError;
use super::names::{self, ExistingName};
use super::target::RestoreTarget;
use super::wants::{WantSender, WantedFile};
use super::{fetch, files};
use crate::Result;
use crate::connect::Session;

/// How many further names of an inode are tried in the place of a first that could not be restored.
const MOST_STAND_INS: usize = 8;

/// A further name of an inode, which waits until the first name has been restored.
#[derive(Serialize, Deserialize)]
pub(super) struct DeferredLink {
    pub(super) entry: Entry,
    pub(super) existing: ExistingName,
    /// The name that it is linked to.
    pub(super) first: RelPath,
}

/// The first name of each inode that has several, among the entries seen so far.
#[derive(Default)]
pub(super) struct FirstNames {
    /// The key is `Entry::hardlink`. That path itself need not be among those that are restored.
    by_group: HashMap<RelPath, FirstName>,
}

struct FirstName {
    path: RelPath,
    kind: Kind,
    meta: Meta,
}

impl FirstNames {
    /// Returns the name that `entry` should be linked to, or `None` if it must be restored itself.
    /// Two names become one inode only if the manifest gives both the same content and metadata.
    pub(super) fn earlier_name_of(&mut self, entry: &Entry) -> Option<RelPath> {
        let group = entry.hardlink.clone()?;
        let first = self.by_group.entry(group).or_insert_with(|| FirstName {
            path: entry.path.clone(),
            kind: entry.kind.clone(),
            meta: entry.meta.clone(),
        });
        if first.path != entry.path && first.kind == entry.kind && first.meta == entry.meta {
            Some(first.path.clone())
        } else {
            None
        }
    }
}

/// Makes all of `links`, and reports those that cannot be made. The files must have been written.
pub(super) fn make_all(
    session: &mut Session,
    target: &RestoreTarget<'_>,
    links: SpoolReader<DeferredLink>,
) -> Result<()> {
    let links = fetch_stand_ins(session, target, links)?;
    let mut cursor = target.anchor.cursor();
    for link in links {
        let link = link?;
        let entry = &link.entry;
        let made = link_or_copy(target, &mut cursor, &link);
        match target.outcome.check("make", &entry.path, made)? {
            Some(()) => target.outcome.count_restored(entry),
            None => target.note_missing(entry)?,
        }
    }
    Ok(())
}

/// Gives the content of each file whose first name could not be restored to its next name. Returns
/// the links that are then left to make.
fn fetch_stand_ins(
    session: &mut Session,
    target: &RestoreTarget<'_>,
    mut links: SpoolReader<DeferredLink>,
) -> Result<SpoolReader<DeferredLink>> {
    for _ in 0..MOST_STAND_INS {
        if !target.lacks_any_linked_file() {
            break;
        }
        // The key is the first name, which each stands in for.
        let mut stand_ins: HashMap<RelPath, DeferredLink> = HashMap::new();
        let mut remaining = Spool::anywhere();
        for link in links.rewound() {
            let mut link = link?;
            if let Some(stand_in) = stand_ins.get(&link.first) {
                link.first = stand_in.entry.path.clone();
            } else if target.lacks_linked_file(&link.first) && link.entry.content().is_some() {
                stand_ins.insert(link.first.clone(), link);
                continue;
            }
            remaining.push(&link)?;
        }
        if stand_ins.is_empty() {
            break;
        }
        fetch::files(session, target, |wants| {
            ask_for(target, stand_ins.into_values(), wants)
        })?;
        links = remaining.finish()?;
    }
    Ok(links)
}

/// Asks for `stand_ins` as files of their own. Their directories are there already.
fn ask_for(
    target: &RestoreTarget<'_>,
    stand_ins: impl Iterator<Item = DeferredLink>,
    mut wants: WantSender<'_>,
) -> Result<()> {
    let mut cursor = target.anchor.cursor();
    for (id, stand_in) in (0..).zip(stand_ins) {
        let entry = stand_in.entry;
        let Some(&content) = entry.content() else {
            continue;
        };
        let volume = volume_for(target, &mut cursor, &entry.path);
        let Some(volume) = target.outcome.check("make", &entry.path, volume)? else {
            target.note_missing(&entry)?;
            continue;
        };
        let file = WantedFile {
            entry,
            existing: stand_in.existing,
            volume,
        };
        wants.want(id, file, content)?;
    }
    wants.finish()
}

/// The file system of the directory that `path` is in.
fn volume_for(
    target: &RestoreTarget<'_>,
    cursor: &mut Cursor,
    path: &RelPath,
) -> io::Result<Arc<Volume>> {
    let (dir, _) = cursor.locate(path)?;
    target.volumes.of(dir)
}

/// Makes one hard link. Where the target refuses that, a file is copied, and the refusal is noted.
fn link_or_copy(
    target: &RestoreTarget<'_>,
    cursor: &mut Cursor,
    link: &DeferredLink,
) -> io::Result<()> {
    // Something else may well have that name, such as a file that was not to be replaced.
    if target.lacks_linked_file(&link.first) {
        let first = target.outcome.show(&link.first);
        return Err(EntryError::LinkToMissingFile { first }.into());
    }
    let entry = &link.entry;
    let mut first_cursor = target.anchor.cursor();
    let (first_dir, first_name) = first_cursor.locate(&link.first)?;
    let (dir, name) = cursor.locate(&entry.path)?;
    let linked = names::create(dir, name, link.existing, |name| {
        first_dir.link(first_name, dir, name)
    });
    let Err(refusal) = linked else {
        return Ok(());
    };

    let Some(content) = entry.content() else {
        return Err(refusal);
    };
    let source = first_dir.file(first_name)?;
    let copy = WantedFile {
        entry: entry.clone(),
        existing: link.existing,
        volume: target.volumes.of(dir)?,
    };
    files::write_file(target, dir, name, &copy, |output| {
        output.copy(&source, 0..content.size)
    })?;
    let action = "make a hard link, only a copy, at";
    target.outcome.note_refusal(action, &entry.path, refusal);
    Ok(())
}
