//! Opens an entry that is to be read. Anything may have taken its place since the scan, so its type
//! and its metadata come from the open handle, and its path is checked afterwards.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::time::SystemTime;

use hbackup_os_core::filesystem::FileSystem;
use hbackup_os_core::lineage::{FileSystemId, Lineage};
use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Anchor, Cursor, Errno, FileType, Stat, if_exists, inode, is_errno};
use hbackup_proto_core::{Entry, Kind, Meta, RelPath};

use super::attributes;
use super::file::SourceFile;
use super::lookup::{leads_to, stat_through};
use super::skip::{UnfitEntry, skip_if_invalid, skip_unreadable};
use crate::cache::{ListingItem, Stamp};

/// How often an entry is opened at most, while it keeps being replaced.
const MOST_ATTEMPTS: usize = 6;
/// From this attempt on, what was opened is taken even if it has left its path again. Every attempt
/// but the first has a new cursor, so it was at that path just now.
const FIRST_UNCHECKED_ATTEMPT: usize = 3;

/// What was found at a path.
pub(crate) enum OpenedEntry {
    /// A regular file, whose content has yet to be read.
    File(SourceFile, File),
    /// The finished item of anything else, or of something that is skipped.
    Other(ListingItem),
    Vanished,
}

/// What an attempt to open an entry came to.
enum OpenAttempt {
    Found(Box<OpenedEntry>, Stat),
    /// It is not of the type that was expected.
    OtherType,
}

/// Opens the entries of one source. It is fastest if they come in the order of a listing.
pub(crate) struct EntryOpener {
    source: Anchor,
    cursor: Cursor,
    file_system_by_device: HashMap<u64, (FileSystem, Option<FileSystemId>)>,
}

impl EntryOpener {
    pub(crate) fn new(source: &Anchor) -> EntryOpener {
        EntryOpener {
            source: source.clone(),
            cursor: source.cursor(),
            file_system_by_device: HashMap::new(),
        }
    }

    /// Opens an entry that the scan found to be of this type. One that cannot be opened comes back
    /// as skipped. An error is a fault of this process, and ends the backup.
    pub(crate) fn open(&mut self, path: &RelPath, scanned: FileType) -> io::Result<OpenedEntry> {
        match self.open_with_retries(path, scanned) {
            Ok(opened) => Ok(opened),
            Err(error) => Ok(OpenedEntry::Other(skip_unreadable(path, error)?)),
        }
    }

    fn open_with_retries(&mut self, path: &RelPath, scanned: FileType) -> io::Result<OpenedEntry> {
        let mut expected = scanned;
        for attempt in 1..=MOST_ATTEMPTS {
            if let Some(OpenAttempt::Found(opened, stat)) = if_exists(self.open_as(path, expected))?
                && (attempt >= FIRST_UNCHECKED_ATTEMPT || leads_to(&self.source, path, &stat))
            {
                return Ok(*opened);
            }
            // The entry has been replaced, or the cursor has followed a directory that was moved.
            self.cursor = self.source.cursor();
            let Some(found) = if_exists(stat_through(&mut self.cursor, path))? else {
                return Ok(OpenedEntry::Vanished);
            };
            expected = inode::kind(&found);
            // What is in a directory that has taken a file's place is for the second look to find.
            if expected.is_dir() != scanned.is_dir() {
                return Ok(OpenedEntry::Vanished);
            }
        }
        Err(UnfitEntry::KeepsChangingType.into())
    }

