//! Reads a tree under `data/` as it is on disk, to compare it with a manifest or to stand in for one.

mod refusals;
mod stand_ins;

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use hbackup_os_core::{Anchor, Context, FileType, Stat, Step, Walk, if_exists, inode, pipeline};
use hbackup_proto_core::listing::{Pair, Placed, merge};
use hbackup_proto_core::manifest::Manifest;
use hbackup_proto_core::{Content, Entry, Kind, Record, RelPath};

pub use self::refusals::Refusals;
pub(crate) use self::refusals::Spelling;
pub(crate) use self::stand_ins::Places;

use crate::flush::Flusher;
use crate::{Error, Marks, Object, ObjectId, Objects, PlainStore, Result, is_litter};

pub enum Found {
    Dir,
    File,
    Symlink(Vec<u8>),
    /// A FIFO, socket or device, which hbackup never puts there.
    Other,
    Unreadable(io::Error),
}

pub struct Node {
    pub path: RelPath,
    pub found: Found,
    /// A file's device and inode, as its directory lists them. Where they are those of an object,
    /// it is that object; where not, only `stat` can tell.
    pub listed: Option<(u64, u64)>,
}

impl Placed for Node {
    fn path(&self) -> &RelPath {
        &self.path
    }
}

/// The names of a tree, in the order of a listing. A missing tree has none.
pub struct TreeWalk {
    walk: Option<Walk>,
    /// That of all the directories so far, if they have only one.
    device: Option<u64>,
}

impl TreeWalk {
    pub fn new(tree: Option<&Anchor>) -> Result<TreeWalk> {
        let walk = tree.map_or(Ok(None), |tree| if_exists(Walk::new(tree)));
        Ok(TreeWalk {
            walk: walk.doing("open", "a tree")?,
            device: None,
        })
    }

    /// Passes over what is in the directory that was just yielded.
    pub(crate) fn skip_dir(&mut self) {
        self.walk.iter_mut().for_each(Walk::skip_rest);
    }

    pub fn stat(&mut self, path: &RelPath) -> io::Result<Stat> {
        let (dir, name) = self
            .walk
            .as_mut()
            .ok_or(io::ErrorKind::NotFound)?
            .locate(path)?;
        dir.stat(name)
    }

    pub(crate) fn open(&mut self, path: &RelPath) -> io::Result<Option<Object>> {
        let (dir, name) = self
            .walk
            .as_mut()
            .ok_or(io::ErrorKind::NotFound)?
            .locate(path)?;
        Object::open(dir, name)
    }
}

impl Iterator for TreeWalk {
    type Item = Node;

    fn next(&mut self) -> Option<Node> {
        let walk = self.walk.as_mut()?;
        let (path, kind) = walk.find_map(|step| match step {
            Step::At(path, kind) => Some((path, kind)),
            Step::Leave(_) | Step::TooLong(_) => None,
        })?;
        let found = match kind {
            FileType::Directory => walk.enter(&path).and_then(inode::stat).map(|stat| {
                let device = Some(inode::identity(&stat).0);
                self.device = device.filter(|_| path.is_root() || self.device == device);
                Found::Dir
            }),
            FileType::RegularFile => Ok(Found::File),
            FileType::Symlink => walk
                .locate(&path)
                .and_then(|(dir, name)| dir.read_link(name))
                .map(Found::Symlink),
            _ => Ok(Found::Other),
        };
        let listed = self
            .device
            .filter(|_| kind.is_file())
            .map(|device| (device, walk.inode()));
        Some(Node {
            path,
            found: found.unwrap_or_else(Found::Unreadable),
            listed,
        })
    }
}

impl Found {
    /// Whether it is of the entry's type and, for a symlink, has its target.
    pub fn fits(&self, entry: &Entry) -> bool {
        match (self, &entry.kind) {
            (Found::Dir, Kind::Dir) | (Found::File, Kind::File { .. }) => true,
            (Found::Symlink(found), Kind::Symlink { target }) => found == target,
            _ => false,
        }
    }
}

