//! `hashed_file/` and `collisions/`: each distinct content, once. This module finds and reads
//! objects; `publish` adds them.

use std::fs::{File, Permissions};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;
use std::{fmt, io};

use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{
    Anchor, Context, Dir, Errno, FileType, Stat, Step, Walk, digest, if_exists, inode, is_errno,
};
use hbackup_proto_core::{Address, Content, RelPath, Sha256};
use rustix::fs::{AtFlags, StatxFlags};
use serde::{Deserialize, Serialize};

use crate::layout::Area;
use crate::{PlainStore, Result, is_litter, stale};

/// Short, so that with its 32 bytes it fits inside a 256-byte ext4 inode.
const SHA256_ATTRIBUTE: &[u8] = b"user.hb.sha256";
const READ_ONLY: u32 = 0o444;
/// Setting an attribute needs write permission, so an object starts with this mode.
pub(crate) const WRITABLE: u32 = 0o644;

/// One of the two places where a content can be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ObjectId {
    pub address: Address,
    /// Set for an object under `collisions/`.
    pub collision: Option<Sha256>,
}

impl ObjectId {
    pub(crate) fn at(address: Address) -> ObjectId {
        ObjectId {
            address,
            collision: None,
        }
    }

    /// The places of a content, in the order in which they are tried.
    pub(crate) fn places(content: &Content) -> [ObjectId; 2] {
        let address = content.address();
        [
            ObjectId::at(address),
            ObjectId {
                address,
                collision: Some(content.sha256),
            },
        ]
    }

    fn area(&self) -> Area {
        if self.collision.is_some() {
            Area::Collisions
        } else {
            Area::Objects
        }
    }

    /// Its path inside its area.
    pub(crate) fn path(&self) -> String {
        let name = self.address.to_string();
        match self.collision {
            Some(sha256) => format!("{name}/{sha256}"),
            None => format!("{}/{}/{name}", &name[..2], &name[2..4]),
        }
    }

    /// Its path from the top of the store.
    pub fn in_store(&self) -> RelPath {
        self.area()
            .path(self.path().as_bytes().split(|&byte| byte == b'/'))
    }

    fn parse(area: Area, path: &RelPath) -> Option<ObjectId> {
        let id = if area == Area::Objects {
            ObjectId::at(Address::parse(path.file_name())?)
        } else {
            let sha256 = str::from_utf8(path.file_name()).ok()?.parse().ok()?;
            ObjectId {
                address: Address::parse(path.components().next()?)?,
                collision: Some(sha256),
            }
        };
        (id.path().as_bytes() == path.as_bytes()).then_some(id)
    }
}

impl fmt::Display for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.area().name(), self.path())
    }
}

/// An open file of the store's: an object, or a name in a tree.
pub struct Object {
    pub file: File,
    pub stat: Stat,
}

impl Object {
    /// `None` if there is no regular file of that name.
    pub fn open(dir: &Dir, name: &[u8]) -> io::Result<Option<Object>> {
        let file = match if_exists(dir.file_without_atime(name)) {
            Err(error)
                if [Errno::LOOP, Errno::NXIO]
                    .iter()
                    .any(|&errno| is_errno(&error, errno)) =>
            {
                None
            }
            file => file?,
        };
        let Some(file) = file else { return Ok(None) };
        let stat = inode::stat(&file)?;
        Ok(inode::is_file(&stat).then_some(Object { file, stat }))
    }

    pub fn size(&self) -> u64 {
        inode::size(&self.stat)
    }

    /// Its link count as a cluster's servers have it. A mount answers `stat` from its cache, but a
    /// change, even to the same mode, goes to the servers and brings their answer back.
    pub(crate) fn links_uncached(&self) -> io::Result<u64> {
        self.file
            .set_permissions(Permissions::from_mode(self.stat.st_mode & 0o7777))?;
        inode::stat(&self.file).map(|stat| inode::links(&stat))
    }

