//! Decides what DEST means, and refuses one in which a restore would destroy something unasked.

use std::ffi::OsStr;
use std::fs::FileType;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use hbackup_os_core::{Anchor, Context, Dir, SpoolError, flush, if_exists};
use hbackup_proto_core::Entry;
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Opened;

use super::listed::ListedBackup;
use crate::Error;
use crate::error::RestoreError;

/// A new file system has this already, so it does not count as content.
const LOST_AND_FOUND: &[u8] = b"lost+found";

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

impl Dest {
    /// Works out where `backup` goes if the user has given `operand` as DEST. It changes nothing.
    pub(super) fn choose(operand: &Path, backup: &ListedBackup) -> Result<Dest, RestoreError> {
        if !backup.top.is_dir() {
            return Dest::for_one_file(operand, &backup.top, backup.opened.tree.file_name());
        }
        if operand.exists() && !operand.is_dir() {
            return Err(RestoreError::NotADirectory(operand.to_owned()));
        }
        Ok(Dest {
            path: operand.to_owned(),
            kind: DestKind::Directory,
        })
    }

    /// A backup that is only `top` becomes DEST, or goes into it as `name` if DEST is a directory.
    fn for_one_file(operand: &Path, top: &Entry, name: &[u8]) -> Result<Dest, RestoreError> {
        let goes_inside = operand.is_dir() || operand.as_os_str().as_bytes().ends_with(b"/");
        let path = if goes_inside {
            operand.join(OsStr::from_bytes(name))
        } else {
            operand.to_owned()
        };
        // Disks are known by symlinks, as in /dev/mapper, so one that the user has named is
        // followed. One that merely lies in the directory is not.
        let found = if goes_inside {
            path.symlink_metadata()
        } else {
            path.metadata()
        };
        let Ok(found) = found.map(|metadata| metadata.file_type()) else {
            return Ok(Dest::name(path));
        };
        if found.is_fifo() || found.is_socket() || is_own_descriptor(&path) {
            return Err(RestoreError::Stream(path));
        }
        if !is_device(found) {
            return Ok(Dest::name(path));
        }

        // Writing into a device cannot be undone, so there must be no doubt that it is meant.
        if top.content().is_none() {
            return Err(RestoreError::NoContentForDevice {
                device: path,
                kind: top.kind.word(),
            });
        }
        if found.is_char_device() && path.is_symlink() {
            return Err(RestoreError::SymlinkToDevice(path));
        }
        if goes_inside {
            return Err(RestoreError::DeviceInsideDest(path));
        }
        Ok(Dest {
            path,
            kind: DestKind::Device,
        })
    }

    fn name(path: PathBuf) -> Dest {
        Dest {
            path,
            kind: DestKind::Name,
        }
    }

    /// Fails if a restore would replace anything, or mix its files with others.
    pub(super) fn require_vacant(&self) -> Result<(), Error> {
        let path = &self.path;
        let refusal = match self.kind {
            DestKind::Directory => {
                if is_vacant(path).doing("list", Text::path(path))? {
                    return Ok(());
                }
                RestoreError::NotEmpty(path.clone())
            }
            DestKind::Name => {
                if path.symlink_metadata().is_err() {
                    return Ok(());
                }
                RestoreError::Exists(path.clone())
            }
            DestKind::Device => RestoreError::DeviceWithoutOverwrite(path.clone()),
        };
        Err(refusal.into())
    }

    /// Whether this directory has a use of its own, as `/tmp` has, which the backup's owner and
    /// mode could break. That is so if it holds names that the backup's top lacks, unless it is the
    /// very directory that was backed up.
    pub(super) fn has_own_use(&self, backup: &ListedBackup) -> Result<bool, Error> {
        if self.kind != DestKind::Directory || self.is_source_of(&backup.opened) {
            return Ok(false);
        }
        let mut names = match if_exists(Dir::open(&self.path).and_then(|dir| dir.sorted_names())) {
            Ok(Some(names)) => names,
            Ok(None) => return Ok(false),
            Err(_) => return Ok(true),
        };
        // Both are in order, so each name is looked for after the one before.
        let mut entries = backup.listing.rewound();
        'names: while let Some(listed) = names.try_next().map_err(SpoolError::File)? {
            if *listed.name == *LOST_AND_FOUND || Dir::is_temporary_name(&listed.name) {
                continue;
            }
            for entry in entries.by_ref() {
                if *entry?.path.as_bytes() == *listed.name {
                    continue 'names;
                }
            }
            return Ok(true);
        }
        Ok(false)
    }

    fn is_source_of(&self, opened: &Opened) -> bool {
        let Some(record) = &opened.record else {
            return false;
        };
        let source = Path::new(OsStr::from_bytes(record.plain_source()));
        let Ok(real_source) = source.canonicalize() else {
            return false;
        };
        let Ok(real_dest) = self.path.canonicalize() else {
            return false;
        };
        source.is_absolute() && real_source == real_dest
    }

    /// Makes the directories that are missing, durably, and opens the place of the backup's top.
    pub(super) fn open(&self) -> Result<Anchor, Error> {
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

/// Whether the directory `path` is missing, or has nothing in it that counts.
fn is_vacant(path: &Path) -> io::Result<bool> {
    let Some(dir) = if_exists(Dir::open(path))? else {
        return Ok(true);
    };
    Ok(!dir.has_any(|name| name != LOST_AND_FOUND)?)
}

fn is_device(file_type: FileType) -> bool {
    file_type.is_block_device() || file_type.is_char_device()
}

/// Whether `path` is a name for a descriptor of this process, as `/dev/stdout` is.
fn is_own_descriptor(path: &Path) -> bool {
    let is_descriptor =
        |path: &Path| path.starts_with("/proc/self/fd") || path.starts_with("/dev/fd");
    is_descriptor(path) || path.read_link().is_ok_and(|target| is_descriptor(&target))
}
