//! Adds to `data/` name by name, for the original's text protocol. There is no record and no commit.

mod uploads;

use std::io;

use hbackup_os_core::{
    Anchor, Context, Cursor, Dir, Errno, FileType, Stat, if_exists, inode, is_errno,
};
use hbackup_proto_core::{Address, Content, RelPath};

pub use self::uploads::Upload;

use self::uploads::Waiting;
use crate::layout::INNER_DIR;
use crate::locks::Lock;
use crate::markers::Markers;
use crate::publish::{Publisher, Staged};
use crate::space::Space;
use crate::staging::Staging;
use crate::{Error, Object, ObjectId, PlainWriter, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Added {
    New,
    /// The name already holds just this.
    Same,
    /// The name holds something else, or a file or a link is on the way to it.
    Taken,
    /// The name is in a recorded tree, or where dated trees go.
    Reserved,
    /// The content must be uploaded.
    Unknown,
    /// The upload does not have the MD5 that was announced.
    Garbled,
}

pub struct LegacyWriter {
    publisher: Publisher,
    staging: Staging,
    space: Space,
    markers: Markers,
    data: Anchor,
    waiting: Waiting,
    /// Whether anything has changed since the last flush.
    dirty: bool,
}

impl LegacyWriter {
    pub(crate) fn new(writer: &PlainWriter) -> Result<LegacyWriter> {
        let store = &writer.store;
        let (markers, data) = (store.markers()?, store.data());
        let staging = Staging::fresh(store, "text")?;
        let publisher = Publisher::new(store, staging.dir.clone())?;
        let (space, waiting) = (writer.space.clone(), Waiting::default());
        Ok(LegacyWriter {
            publisher,
            staging,
            space,
            markers,
            data,
            waiting,
            dirty: false,
        })
    }

    /// Says what ran out, if the disk is full.
    pub fn explain(&self, error: Error) -> Error {
        self.publisher.store.explain(error)
    }

    /// What is at `path` now, or why nothing can be added there.
    fn look(&self, path: &RelPath) -> io::Result<std::result::Result<Option<Stat>, Added>> {
        if path.starts_like_an_id() || self.markers.around(path)?.is_some() {
            return Ok(Err(Added::Reserved));
        }
        match self
            .data
            .cursor()
            .locate(path)
            .and_then(|(dir, name)| dir.stat(name))
        {
            Err(error) if is_errno(&error, Errno::NOTDIR) => Ok(Err(Added::Taken)),
            stat => if_exists(stat).map(Ok),
        }
    }

    /// Calls `add` with the directory that is to hold `path`, if the name is free, and `present`
    /// otherwise. `add` must be quick, and `present` may read a whole file.
    fn add(
        &self,
        path: &RelPath,
        add: impl FnOnce(&Dir, &[u8]) -> io::Result<Added>,
        present: impl FnOnce(&Dir, &[u8], &Stat) -> io::Result<bool>,
    ) -> Result<Added> {
        let shown = format_args!("data/{path}");
        let mut cursor = self.data.cursor();
        // The lock keeps a tree from being published there meanwhile.
        let names = self.publisher.locks.shared(Lock::Names)?;
        let added = self.add_if_free(&mut cursor, path, add);
        drop(names);
        match added {
            Err(error) if is_errno(&error, Errno::EXIST) => {
                let (dir, name) = cursor.locate(path).doing("examine", shown)?;
                let stat = dir.stat(name).doing("examine", shown)?;
                let is_same = present(dir, name, &stat).doing("examine", shown)?;
                Ok(if is_same { Added::Same } else { Added::Taken })
            }
            Ok(Added::New) if !self.publisher.flusher.is_batched() => {
                let parent = path.parent().unwrap_or_default();
                for above in [RelPath::root()].into_iter().chain(parent.prefixes()) {
                    cursor.dir(&above).and_then(Dir::sync).doing("add", shown)?;
                }
                Ok(Added::New)
            }
            added => Ok(added.doing("add", shown)?),
        }
    }

    /// Fails with `EEXIST` if something has the name.
    fn add_if_free(
        &self,
        cursor: &mut Cursor,
        path: &RelPath,
        add: impl FnOnce(&Dir, &[u8]) -> io::Result<Added>,
    ) -> io::Result<Added> {
        if let Err(refusal) = self.look(path)? {
            return Ok(refusal);
        }
        cursor.ensure_dir(&path.parent().unwrap_or_default(), INNER_DIR)?;
        let (dir, name) = cursor.locate(path)?;
        if dir.has(name)? {
            return Err(Errno::EXIST.into());
        }
        add(dir, name)
    }

    /// Answers about a name must take the waiting uploads into account, so those land first.
    fn land_if_in_the_way(&mut self, path: &RelPath) -> Result<()> {
        self.dirty = true;
        if self.waiting.is_on_the_way_to(path) {
            self.land()
        } else {
            Ok(())
        }
    }

    pub fn make_dir(&mut self, path: &RelPath) -> Result<Added> {
        self.land_if_in_the_way(path)?;
        self.space.reserve_for_listing(1)?;
        let make = |dir: &Dir, name: &[u8]| dir.make_dir(name, INNER_DIR).map(|()| Added::New);
        self.add(path, make, |_, _, stat| Ok(inode::kind(stat).is_dir()))
    }

    pub fn make_link(&mut self, path: &RelPath, target: &[u8]) -> Result<Added> {
        self.land_if_in_the_way(path)?;
        self.space.reserve_for_listing(1)?;
        let same = |dir: &Dir, name: &[u8], stat: &Stat| {
            Ok(inode::kind(stat) == FileType::Symlink && dir.read_link(name)? == target)
        };
        self.add(
            path,
            |dir, name| dir.symlink(name, target).map(|()| Added::New),
            same,
        )
    }

    /// Gives `path` the content at `address` if the store has it, and can tell it by MD5 alone.
    pub fn link_file(&mut self, path: &RelPath, address: Address) -> Result<Added> {
        self.land_if_in_the_way(path)?;
        if self.waiting.has(address) {
            self.land()?;
        }
        let shown = format_args!("data/{path}");
        let present = match self.look(path).doing("examine", shown)? {
            Ok(present) => present,
            Err(refusal) => return Ok(refusal),
        };
        let linker = self.publisher.linker()?;
        let (id, objects) = (ObjectId::at(address), &self.publisher.objects);
        let object = objects.open(&id).doing("open", id)?;
        let doubted = linker
            .marks
            .has(address)
            .and_then(|marked| Ok(marked || objects.is_contested(address)?));
        let sha256 = object.as_ref().and_then(|object| object.identify(address));
        let Some(sha256) = sha256.filter(|_| matches!(doubted, Ok(false))) else {
            // A name that is the damaged object, or may be one of two contents, is worth an upload.
            let is_object = |stat: &Stat| {
                object.is_some_and(|it| inode::identity(&it.stat) == inode::identity(stat))
            };
            let holds_address = || self.holds(path, |file| file.verify(address).is_some());
            let worthwhile = present.is_none_or(|stat| is_object(&stat) || holds_address());
            return Ok(if worthwhile {
                Added::Unknown
            } else {
                Added::Taken
            });
        };
        let content = Content {
            md5: address.md5,
            size: address.size,
            sha256,
        };
        if present.is_some() {
            let same = |dir: &Dir, name: &[u8], _: &Stat| holds(dir, name, &content);
            return self.add(path, |_, _| Ok(Added::Unknown), same);
        }
        // Pinning may read or copy the object, so it comes before the names are locked.
        let pinned = RelPath::new(Dir::temporary_name()).expect("it is one component");
        let is_linked = linker
            .link_if_stored(&content, &self.staging.dir, pinned.as_bytes())
            .doing("link", shown)?;
        drop(linker);
        if !is_linked {
            return Ok(Added::Unknown);
        }
        self.name(
            &Staged {
                path: pinned,
                content,
            },
            path,
        )
    }

    fn holds(&self, path: &RelPath, test: impl FnOnce(Object) -> bool) -> bool {
        let file = self
            .data
            .cursor()
            .locate(path)
            .and_then(|(dir, name)| Object::open(dir, name));
        file.ok().flatten().is_some_and(test)
    }

    /// Makes all that has been added durable.
    pub fn flush(&mut self) -> Result<()> {
        self.land()?;
        if std::mem::take(&mut self.dirty) {
            self.publisher.flusher.finish()
        } else {
            Ok(())
        }
    }
}

fn holds(dir: &Dir, name: &[u8], content: &Content) -> io::Result<bool> {
    Ok(Object::open(dir, name)?
        .is_some_and(|file| file.identify(content.address()) == Some(content.sha256)))
}

impl Drop for LegacyWriter {
    fn drop(&mut self) {
        self.staging.clear().ok();
    }
}