    /// The SHA-256 that was noted on it when it was last hashed.
    pub fn recorded_sha256(&self) -> Option<Sha256> {
        let value = Holder::Open(self.file.as_fd())
            .get(SHA256_ATTRIBUTE)
            .ok()??;
        value.try_into().ok().map(Sha256)
    }

    /// Notes the SHA-256 on an existing object. It is only a cache, so failure is no error.
    pub fn record_sha256(&self, sha256: &Sha256) {
        let mode = self.stat.st_mode & 0o7777;
        let set_mode = |mode| self.file.set_permissions(Permissions::from_mode(mode));
        if set_mode(mode | 0o200).is_ok() {
            Holder::Open(self.file.as_fd())
                .set(SHA256_ATTRIBUTE, &sha256.0)
                .ok();
            set_mode(mode).ok();
        }
    }

    /// Hashes it: its SHA-256 if it has the MD5 and size of `address`, and `None` if it is damaged.
    pub(crate) fn verify(&self, address: Address) -> Option<Sha256> {
        let found =
            (self.size() == address.size).then(|| digest::of_file(&self.file, address.size))?;
        let sha256 = found
            .ok()
            .filter(|found| found.address() == address)?
            .sha256;
        if self.recorded_sha256() != Some(sha256) {
            self.record_sha256(&sha256);
        }
        Some(sha256)
    }

    /// Its recorded SHA-256, if it has the size of `address`.
    pub(crate) fn believed_sha256(&self, address: Address) -> Option<Sha256> {
        self.recorded_sha256()
            .filter(|_| self.size() == address.size)
    }

    /// As `verify`, but an object of the right size with a recorded SHA-256 is believed.
    pub(crate) fn identify(&self, address: Address) -> Option<Sha256> {
        self.believed_sha256(address)
            .or_else(|| self.verify(address))
    }
}

/// Makes a newly written file an object in all but its name.
pub(crate) fn seal(file: &File, sha256: &Sha256) -> io::Result<()> {
    Holder::Open(file.as_fd())
        .set(SHA256_ATTRIBUTE, &sha256.0)
        .ok();
    file.set_permissions(Permissions::from_mode(READ_ONLY))
}

/// Something under `hashed_file/` or `collisions/`.
pub enum Stored {
    Object(ObjectId),
    /// An upload that the original's server left, by its path in the store.
    Leftover(RelPath),
    /// Anything else that does not belong there.
    Stray(RelPath),
}

#[derive(Clone)]
pub struct Objects {
    hashed: Option<Arc<Dir>>,
    collisions: Option<Arc<Dir>>,
}

impl PlainStore {
    pub fn objects(&self) -> Result<Objects> {
        Ok(Objects {
            hashed: self.area(Area::Objects)?,
            collisions: self.area(Area::Collisions)?,
        })
    }
}

impl Objects {
    /// The handle to which `id.path()` is relative. Only hbackup makes the directories between.
    pub(crate) fn dir(&self, id: &ObjectId) -> io::Result<&Arc<Dir>> {
        let dir = if id.collision.is_some() {
            &self.collisions
        } else {
            &self.hashed
        };
        dir.as_ref().ok_or_else(|| Errno::NOENT.into())
    }

    pub fn open(&self, id: &ObjectId) -> io::Result<Option<Object>> {
        Ok(if_exists(
            self.dir(id)
                .and_then(|dir| Object::open(dir, id.path().as_bytes())),
        )?
        .flatten())
    }

    pub fn stat(&self, id: &ObjectId) -> io::Result<Option<Stat>> {
        if_exists(self.dir(id).and_then(|dir| dir.stat(id.path().as_bytes())))
    }

    /// An object's link count; `None` if there is no regular file of that name. A FUSE or network
    /// mount is made to ask, since it would show the count from before a tree was removed.
    pub(crate) fn links(&self, id: &ObjectId) -> io::Result<Option<u64>> {
        let Some(area) = if_exists(self.dir(id))? else {
            return Ok(None);
        };
        let flags = AtFlags::SYMLINK_NOFOLLOW | AtFlags::STATX_FORCE_SYNC;
        match rustix::fs::statx(area, id.path(), flags, StatxFlags::TYPE | StatxFlags::NLINK) {
            Ok(found) => {
                let is_file = FileType::from_raw_mode(found.stx_mode.into()).is_file();
                Ok(is_file.then_some(found.stx_nlink.into()))
            }
            // `stat` says whether it is missing, and serves where there is no `statx`.
            Err(_) => Ok(self
                .stat(id)?
                .filter(inode::is_file)
                .map(|stat| inode::links(&stat))),
        }
    }