    /// Opens an entry and reads its metadata, if it is of the expected type.
    fn open_as(&mut self, path: &RelPath, expected: FileType) -> io::Result<OpenAttempt> {
        let start = SystemTime::now();
        let (dir, name) = self.cursor.locate(path)?;

        // Only files and directories are opened. To open a device or a FIFO would disturb it.
        let mut handle = None;
        if matches!(expected, FileType::RegularFile | FileType::Directory) {
            match dir.file_without_atime(name) {
                Err(error) if is_of_other_type(&error) => return Ok(OpenAttempt::OtherType),
                file => handle = Some(file?),
            }
        }
        let (stat, holder) = match &handle {
            Some(file) => (inode::stat(file)?, Holder::Open(file.as_fd())),
            None => (dir.stat(name)?, Holder::Named(dir, name)),
        };
        if inode::kind(&stat) != expected {
            return Ok(OpenAttempt::OtherType);
        }
        let meta = Meta {
            xattrs: attributes::read(holder)?,
            ..inode::meta(&stat)
        };
        let stamp = Stamp::to_keep(&stat, start);
        let found = |entry| Ok(OpenAttempt::Found(Box::new(entry), stat));

        if expected.is_file()
            && let Some(file) = handle
        {
            let (file_system, id) = self.file_system_of(&file, &stat);
            let mut source_file = SourceFile::new(path.clone(), stat, meta, stamp, id);
            source_file.prepare(&self.source, &file, file_system, start)?;
            return found(OpenedEntry::File(source_file, file));
        }

        let major = rustix::fs::major(stat.st_rdev);
        let minor = rustix::fs::minor(stat.st_rdev);
        let kind = match expected {
            FileType::Directory => Kind::Dir,
            FileType::Symlink => match dir.read_link(name) {
                Err(error) if is_errno(&error, Errno::INVAL) => return Ok(OpenAttempt::OtherType),
                target => Kind::Symlink { target: target? },
            },
            FileType::Fifo => Kind::Fifo,
            FileType::CharacterDevice => Kind::Char { major, minor },
            FileType::BlockDevice => Kind::Block { major, minor },
            // A socket has taken the entry's place, and sockets are not backed up.
            _ => return found(OpenedEntry::Vanished),
        };
        found(OpenedEntry::Other(skip_if_invalid(ListingItem {
            entry: Entry::new(path.clone(), kind, meta),
            stamp: Some(stamp),
            read_from: None,
            chunks: Vec::new(),
        })))
    }

    fn file_system_of(&mut self, file: &File, stat: &Stat) -> (FileSystem, Option<FileSystemId>) {
        let device = inode::device(stat);
        *self.file_system_by_device.entry(device).or_insert_with(|| {
            let kind = FileSystem::of(file).unwrap_or(FileSystem::Other);
            let id = Lineage::of(file).ok().map(|lineage| lineage.id);
            (kind, id)
        })
    }
}

/// Whether `open` has failed because it met a symlink or a socket.
fn is_of_other_type(error: &io::Error) -> bool {
    is_errno(error, Errno::LOOP) || is_errno(error, Errno::NXIO)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;
    use std::path::Path;

    use hbackup_proto_core::Content;

    use super::*;
    use crate::source::file::ReadCheck;

    /// Checks the read of a file that `change` got at after it was opened.
    fn check_after(change: impl FnOnce(&File, &Path)) -> ReadCheck {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("f");
        std::fs::write(&path, "first").unwrap();
        let source = Anchor::at(&path).unwrap();
        let opened = EntryOpener::new(&source).open(&RelPath::root(), FileType::RegularFile);
        let Ok(OpenedEntry::File(opened, file)) = opened else {
            panic!("it is a file")
        };
        change(&File::options().write(true).open(&path).unwrap(), &path);
        opened
            .check_read(&source, &file, Content::of(b"first"), Vec::new())
            .unwrap()
    }

    #[test]
    fn a_file_that_grows_gives_a_true_prefix_that_is_not_cached() {
        let grown = check_after(|file, _| file.write_all_at(b" more", 5).unwrap());
        let ReadCheck::Consistent(item) = grown else {
            panic!("it has only grown")
        };
        assert_eq!(item.entry.size(), 5);
        assert!(!item.has_trusted_stamp());
    }

    #[test]
    fn a_file_that_is_rewritten_or_cut_is_read_again() {
        let rewritten = check_after(|file, _| file.write_all_at(b"other and more", 0).unwrap());
        assert!(matches!(rewritten, ReadCheck::Rewritten));
        let cut = check_after(|file, _| file.set_len(2).unwrap());
        assert!(matches!(cut, ReadCheck::Rewritten));
    }

    #[test]
    fn a_file_that_is_written_under_a_new_name_is_not_saved_under_the_old() {
        let moved = check_after(|file, path| {
            std::fs::rename(path, path.with_extension("moved")).unwrap();
            file.write_all_at(b" more", 5).unwrap();
        });
        assert!(matches!(moved, ReadCheck::Rewritten));
    }

    #[test]
    fn a_directory_that_has_moved_is_not_followed() {
        let dir = tempfile::tempdir().unwrap();
        std::fs::create_dir(dir.path().join("d")).unwrap();
        std::fs::write(dir.path().join("d/a"), "a").unwrap();
        std::fs::write(dir.path().join("d/b"), "b").unwrap();
        let mut opener = EntryOpener::new(&Anchor::at(dir.path()).unwrap());
        let mut open = |path| opener.open(&RelPath::new(path).unwrap(), FileType::RegularFile);
        assert!(matches!(open("d/a"), Ok(OpenedEntry::File(..))));
        std::fs::rename(dir.path().join("d"), dir.path().join("e")).unwrap();
        assert!(matches!(open("d/b"), Ok(OpenedEntry::Vanished)));
    }
}
