//! `refused/` notes the names and symlink targets that the store's file system would not take.
//!
//! A symlink with such a target lives in the manifest alone. An entry with such a name is in the
//! tree under a stand-in, since a link in a tree is what keeps prune from a new backup's objects.
//! Each refusal is noted as an empty file, so that the gap in a tree is never taken for damage.

use std::io;

use hbackup_os_core::{Context, Dir, Errno, if_exists, is_errno};
use hbackup_proto_core::{Entry, Kind, Sha256};

use crate::Result;
use crate::disk::file_system::lacks_such_links;
use crate::disk::layout::{INNER_FILE, Layout, PRIVATE_DIR};

const REFUSED: &[u8] = b"refused";
/// A stand-in is this prefix, and some digits of the SHA-256 of the name that it stands for.
const STAND_IN_PREFIX: &str = ".hbackup-name-";
const STAND_IN_DIGITS: usize = 32;

/// Says whether `error` means that a name is too long, or not in the file system's character set.
pub(crate) fn refuses_name(error: &io::Error) -> bool {
    is_errno(error, Errno::NAMETOOLONG)
        || is_errno(error, Errno::ILSEQ)
        || is_errno(error, Errno::INVAL)
}

/// As `refuses_name`, for a symlink's target. A file system without symlinks refuses every target.
pub(super) fn refuses_target(error: &io::Error) -> bool {
    refuses_name(error) || lacks_such_links(error)
}

/// Returns what a tree has in place of a name that was refused.
pub(super) fn stand_in(name: &[u8]) -> Vec<u8> {
    let digest = Sha256::of(name).to_string();
    format!("{STAND_IN_PREFIX}{}", &digest[..STAND_IN_DIGITS]).into_bytes()
}

/// Something that a file system may refuse.
#[derive(Clone, Copy)]
pub(super) enum Refusable<'a> {
    /// One component of a path.
    Name(&'a [u8]),
    /// The target of a symlink.
    Target(&'a [u8]),
}

impl Refusable<'_> {
    /// Notes durably that this has been refused.
    pub(super) fn note_refusal(self, layout: &Layout) -> io::Result<()> {
        let refused = layout.root.ensure_dir(REFUSED, PRIVATE_DIR)?;
        refused.open_or_create(&self.file_name(), INNER_FILE)?;
        refused.sync()?;
        layout.root.sync()
    }

    /// Returns the name of its note in `refused/`.
    fn file_name(self) -> Vec<u8> {
        let text = match self {
            Refusable::Name(name) => format!("name-{}", Sha256::of(name)),
            Refusable::Target(target) => format!("target-{}", Sha256::of(target)),
        };
        text.into_bytes()
    }
}

/// What a store's file system has refused. If that was nothing when this was opened, asking it
/// costs nothing.
#[doc(hidden)]
pub struct Refusals {
    dir: Option<Dir>,
}

impl Refusals {
    pub(crate) fn open(layout: &Layout) -> Result<Refusals> {
        let dir = if_exists(layout.root.dir(REFUSED)).doing("open", "refused/")?;
        Ok(Refusals { dir })
    }

    /// Says whether a tree cannot show this entry at its path, because a name in that path or the
    /// entry's target has been refused.
    pub fn explain_gap(&self, entry: &Entry) -> io::Result<bool> {
        let Some(dir) = &self.dir else {
            return Ok(false);
        };
        for name in entry.path.components() {
            if dir.has(&Refusable::Name(name).file_name())? {
                return Ok(true);
            }
        }
        match &entry.kind {
            Kind::Symlink { target } => dir.has(&Refusable::Target(target).file_name()),
            _ => Ok(false),
        }
    }

    /// Says whether this name in a tree stands in for one that was refused.
    pub fn is_stand_in(&self, name: &[u8]) -> bool {
        self.dir.is_some() && name.starts_with(STAND_IN_PREFIX.as_bytes())
    }
}