    /// Whether `error`, from opening or reading an object, means that a prune on another machine of
    /// a cluster has removed it.
    pub fn was_removed(&self, id: &ObjectId, error: &io::Error) -> bool {
        let path = id.path();
        let (parent, name) = path.rsplit_once('/').unwrap_or((".", &path));
        removed(error, || {
            stale::is_listed(&self.dir(id)?.dir(parent.as_bytes())?, name.as_bytes())
        })
    }

    pub(crate) fn has_collisions(&self) -> Result<bool> {
        let Some(collisions) = &self.collisions else {
            return Ok(false);
        };
        Ok(collisions
            .has_any(|name| !is_litter(name))
            .doing("list", "collisions/")?)
    }

    /// Whether two different contents are known to have this address.
    pub fn is_contested(&self, address: Address) -> io::Result<bool> {
        self.collisions
            .as_ref()
            .map_or(Ok(false), |dir| dir.has(address.to_string().as_bytes()))
    }

    /// The object that should hold `content`. Its bytes are not checked.
    pub fn find(&self, content: &Content) -> io::Result<Option<(ObjectId, Object)>> {
        let [usual, collided] = ObjectId::places(content);
        let found = self.open(&usual)?;
        if found
            .as_ref()
            .is_none_or(|object| object.recorded_sha256() != Some(content.sha256))
            && let Some(object) = self.open(&collided)?
        {
            return Ok(Some((collided, object)));
        }
        Ok(found.map(|object| (usual, object)))
    }

    /// Everything in both areas. A directory that cannot be listed is an error, and the walk goes on.
    pub fn all(&self) -> impl Iterator<Item = Result<Stored>> + Send + use<> {
        let areas = [
            (Area::Objects, self.hashed.clone()),
            (Area::Collisions, self.collisions.clone()),
        ];
        areas
            .into_iter()
            .filter_map(|(area, dir)| Some((area, dir?)))
            .flat_map(|(area, dir)| {
                let mut walk = Some(Walk::new(&Anchor::of(dir)).doing("list", area.name()));
                std::iter::from_fn(move || match walk.as_mut()? {
                    Ok(walk) => next_stored(walk, area).transpose(),
                    Err(_) => walk.take()?.err().map(|error| Err(error.into())),
                })
            })
    }
}

/// Whether `error` is of something that has gone, alone or with its directory.
fn removed(error: &io::Error, is_listed: impl FnOnce() -> io::Result<bool>) -> bool {
    stale::gone(error) && is_listed().map_or_else(|error| stale::gone(&error), |listed| !listed)
}

fn next_stored(walk: &mut Walk, area: Area) -> Result<Option<Stored>> {
    let levels = if area == Area::Objects { 2 } else { 1 };
    while let Some(step) = walk.next() {
        let Step::At(path, kind) = step else { continue };
        let shown = || area.path(path.components());
        if kind == FileType::Directory && path.depth() <= levels && !is_litter(path.file_name()) {
            let entered = if_exists(walk.enter(&path)).map(drop);
            let listed = |(dir, name)| stale::is_listed(dir, name);
            if !entered
                .as_ref()
                .is_err_and(|it| removed(it, || walk.locate(&path).and_then(listed)))
            {
                entered.doing("list", shown())?;
            }
            continue;
        }
        return Ok(Some(match ObjectId::parse(area, &path) {
            Some(id) => Stored::Object(id),
            None if path.depth() == 1 && path.as_bytes().starts_with(b"tmp.") => {
                Stored::Leftover(shown())
            }
            None => Stored::Stray(shown()),
        }));
    }
    Ok(None)
}
