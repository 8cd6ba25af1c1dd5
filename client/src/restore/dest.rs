//! Decides what DEST means, and refuses one that would lose something unasked.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use hbackup_os_core::{Anchor, Context, Dir, SpoolReader, flush, if_exists};
use hbackup_proto_core::Entry;
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Opened;

use crate::error::spooled;
use crate::{Error, Result};

/// Where the backup's top goes.
pub(super) struct Dest {
    pub(super) path: PathBuf,
    pub(super) kind: DestKind,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum DestKind {
    /// A directory, whose contents become those of the backup's top.
    Directory,
    /// A name for a backup that is one file or symlink.
    Name,
    /// A device, into which a backup of one file is written.
    Device,
}

/// The names in the directory `path` that somebody has put there, sorted.
fn names_in(path: &Path) -> std::io::Result<Vec<Box<[u8]>>> {
    let Some(dir) = if_exists(Dir::open(path))? else {
        return Ok(Vec::new());
    };
    let names = dir.list()?.into_iter().map(|listed| listed.name);
    Ok(names.filter(|name| **name != *b"lost+found").collect())
}

fn is_device(file_type: std::fs::FileType) -> bool {
    file_type.is_block_device() || file_type.is_char_device()
}

/// Whether `path` is a name for a descriptor of this process, as `/dev/stdout` is.
fn is_own_stream(path: &Path) -> bool {
    let leads_there =
        |path: &Path| path.starts_with("/proc/self/fd") || path.starts_with("/dev/fd");
    leads_there(path) || path.read_link().is_ok_and(|target| leads_there(&target))
}

impl Dest {
    /// For a backup whose top is a directory.
    pub(super) fn directory(typed: &Path) -> Result<Dest> {
        if typed.exists() && !typed.is_dir() {
            return Err(Error::Failed(format!(
                "{} is not a directory",
                Text::path(typed)
            )));
        }
        Ok(Dest {
            path: typed.to_owned(),
            kind: DestKind::Directory,
        })
    }

    /// For a backup that is only `top`, and goes by `name`.
    pub(super) fn single(typed: &Path, top: &Entry, name: &[u8]) -> Result<Dest> {
        let goes_inside = typed.is_dir() || typed.as_os_str().as_bytes().ends_with(b"/");
        let path = if goes_inside {
            typed.join(OsStr::from_bytes(name))
        } else {
            typed.to_owned()
        };
        // Disks are known by symlinks, as in /dev/mapper. One that the user has not typed is not
        // followed.
        let found = if goes_inside {
            path.symlink_metadata()
        } else {
            path.metadata()
        };
        let shown = Text::path(&path);
        let refusal = match found.map(|found| found.file_type()) {
            Ok(found) if found.is_fifo() || found.is_socket() || is_own_stream(&path) => {
                format!("{shown} is a stream; `hbackup cat` writes a file to one")
            }
            Ok(found) if !is_device(found) => {
                return Ok(Dest {
                    path,
                    kind: DestKind::Name,
                });
            }
            Err(_) => {
                return Ok(Dest {
                    path,
                    kind: DestKind::Name,
                });
            }
            Ok(_) if top.content().is_none() => {
                format!(
                    "{shown} is a device, and the backup is a {}",
                    top.kind.word()
                )
            }
            Ok(found) if found.is_char_device() && path.is_symlink() => {
                format!("{shown} is a symlink to a device; remove it, or give the device as DEST")
            }
            Ok(_) if goes_inside => {
                format!("{shown} is a device; give it as DEST to write into it")
            }
            Ok(_) => {
                return Ok(Dest {
                    path,
                    kind: DestKind::Device,
                });
            }
        };
        Err(Error::Failed(refusal))
    }

    /// Fails if a restore would replace anything, or mix with it.
    pub(super) fn require_vacant(&self) -> Result<()> {
        let shown = Text::path(&self.path);
        let refusal = match self.kind {
            DestKind::Directory if !names_in(&self.path).doing("list", &shown)?.is_empty() => {
                "is not empty; add --overwrite to restore over it"
            }
            DestKind::Name if self.path.symlink_metadata().is_ok() => {
                "exists; add --overwrite to restore over it"
            }
            DestKind::Device => "is a device; add --overwrite to write over what it holds",
            DestKind::Directory | DestKind::Name => return Ok(()),
        };
        Err(Error::Failed(format!("{shown} {refusal}")))
    }

    /// Whether this directory has a use of its own, which the backup's owner and mode could break:
    /// it holds names that the top of `listing` lacks, and is not where the backup came from.
    pub(super) fn has_own_use(
        &self,
        listing: &SpoolReader<Entry>,
        opened: &Opened,
    ) -> Result<bool> {
        if self.kind != DestKind::Directory || self.is_source_of(opened) {
            return Ok(false);
        }
        let Ok(mut others) = names_in(&self.path) else {
            return Ok(true);
        };
        others.retain(|name| !Dir::is_temporary_name(name));
        // Both are sorted, so each name of the backup's can only match the last that is left.
        others.reverse();
        let mut entries = spooled(listing.rewound());
        while !others.is_empty()
            && let Some(entry) = entries.next()
        {
            let path = entry?.path;
            others.pop_if(|name| **name == *path.as_bytes());
        }
        Ok(!others.is_empty())
    }

    fn is_source_of(&self, opened: &Opened) -> bool {
        let Some(record) = &opened.record else {
            return false;
        };
        let source = Path::new(OsStr::from_bytes(record.plain_source()));
        match (source.canonicalize(), self.path.canonicalize()) {
            (Ok(found), Ok(dest)) => source.is_absolute() && found == dest,
            _ => false,
        }
    }

    /// Makes the directories that are missing, durably, and opens the place of the top.
    pub(super) fn open(&self) -> Result<Anchor> {
        let dir = match self.kind {
            DestKind::Directory => &self.path,
            DestKind::Name | DestKind::Device => self.path.parent().unwrap_or(Path::new("")),
        };
        if !dir.as_os_str().is_empty() && !dir.is_dir() {
            std::fs::create_dir_all(dir).doing("make the directory", Text::path(dir))?;
            flush::way_to(dir).doing("flush", Text::path(dir))?;
        }
        // DEST is the user's own path, so it may be a symlink to a directory.
        let anchor = match self.kind {
            DestKind::Directory => Dir::open_to_pass(dir).map(|dir| Anchor::of(dir.into())),
            DestKind::Name | DestKind::Device => Anchor::at(&self.path),
        };
        Ok(anchor.doing("open", Text::path(&self.path))?)
    }
}
