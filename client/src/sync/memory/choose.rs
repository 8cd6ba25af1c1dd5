//! Chooses the file of the memory that a sync goes by.
//!
//! One store may have several addresses, and each has a file. So all are read, and the newest is
//! taken of those that fit. A file fits if the store's history goes on from the state that it
//! remembers, and if the folder is still the directory that it remembers.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use hbackup_os_core::is_exhaustion;
use hbackup_os_core::{Context, inode, mount_table};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Mtime, Record};

use super::file::{MemoryFile, MemoryHeader, MemoryReadError, RememberedDisks, UNFINISHED};
use super::{FolderNow, FormerDirectory, MemoryHome};
use crate::Result;
use crate::sync::disks::DiskMatch;

/// The result of looking through a memory's files.
pub(super) struct MemoryChoice {
    pub(super) file: Option<MemoryFile>,
    pub(super) former_directory: Option<FormerDirectory>,
    /// Why there is no file, where one should have fitted.
    pub(super) doubt: Option<MemoryDoubt>,
}

/// Why the last sync does not count.
#[derive(Debug, thiserror::Error)]
pub(super) enum MemoryDoubt {
    #[error("its memory cannot be read ({0})")]
    Unreadable(MemoryReadError),
    #[error("the store no longer has it")]
    NotInStore,
    #[error("it was of another directory at this path")]
    AnotherDirectory,
    /// Only the inode number speaks against the directory.
    #[error(
        "it was of another directory at this path (where inode numbers shift, give --ignore-inode)"
    )]
    AnotherInode,
}

/// Which address of a store a file was written for.
#[derive(Clone, Copy, PartialEq)]
enum WrittenFor {
    ThisRemote,
    /// It may be another store altogether, so it is no surprise if the file does not fit.
    AnotherRemote,
}

/// How new a file is: first by the state that it remembers, and then by when it was written.
#[derive(PartialEq, PartialOrd)]
struct MemoryRecency {
    sequence: u64,
    written: Option<Mtime>,
}

/// A file that fits.
struct FittingFile {
    file: MemoryFile,
    recency: MemoryRecency,
    /// With `--ignore-inode`, a file fits even if the directory seems to be another.
    former_directory: Option<FormerDirectory>,
}

/// What the files that have been read so far amount to.
struct MemorySearch<'a> {
    home: &'a MemoryHome,
    folder: &'a FolderNow,
    history: &'a [Record],
    newest: Option<FittingFile>,
    /// What the files say, taken together, that would fit if they were not of another directory.
    rejected_directory: Option<FormerDirectory>,
    doubt: Option<MemoryDoubt>,
}

/// Reads every file in `home`. One that is damaged is passed over, and is no error.
pub(super) fn newest_that_fits(
    home: &MemoryHome,
    folder: &FolderNow,
    history: &[Record],
) -> Result<MemoryChoice> {
    let mut search = MemorySearch {
        home,
        folder,
        history,
        newest: None,
        rejected_directory: None,
        doubt: None,
    };
    for listed in home.dir.list().doing("list", Text::path(&home.path))? {
        if *listed.name != *UNFINISHED {
            search.read(&listed.name)?;
        }
    }
    match search.newest {
        Some(newest) => Ok(MemoryChoice {
            file: Some(newest.file),
            former_directory: newest.former_directory,
            doubt: None,
        }),
        None => Ok(MemoryChoice {
            file: None,
            former_directory: search.rejected_directory,
            doubt: search.doubt,
        }),
    }
}

