//! The top of a store: what makes a directory one, its areas, and whose it is.

mod fitness;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hbackup_os_core::{Context, Dir, Errno, if_exists, inode, is_errno};
use hbackup_proto_core::RelPath;
use hbackup_proto_core::show::Text;
use nix::unistd::{Gid, Uid, setfsgid, setfsuid};
use rustix::fs::{Access, AtFlags};

use crate::{Error, Result, is_litter, locks};

const FORMAT: u32 = 1;
const FORMAT_FILE: &[u8] = b"store.toml";
/// Directories below the top, which is what keeps other users out.
pub(crate) const INNER_DIR: u32 = 0o755;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Area {
    Objects,
    Data,
    Backups,
    Trees,
    Manifests,
    Collisions,
    Damaged,
    Staging,
    Locks,
}

impl Area {
    const ALL: [Area; 9] = {
        use Area::*;
        [
            Objects, Data, Backups, Trees, Manifests, Collisions, Damaged, Staging, Locks,
        ]
    };

    /// A path inside this area, from the top of the store. The names come from a directory.
    pub(crate) fn path<'a>(self, names: impl IntoIterator<Item = &'a [u8]>) -> RelPath {
        let top = RelPath::new(self.name()).unwrap_or_default();
        names
            .into_iter()
            .fold(top, |path, name| path.child(name).unwrap_or(path))
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Area::Objects => "hashed_file",
            Area::Data => "data",
            Area::Backups => "backups",
            Area::Trees => "trees",
            Area::Manifests => "manifests",
            Area::Collisions => "collisions",
            Area::Damaged => "damaged",
            Area::Staging => "staging",
            Area::Locks => "locks",
        }
    }
}

/// A store's directory, which may still be empty.
#[derive(Clone)]
pub struct PlainStore {
    path: Arc<PathBuf>,
    pub(crate) root: Arc<Dir>,
}

#[derive(serde::Deserialize)]
struct FormatFile {
    format: u32,
}

impl PlainStore {
    /// Opens a store of this program's or the original's, or a directory that is still empty.
    pub fn open(path: &Path) -> Result<PlainStore> {
        let store = PlainStore::open_any(path)?;
        if store.has_format()? || store.area(Area::Objects)?.is_some() || store.is_blank()? {
            Ok(store)
        } else {
            Err(Error::NotAStore(store.to_string()))
        }
    }

    /// As `open`, but an empty directory is not taken for a store.
    pub fn open_existing(path: &Path) -> Result<PlainStore> {
        let store = PlainStore::open_any(path)?;
        if store.has_format()? || store.area(Area::Objects)?.is_some() {
            Ok(store)
        } else {
            Err(Error::NotAStore(store.to_string()))
        }
    }

    /// Makes a store of any directory, and the directory too if it is missing.
    pub fn init(path: &Path) -> Result<PlainStore> {
        PlainStore::make_dir(path)?;
        let store = PlainStore::open_any(path)?;
        store.lay_out()?;
        store.check_file_system()?;
        Ok(store)
    }

    /// Makes a store's directory, durably, if it is missing and its parent is not.
    pub fn make_dir(path: &Path) -> Result<()> {
        use std::os::unix::fs::DirBuilderExt;
        let made = match std::fs::DirBuilder::new().mode(0o700).create(path) {
            Err(error) if is_errno(&error, Errno::EXIST) => Ok(()),
            made => made.and_then(|()| Dir::open(&path.join(".."))?.sync()),
        };
        Ok(made.doing("make the store", Text::path(path))?)
    }

    fn open_any(path: &Path) -> Result<PlainStore> {
        match Dir::open(path) {
            Err(error) if is_errno(&error, Errno::NOENT) => {
                Err(Error::Missing(Text::path(path).to_string()))
            }
            root => {
                let root = root.doing("open the store", Text::path(path))?.into();
                Ok(PlainStore {
                    path: path.to_owned().into(),
                    root,
                })
            }
        }
    }

    /// Whether it has a `store.toml`, of a format that this version reads.
    pub fn has_format(&self) -> Result<bool> {
        let text = if_exists(self.root.read(FORMAT_FILE, 4096));
        let Some(text) = text.doing("read", format_args!("{self}/store.toml"))? else {
            return Ok(false);
        };
        let text = hbackup_proto_core::user_text::decode(&text).unwrap_or_default();
        match toml::from_slice(&text) {
            Ok(FormatFile { format: FORMAT }) => Ok(true),
            Ok(FormatFile { format }) if format > FORMAT => {
                Err(Error::NewerFormat(self.to_string(), format))
            }
            _ => Err(Error::GarbledFormat(self.to_string())),
        }
    }

    /// Whether it holds nothing, or only litter and what an interrupted `lay_out` left.
    fn is_blank(&self) -> Result<bool> {
        let names = self.root.list().doing("list", self)?;
        let ours = |name: &[u8]| Area::ALL.iter().any(|area| area.name().as_bytes() == name);
        let is_in_use = |name: &[u8]| match self.root.dir(name) {
            Ok(area) => area.has_any(|inner| !is_litter(inner)).unwrap_or(true),
            Err(_) => true,
        };
        let is_nothing = |name: &[u8]| {
            is_litter(name) || Dir::is_temporary_name(name) || (ours(name) && !is_in_use(name))
        };
        Ok(names.iter().all(|listed| is_nothing(&listed.name)))
    }

