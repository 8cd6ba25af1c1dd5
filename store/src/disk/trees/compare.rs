//! Compares a recorded tree with its manifest.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use hbackup_os_core::{Cursor, Stat, inode, pipeline};
use hbackup_proto_core::listing::{Pair, merge};
use hbackup_proto_core::manifest::Manifest;
use hbackup_proto_core::{Content, Entry, Record};
use hbackup_repo::{Error, manifest_entries};

use super::refusals::Refusals;
use super::walk::{Node, TreeWalk};
use crate::Result;
use crate::disk::flush::StoreFlusher;
use crate::disk::layout::Layout;
use crate::disk::litter::is_litter;
use crate::disk::marks::Marks;
use crate::disk::objects::{ObjectId, Objects};

/// The bytes of memory in one thread's batch of files.
const BYTES_IN_BATCH: f32 = 262_144.0;
/// About what a file takes in a batch, apart from its path.
const BYTES_FOR_FILE: usize = 256;

/// Yields a record's `entries` and the names in its tree, paired by their paths. The entries that
/// no tree shows, such as devices, are left out.
pub(crate) fn side_by_side<E: Iterator<Item = Result<Entry>> + Send>(
    layout: &Layout,
    record: &Record,
    entries: E,
) -> Result<impl Iterator<Item = Result<Pair<Entry, Node>>> + Send + use<E>> {
    let shown = entries.filter(|entry| match entry {
        Ok(entry) => entry.kind.is_in_tree(),
        Err(_) => true,
    });
    let tree = super::locate(layout, &record.tree)?;
    let mut walk = TreeWalk::spooling(tree.as_ref())?;
    let nodes = std::iter::from_fn(move || match walk.try_next() {
        Ok(node) => node.map(Ok),
        Err(error) => Some(Err(error)),
    });
    Ok(merge(shown, nodes))
}

/// Says whether a tree has exactly the names, types and sizes of its manifest, and whether each
/// content has an object of the right size and no mark. It does not verify the content.
///
/// Litter, and what the file system has refused, do not count against it. Any error is a no, and so
/// is giving up, which it does once `stop` is set.
pub(crate) fn is_whole(
    layout: &Layout,
    record: &Record,
    manifest: &Manifest,
    stop: &AtomicBool,
) -> bool {
    check_whole(layout, record, manifest, stop).is_ok()
}

/// Ends the comparison with a no. Nobody asks for the reason.
struct NotWhole;

impl From<Error> for NotWhole {
    fn from(_: Error) -> NotWhole {
        NotWhole
    }
}

impl From<io::Error> for NotWhole {
    fn from(_: io::Error) -> NotWhole {
        NotWhole
    }
}

/// One thread compares the names, and hands the files on to several that look at their objects.
fn check_whole(
    layout: &Layout,
    record: &Record,
    manifest: &Manifest,
    stop: &AtomicBool,
) -> Result<(), NotWhole> {
    let objects = Objects::of(layout)?;
    let marks = Marks::open(layout)?;
    let tree = super::locate(layout, &record.tree)?.ok_or(NotWhole)?;
    let checker = &FileChecker {
        has_collisions: objects.has_collisions()?,
        objects,
        marks,
    };
    let entries = manifest_entries(manifest, record.manifest);
    let refusals = Refusals::open(layout)?;
    let files = side_by_side(layout, record, entries)?.filter_map(|pair| match pair {
        Ok(pair) if !stop.load(Ordering::Relaxed) => compare_name(pair, &refusals),
        _ => Some(Err(NotWhole)),
    });
    let worker = || {
        let mut cursor = tree.cursor();
        move |files: Vec<FileToCheck>| {
            for file in &files {
                checker.check(file, &mut cursor)?;
            }
            Ok(())
        }
    };
    let threads = StoreFlusher::new(layout)?.threads();
    let batches = pipeline::batches(files, FileToCheck::part_of_batch);
    pipeline::in_order(batches, threads, worker, Ok)
}

/// A file of the manifest, whose size and object are still to be looked at.
struct FileToCheck {
    /// Its name in the tree. It is `None` if the file system has refused that name.
    node: Option<Node>,
    content: Content,
}

impl FileToCheck {
    fn part_of_batch(&self) -> f32 {
        let mut bytes = BYTES_FOR_FILE;
        if let Some(node) = &self.node {
            bytes += node.path.as_bytes().len();
        }
        bytes as f32 / BYTES_IN_BATCH
    }
}

/// Compares what the manifest and the tree have at one path. It returns `None` if they agree, and
/// there is nothing more to look at.
fn compare_name(
    pair: Pair<Entry, Node>,
    refusals: &Refusals,
) -> Option<Result<FileToCheck, NotWhole>> {
    let is_harmless = |name: &[u8]| is_litter(name) || refusals.is_stand_in(name);
    let mut fitting_node = None;
    let entry = match pair {
        Pair::Both(entry, node) if node.found.fits(&entry) => {
            fitting_node = Some(node);
            entry
        }
        Pair::Left(entry) | Pair::Both(entry, _)
            if refusals.explain_gap(&entry).unwrap_or(false) =>
        {
            entry
        }
        Pair::Right(node) if node.path.components().any(is_harmless) => return None,
        _ => return Some(Err(NotWhole)),
    };
    Some(Ok(FileToCheck {
        node: fitting_node,
        content: *entry.content()?,
    }))
}

struct FileChecker {
    objects: Objects,
    marks: Marks,
    has_collisions: bool,
}

impl FileChecker {
    /// Fails unless the file's object, and its name in the tree, have the right size.
    fn check(&self, file: &FileToCheck, cursor: &mut Cursor) -> Result<(), NotWhole> {
        let size = file.content.size;
        let object = self.stat_object(&file.content)?;
        if self.marks.is_marked(&file.content)? {
            return Err(NotWhole);
        }
        let object = object.ok_or(NotWhole)?;
        if !inode::is_file(&object) || inode::size(&object) != size {
            return Err(NotWhole);
        }
        let Some(node) = &file.node else {
            return Ok(());
        };
        // Nearly always the name is a link to the object, and needs no `stat` of its own.
        if node.listed == Some(inode::identity(&object)) {
            return Ok(());
        }
        let (dir, name) = cursor.locate(&node.path)?;
        if inode::size(&dir.stat(name)?) != size {
            return Err(NotWhole);
        }
        Ok(())
    }

    /// Examines the object of `content`. It is opened only if another content has its address too.
    fn stat_object(&self, content: &Content) -> io::Result<Option<Stat>> {
        let address = content.address();
        if !self.has_collisions || !self.objects.is_contested(address)? {
            return self.objects.stat(&ObjectId::usual(address));
        }
        match self.objects.open_content(content)? {
            Some(object) if object.holds(content) => Ok(Some(object.stat)),
            _ => Ok(None),
        }
    }
}