impl PlainStore {
    /// The tree at `path` below `data/`; `None` if the way there is missing.
    pub fn tree(&self, path: &RelPath) -> Result<Option<Anchor>> {
        Ok(if_exists(self.data().below(path)).doing("open", format_args!("data/{path}"))?)
    }

    /// A record's `entries` and its tree, side by side.
    pub fn compare<E: Iterator<Item = Result<Entry>> + Send>(
        &self,
        record: &Record,
        entries: E,
    ) -> Result<impl Iterator<Item = Result<Pair<Entry, Node>>> + Send + use<E>> {
        let shown =
            entries.filter(|entry| entry.as_ref().map_or(true, |entry| entry.kind.is_in_tree()));
        Ok(merge(
            shown,
            TreeWalk::new(self.tree(&record.tree)?.as_ref())?.map(Ok),
        ))
    }

    /// Whether a tree has exactly the names, types and sizes of its manifest, and each content has
    /// an object of the right size and no mark. Litter and what the file system refused do not count
    /// against it. It gives up, with false, once `stop` is set.
    pub(crate) fn tree_is_whole(
        &self,
        record: &Record,
        manifest: &Manifest,
        stop: &AtomicBool,
    ) -> bool {
        let flaw = || Error::Damaged(String::new());
        let check = || {
            let (objects, marks) = (self.objects()?, self.marks()?);
            let (tree, contested) = (
                self.tree(&record.tree)?.ok_or_else(flaw)?,
                objects.has_collisions()?,
            );
            let entries = crate::manifest_entries(manifest, record.manifest);
            let refusals = self.refusals()?;
            let is_refused = |entry: &Entry| refusals.cover(entry).unwrap_or(false);
            let is_harmless = |name: &[u8]| is_litter(name) || refusals.is_stand_in(name);
            let files = self
                .compare(record, entries)?
                .filter_map(|pair| match pair {
                    _ if stop.load(Ordering::Relaxed) => Some(Err(flaw())),
                    Ok(Pair::Both(entry, node)) if node.found.fits(&entry) => {
                        entry.content().map(|content| Ok((Some(node), *content)))
                    }
                    Ok(Pair::Left(entry) | Pair::Both(entry, _)) if is_refused(&entry) => {
                        entry.content().map(|content| Ok((None, *content)))
                    }
                    Ok(Pair::Right(node)) if node.path.components().any(is_harmless) => None,
                    _ => Some(Err(flaw())),
                });
            let worker = || {
                let (mut cursor, objects, marks) = (tree.cursor(), &objects, &marks);
                move |files: Vec<(Option<Node>, Content)>| {
                    let whole = files.iter().all(|(file, content)| {
                        let Ok(Some(object)) = stored(objects, marks, contested, content) else {
                            return false;
                        };
                        let Some(file) = file else { return true };
                        let mut stat = || {
                            cursor
                                .locate(&file.path)
                                .and_then(|(dir, name)| dir.stat(name))
                        };
                        file.listed == Some(inode::identity(&object))
                            || stat().is_ok_and(|stat| inode::size(&stat) == content.size)
                    });
                    if whole { Ok(()) } else { Err(flaw()) }
                }
            };
            let share = |(file, _): &(Option<Node>, Content)| match file {
                Some(file) => (256 + file.path.as_bytes().len()) as f32 / 262_144.0,
                None => 256.0 / 262_144.0,
            };
            let threads = Flusher::new(self)?.threads();
            pipeline::in_order(pipeline::batches(files, share), threads, worker, Ok)
        };
        check().is_ok()
    }
}

/// The object of `content`, if it has the right size and no mark.
fn stored(
    objects: &Objects,
    marks: &Marks,
    contested: bool,
    content: &Content,
) -> io::Result<Option<Stat>> {
    let stat = if contested && objects.is_contested(content.address())? {
        let found = objects.find(content)?.map(|(_, object)| object);
        found
            .filter(|object| object.identify(content.address()) == Some(content.sha256))
            .map(|object| object.stat)
    } else {
        objects.stat(&ObjectId::at(content.address()))?
    };
    let stat = stat.filter(|stat| inode::is_file(stat) && inode::size(stat) == content.size);
    Ok(if marks.cover(content)? { None } else { stat })
}
