//! `refused/`: the names and symlink targets that the store's file system would not take.
//!
//! A symlink with such a target lives in the manifest alone. An entry with such a name is in the tree
//! under a stand-in, since a link in a tree is what keeps prune from a new backup's objects. Each
//! refusal is noted as an empty file, so that the gap in a tree is never taken for damage.

use std::io;
use std::sync::Arc;

use hbackup_os_core::{Context, Dir, Errno, if_exists, is_errno};
use hbackup_proto_core::{Entry, Kind, Sha256};

use crate::{PlainStore, Result};

const REFUSED: &[u8] = b"refused";
const STAND_IN: &str = ".hbackup-name-";

/// Something that a file system may refuse.
#[derive(Clone, Copy)]
pub(crate) enum Spelling<'a> {
    /// One component of a path.
    Name(&'a [u8]),
    Target(&'a [u8]),
}

impl Spelling<'_> {
    fn file_name(self) -> Vec<u8> {
        let text = match self {
            Spelling::Name(name) => format!("name-{}", Sha256::of(name)),
            Spelling::Target(target) => format!("target-{}", Sha256::of(target)),
        };
        text.into_bytes()
    }

    /// Whether `error` says that it is too long, or not in the file system's character set; or that
    /// the file system has no symlinks at all.
    pub(crate) fn is_refused_by(self, error: &io::Error) -> bool {
        let is_one_of = |errnos: [Errno; 3]| errnos.iter().any(|&errno| is_errno(error, errno));
        is_one_of([Errno::NAMETOOLONG, Errno::ILSEQ, Errno::INVAL])
            || (matches!(self, Spelling::Target(_))
                && is_one_of([Errno::PERM, Errno::NOTSUP, Errno::NOSYS]))
    }
}

/// What a tree has in place of a name that was refused.
pub(crate) fn stand_in(name: &[u8]) -> Vec<u8> {
    format!("{STAND_IN}{}", &Sha256::of(name).to_string()[..32]).into_bytes()
}

/// The refusals, for reading.
#[doc(hidden)]
pub struct Refusals(Option<Arc<Dir>>);

impl PlainStore {
    /// The refusals so far. If there are none, asking costs nothing.
    #[doc(hidden)]
    pub fn refusals(&self) -> Result<Refusals> {
        let dir = if_exists(self.root.dir(REFUSED)).doing("open", "refused/")?;
        Ok(Refusals(dir.map(Arc::new)))
    }

    /// Notes a refusal durably.
    pub(crate) fn note_refusal(&self, spelling: Spelling<'_>) -> io::Result<()> {
        let refused = self.root.ensure_dir(REFUSED, 0o700)?;
        refused.open_or_create(&spelling.file_name(), 0o644)?;
        refused.sync()?;
        self.root.sync()
    }
}

impl Refusals {
    /// Whether a tree cannot show this entry at its path.
    pub fn cover(&self, entry: &Entry) -> io::Result<bool> {
        let Some(refused) = &self.0 else {
            return Ok(false);
        };
        let mut spellings: Vec<Spelling<'_>> =
            entry.path.components().map(Spelling::Name).collect();
        if let Kind::Symlink { target } = &entry.kind {
            spellings.push(Spelling::Target(target));
        }
        for spelling in spellings {
            if refused.has(&spelling.file_name())? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether this name in a tree stands in for one that was refused.
    pub fn is_stand_in(&self, name: &[u8]) -> bool {
        self.0.is_some() && name.starts_with(STAND_IN.as_bytes())
    }
}