    /// Whether it is only a directory as yet, which the first write makes a store.
    #[doc(hidden)]
    pub fn is_new(&self) -> Result<bool> {
        Ok(!self.has_format()? && self.area(Area::Objects)?.is_none())
    }

    /// Adds whatever a store that is written to needs and this one lacks. `store.toml` comes last.
    pub(crate) fn lay_out(&self) -> Result<()> {
        let formatted = self.has_format()?;
        if self.is_new()? {
            self.try_file_system()?;
        }
        let owner = self.owner()?;
        let give = |name: &[u8]| match owner {
            Some((uid, gid)) => {
                let flags = nix::fcntl::AtFlags::AT_SYMLINK_NOFOLLOW;
                Ok(nix::unistd::fchownat(
                    &*self.root,
                    name,
                    Some(uid),
                    Some(gid),
                    flags,
                )?)
            }
            None => io::Result::Ok(()),
        };
        let mut changed = false;
        for area in Area::ALL {
            let name = area.name().as_bytes();
            let made = self.root.has(name).and_then(|has| {
                if !has && self.root.make_dir_if_missing(name, 0o700)? {
                    changed = true;
                    give(name)?;
                }
                Ok(())
            });
            made.doing("make", format_args!("{self}/{}", area.name()))?;
        }
        if changed || !formatted {
            let _owner = self.act_as_owner()?;
            locks::create_all(self)?;
            self.root.sync().doing("flush", self)?;
        }
        if !formatted {
            let text = format!("# This directory is an hbackup store.\nformat = {FORMAT}\n");
            let written = self.root.write_durably(FORMAT_FILE, text.as_bytes(), 0o600);
            written
                .and_then(|()| give(FORMAT_FILE))
                .doing("write", format_args!("{self}/store.toml"))?;
        }
        Ok(())
    }

    /// An area, which a store of the original's may lack.
    pub(crate) fn area(&self, area: Area) -> Result<Option<Arc<Dir>>> {
        match self.root.dir(area.name().as_bytes()) {
            Err(error) if is_errno(&error, Errno::NOENT) => Ok(None),
            dir => Ok(Some(
                dir.doing("open", format_args!("{self}/{}", area.name()))?
                    .into(),
            )),
        }
    }

    /// An area of a store that has been laid out.
    pub(crate) fn need(&self, area: Area) -> Result<Arc<Dir>> {
        let dir = self.root.dir(area.name().as_bytes());
        Ok(dir
            .doing("open", format_args!("{self}/{}", area.name()))?
            .into())
    }

    /// Fails unless this thread may write everywhere that a backup does.
    pub fn check_writable(&self) -> Result<()> {
        let check = |name: &str| {
            let allowed =
                rustix::fs::accessat(&*self.root, name, Access::WRITE_OK, AtFlags::EACCESS);
            if_exists(allowed.map_err(Into::into)).doing("write to", format_args!("{self}/{name}"))
        };
        let mut complete = self.has_format()?;
        for area in Area::ALL {
            complete &= check(area.name())?.is_some();
        }
        if !complete {
            check(".")?;
        }
        Ok(())
    }

    /// The device and inode of its directory.
    pub fn identity(&self) -> Result<(u64, u64)> {
        Ok(inode::identity(
            &inode::stat(&*self.root).doing("examine", self)?,
        ))
    }

    /// Whose the store is, if this process is root's and the store is not. The original's stores
    /// often sit in a directory of root's, so there `hashed_file/` decides.
    fn owner(&self) -> Result<Option<(Uid, Gid)>> {
        if !Uid::effective().is_root() {
            return Ok(None);
        }
        let stat = |name: &str| if_exists(self.root.stat(name.as_bytes())).doing("examine", self);
        let mut stats = [stat(".")?, stat(Area::Objects.name())?]
            .into_iter()
            .flatten();
        let owned = stats.find(|stat| stat.st_uid != 0);
        Ok(owned.map(|stat| (Uid::from_raw(stat.st_uid), Gid::from_raw(stat.st_gid))))
    }

    /// While the result lives, this thread and those that it starts touch files as the store's
    /// owner. So root leaves nothing behind that the owner cannot use, and cannot be led by the
    /// owner to files that the owner may not touch.
    pub fn act_as_owner(&self) -> Result<Ownership> {
        let before = self
            .owner()?
            .map(|(uid, gid)| (setfsgid(gid), setfsuid(uid)));
        Ok(Ownership {
            before,
            thread: std::marker::PhantomData,
        })
    }
}

impl std::fmt::Display for PlainStore {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        Text::path(&self.path).fmt(f)
    }
}

#[must_use]
pub struct Ownership {
    before: Option<(Gid, Uid)>,
    /// The identity belongs to one thread.
    thread: std::marker::PhantomData<*const ()>,
}

impl Drop for Ownership {
    fn drop(&mut self) {
        if let Some((gid, uid)) = self.before {
            setfsuid(uid);
            setfsgid(gid);
        }
    }
}