impl MemorySearch<'_> {
    fn read(&mut self, name: &[u8]) -> Result<()> {
        let written_for = if name == self.home.own_file {
            WrittenFor::ThisRemote
        } else {
            WrittenFor::AnotherRemote
        };
        let doubt = match MemoryFile::read(&self.home.dir, name) {
            Ok(file) if is_continued(&file.header, self.history, written_for) => {
                self.consider(file, name);
                return Ok(());
            }
            Ok(_) => MemoryDoubt::NotInStore,
            // That says nothing about the file, which must not be dropped for it.
            Err(MemoryReadError::Io(error)) if is_exhaustion(&error) => {
                let shown = Text::path(&self.home.path);
                return Err(hbackup_os_core::Error::new("read", shown, error).into());
            }
            Err(error) => MemoryDoubt::Unreadable(error),
        };
        if written_for == WrittenFor::ThisRemote {
            self.doubt = Some(doubt);
        }
        Ok(())
    }

    /// Takes a file that fits the store, and sees whether it fits the folder.
    fn consider(&mut self, file: MemoryFile, name: &[u8]) {
        let folder = self.folder;
        let disk = folder.disk_match(file.disks.serial);
        let mut former_directory = None;
        if disk == DiskMatch::Different || file.header.folder != folder.identity {
            let former = FormerDirectory {
                has_forgotten_files: false,
                was_mount_point: file.disks.mounts.iter().any(|mount| mount.path.is_root()),
                lost_mount_above: lost_mount_above(folder, &file.disks),
            };
            if disk == DiskMatch::Different || !folder.ignore_inode {
                self.reject(&file, former, disk);
                return;
            }
            former_directory = Some(former);
        }

        let stat = self.home.dir.stat(name).ok();
        let recency = MemoryRecency {
            sequence: file.header.sequence,
            written: stat.map(|stat| inode::mtime(&stat)),
        };
        let newest = self.newest.as_ref();
        if newest.is_none_or(|newest| newest.recency < recency) {
            self.newest = Some(FittingFile {
                file,
                recency,
                former_directory,
            });
        }
    }

    /// Passes over a file that is of the `former` directory, and not of the folder.
    fn reject(&mut self, file: &MemoryFile, former: FormerDirectory, disk: DiskMatch) {
        // The hint about shifting inode numbers is only given if nothing else could tell the two
        // directories apart.
        let may_have_shifted = disk != DiskMatch::Different
            && former.lost_mount_above.is_none()
            && self.folder.identity.born.is_none();
        self.doubt = Some(if may_have_shifted {
            MemoryDoubt::AnotherInode
        } else {
            MemoryDoubt::AnotherDirectory
        });

        let rejected = self.rejected_directory.get_or_insert_default();
        // The first entry is the directory itself.
        rejected.has_forgotten_files |= file.agreed.rewound().nth(1).is_some();
        rejected.was_mount_point |= former.was_mount_point;
        if former.lost_mount_above.is_some() {
            rejected.lost_mount_above = former.lost_mount_above;
        }
    }
}

/// Whether `history` goes on from the state that `header` remembers. If that state has been
/// forgotten, or the store rolled back or swapped, all that the newest state lacks would wrongly
/// look deleted.
fn is_continued(header: &MemoryHeader, history: &[Record], written_for: WrittenFor) -> bool {
    if let Some(position) = history.iter().position(|record| record.id == header.id) {
        // Where the numbers start again, another history begins, which never saw this state.
        return history[position..]
            .is_sorted_by(|earlier, later| earlier.sequence < later.sequence);
    }
    // If another record has its number, the store has gone on without it.
    let has_its_number = |record: &Record| record.sequence == header.sequence;
    if history.iter().any(has_its_number) {
        return false;
    }
    // A state that is gone counts as pruned only if its author has made a later one. Prune keeps
    // each folder's last state, and an author that misses its own state merges all that it has.
    let is_later_state_of_author = |record: &Record| {
        record.sequence > header.sequence
            && !record.is_saved_by_sync()
            && record.folder() == header.author
    };
    written_for == WrittenFor::ThisRemote && history.iter().any(is_later_state_of_author)
}

/// The mount point that was above the folder, if it has no disk now.
fn lost_mount_above(folder: &FolderNow, disks: &RememberedDisks) -> Option<PathBuf> {
    let point = PathBuf::from(OsString::from_vec(disks.point_above.clone()?));
    if mount_table::has_lost_disk_above(&folder.canonical, &point) {
        Some(point)
    } else {
        None
    }
}
