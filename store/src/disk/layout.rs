//! The top of a store: what makes a directory one, and the areas that are in it.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hbackup_os_core::{Anchor, Context, Dir, Errno, if_exists, inode, is_errno};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{RelPath, user_text};
use hbackup_repo::Error;

use super::litter::is_litter;
use crate::Result;

/// The format that this version reads and writes.
pub(super) const FORMAT: u32 = 1;
/// The file that states the format.
pub(super) const FORMAT_FILE: &[u8] = b"store.toml";
/// The most bytes that are read of the format file.
const LARGEST_FORMAT_FILE: u64 = 4096;

/// The mode of the directories at the top of a store. They are what keeps other users out.
pub(crate) const PRIVATE_DIR: u32 = 0o700;
/// The mode of the directories further down, which need no protection of their own.
pub(crate) const INNER_DIR: u32 = 0o755;
/// The mode of a file that only the store's owner may read.
pub(super) const PRIVATE_FILE: u32 = 0o600;
/// The mode of a file that the directory at the top protects.
pub(super) const INNER_FILE: u32 = 0o644;

/// One of the directories at the top that every store gets before it is written to.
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
    pub(super) const ALL: [Area; 9] = [
        Area::Objects,
        Area::Data,
        Area::Backups,
        Area::Trees,
        Area::Manifests,
        Area::Collisions,
        Area::Damaged,
        Area::Staging,
        Area::Locks,
    ];

    pub(super) fn name(self) -> &'static str {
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

    /// Returns the path, from the top of the store, that `names` lead to inside this area. They
    /// should come from a directory's listing, since one that is no valid name is left out.
    pub(super) fn path<'a>(self, names: impl IntoIterator<Item = &'a [u8]>) -> RelPath {
        let mut path = RelPath::new(self.name()).unwrap_or_default();
        for name in names {
            if let Ok(child) = path.child(name) {
                path = child;
            }
        }
        path
    }
}

/// What the listing of an area has found.
pub(crate) struct AreaListing<T> {
    /// The names of what belongs there.
    pub(crate) names: Vec<T>,
    /// The paths of all the rest, from the top of the store.
    pub(crate) strays: Vec<RelPath>,
}

impl<T> AreaListing<T> {
    pub(super) fn empty() -> AreaListing<T> {
        AreaListing {
            names: Vec::new(),
            strays: Vec::new(),
        }
    }
}

/// A store's open directory, through which all its parts are reached. It is displayed as its path.
///
/// It keeps no area open, since another process may add the areas at any moment.
#[derive(Clone)]
pub(crate) struct Layout {
    path: Arc<PathBuf>,
    pub(crate) root: Arc<Dir>,
}

#[derive(serde::Deserialize)]
struct FormatFile {
    format: u32,
}

impl Layout {
    /// Opens a store of this program's or the original's, or a directory that is still empty.
    pub(crate) fn open(path: &Path) -> Result<Layout> {
        let layout = Layout::open_any_directory(path)?;
        if layout.is_new()? && !layout.is_blank()? {
            return Err(Error::NotAStore(layout.to_string()));
        }
        Ok(layout)
    }

    /// As `open`, but an empty directory is not taken for a store.
    pub(crate) fn open_existing(path: &Path) -> Result<Layout> {
        let layout = Layout::open_any_directory(path)?;
        if layout.is_new()? {
            return Err(Error::NotAStore(layout.to_string()));
        }
        Ok(layout)
    }

    /// Opens a directory, whatever it holds.
    pub(super) fn open_any_directory(path: &Path) -> Result<Layout> {
        let root = match Dir::open(path) {
            Err(error) if is_errno(&error, Errno::NOENT) => {
                return Err(Error::Missing(Text::path(path).to_string()));
            }
            opened => opened.doing("open the store", Text::path(path))?,
        };
        Ok(Layout {
            path: Arc::new(path.to_owned()),
            root: Arc::new(root),
        })
    }

    /// Says whether there is a `store.toml`. One that is garbled, or of a newer format, is an
    /// error.
    pub(crate) fn has_format(&self) -> Result<bool> {
        let bytes = if_exists(self.root.read(FORMAT_FILE, LARGEST_FORMAT_FILE));
        let Some(bytes) = bytes.doing("read", format_args!("{self}/store.toml"))? else {
            return Ok(false);
        };
        let text = user_text::decode(&bytes).unwrap_or_default();
        match toml::from_slice(&text) {
            Ok(FormatFile { format: FORMAT }) => Ok(true),
            Ok(FormatFile { format }) if format > FORMAT => {
                Err(Error::NewerFormat(self.to_string(), format))
            }
            _ => Err(Error::GarbledFormat(self.to_string())),
        }
    }

    /// Says whether this is only a directory as yet. The original's stores have no `store.toml`,
    /// and are known by their `hashed_file/`.
    pub(crate) fn is_new(&self) -> Result<bool> {
        Ok(!self.has_format()? && self.area(Area::Objects)?.is_none())
    }

    /// Says whether it holds nothing, or only litter and what an interrupted setup has left.
    fn is_blank(&self) -> Result<bool> {
        for listed in self.root.list().doing("list", self)? {
            let name = &*listed.name;
            if !is_litter(name) && !Dir::is_temporary_name(name) && !self.is_unused_area(name) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Says whether `name` is an area that is known to hold nothing but litter.
    fn is_unused_area(&self, name: &[u8]) -> bool {
        if !Area::ALL.iter().any(|area| area.name().as_bytes() == name) {
            return false;
        }
        let Ok(area) = self.root.dir(name) else {
            return false;
        };
        matches!(area.has_any(|inner| !is_litter(inner)), Ok(false))
    }

    /// Opens an area. It returns `None` if that is missing, as most are in the original's stores.
    pub(crate) fn area(&self, area: Area) -> Result<Option<Arc<Dir>>> {
        match self.root.dir(area.name().as_bytes()) {
            Err(error) if is_errno(&error, Errno::NOENT) => Ok(None),
            opened => {
                let dir = opened.doing("open", format_args!("{self}/{}", area.name()))?;
                Ok(Some(Arc::new(dir)))
            }
        }
    }

    /// Opens an area of a store that has been laid out, where a missing one is an error.
    pub(crate) fn required_area(&self, area: Area) -> Result<Arc<Dir>> {
        let opened = self.root.dir(area.name().as_bytes());
        let dir = opened.doing("open", format_args!("{self}/{}", area.name()))?;
        Ok(Arc::new(dir))
    }

    /// Returns `data/`, which holds the trees. It is opened only when it is used.
    pub(crate) fn data(&self) -> Anchor {
        Anchor::new(self.root.clone(), Area::Data.name().as_bytes())
    }

    /// Returns the device and inode of the store's directory.
    pub(crate) fn identity(&self) -> Result<(u64, u64)> {
        let stat = inode::stat(&*self.root).doing("examine", self)?;
        Ok(inode::identity(&stat))
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Text::path(&self.path).fmt(f)
    }
}
