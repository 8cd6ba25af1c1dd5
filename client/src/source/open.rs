//! Opens an entry that is to be read, and judges the read afterwards. The type comes from the open
//! handle, since anything may have taken an entry's place since the scan.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::time::SystemTime;

use hbackup_os_core::descriptors::is_exhaustion;
use hbackup_os_core::filesystem::FileSystem;
use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{
    Anchor, Cursor, Errno, FileType, Stat, digest, if_exists, inode, is_errno, mappings,
};
use hbackup_proto_core::chunk::Chunk;
use hbackup_proto_core::{Content, Entry, Kind, Meta, RelPath, limits, show};

use super::{attributes, boundary, stamp};
use crate::cache::{ListingItem, Stamp};

/// How often a file that is being rewritten is read before it is given up.
pub(crate) const ATTEMPTS: usize = 3;
pub(crate) const KEPT_CHANGING: &str = "it kept changing while it was read";

/// Linux's limit on a path in one system call.
const PATH_MAX: usize = 4096;

/// A regular file, open, as it was at that moment.
pub(crate) struct SourceFile {
    pub(crate) path: RelPath,
    pub(crate) stat: Stat,
    meta: Meta,
    pub(super) stamp: Stamp,
    sparse: bool,
    /// Its content is made as it is read, and its size means nothing.
    is_generated: bool,
}

pub(crate) enum OpenedEntry {
    File(SourceFile, File),
    /// Anything else, or why it cannot be read.
    Other(ListingItem),
    Vanished,
}

pub(crate) enum ReadCheck {
    Consistent(Box<ListingItem>),
    Rewritten,
}

/// What `path` leads to at this moment. A cursor's handles follow a directory that is moved, and
/// this does not.
pub(super) fn stat_afresh(source: &Anchor, path: &RelPath) -> io::Result<Option<Stat>> {
    if path.is_root() {
        return if_exists(source.parent.stat(&source.name));
    }
    let whole = [&source.name, &b"/"[..], path.as_bytes()].concat();
    if whole.len() < PATH_MAX {
        return if_exists(source.parent.stat(&whole));
    }
    if_exists(
        source
            .cursor()
            .locate(path)
            .and_then(|(dir, name)| dir.stat(name)),
    )
}

/// Whether `path` leads to the inode of `stat` at this moment.
fn leads_to(source: &Anchor, path: &RelPath, stat: &Stat) -> bool {
    let found = stat_afresh(source, path).ok().flatten();
    found.is_some_and(|found| inode::identity(&found) == inode::identity(stat))
}

fn checked(item: ListingItem) -> ListingItem {
    match item.entry.validate() {
        Ok(()) => item,
        Err(why) => ListingItem::unstamped(Entry::skipped(item.entry.path, why)),
    }
}

/// The entry of something that cannot be read. A process that has run out of descriptors or memory
/// could read nothing else either, so that stays an error.
pub(crate) fn skipped(path: &RelPath, error: io::Error) -> io::Result<ListingItem> {
    if is_exhaustion(&error) {
        return Err(error);
    }
    Ok(ListingItem::unstamped(Entry::skipped(
        path.clone(),
        show::cause(&error),
    )))
}

impl SourceFile {
    /// How much of it to read, unless it ends sooner.
    pub(crate) fn extent(&self) -> u64 {
        if self.is_generated {
            limits::FILE
        } else {
            inode::size(&self.stat)
        }
    }

    /// Judges a read that found `content`. If the file may have changed meanwhile, the read counts
    /// only if a second one finds the same bytes: then it is a true prefix of a file that grows.
    pub(crate) fn judge(
        self,
        source: &Anchor,
        file: &File,
        content: Content,
        chunks: Vec<Chunk>,
    ) -> io::Result<ReadCheck> {
        let now = inode::stat(file)?;
        let was_written = inode::size(&now) != inode::size(&self.stat)
            || inode::mtime(&now) != inode::mtime(&self.stat);
        let is_unchanged = !was_written && inode::ctime(&now) == inode::ctime(&self.stat);
        let is_stable = is_unchanged && self.stamp.is_trusted();
        if !is_stable && !self.is_generated {
            let was_cut = !is_unchanged && content.size < inode::size(&self.stat);
            if was_cut || digest::of_file(file, content.size)? != content {
                return Ok(ReadCheck::Rewritten);
            }
            // What was written to it under another name is nothing that this path has held.
            let may_be_written =
                was_written || (!self.stamp.is_trusted() && inode::links(&now) > 0);
            if may_be_written && !leads_to(source, &self.path, &now) {
                return Ok(ReadCheck::Rewritten);
            }
        }
        let stamp = if is_stable {
            self.stamp
        } else {
            self.stamp.untrusted()
        };
        let entry = Entry::new(
            self.path,
            Kind::File {
                content,
                sparse: self.sparse,
            },
            self.meta,
        );
        Ok(ReadCheck::Consistent(
            checked(ListingItem {
                entry,
                stamp: Some(stamp),
                chunks,
            })
            .into(),
        ))
    }
}

/// What an attempt to open an entry came to.
enum Attempt {
    Found(Box<OpenedEntry>, Stat),
    /// It is not of the type that was expected.
    OtherType,
}

pub(crate) struct EntryOpener {
    source: Anchor,
    cursor: Cursor,
    /// By device.
    file_systems: HashMap<u64, FileSystem>,
}

impl EntryOpener {
    pub(crate) fn new(source: &Anchor) -> EntryOpener {
        EntryOpener {
            source: source.clone(),
            cursor: source.cursor(),
            file_systems: HashMap::new(),
        }
    }

    /// Opens an entry that the scan found to be of this type. An error ends the backup.
    pub(crate) fn open(&mut self, path: &RelPath, scanned: FileType) -> io::Result<OpenedEntry> {
        match self.open_current(path, scanned) {
            Ok(examined) => Ok(examined),
            Err(error) => skipped(path, error).map(OpenedEntry::Other),
        }
    }

    fn open_current(&mut self, path: &RelPath, scanned: FileType) -> io::Result<OpenedEntry> {
        let mut expected = scanned;
        for attempt in 1..=2 * ATTEMPTS {
            // The cursor of every attempt but the first is new, so that was at the path just now.
            if let Some(Attempt::Found(examined, stat)) = if_exists(self.open_as(path, expected))?
                && (attempt >= ATTEMPTS || leads_to(&self.source, path, &stat))
            {
                return Ok(*examined);
            }
            self.cursor = self.source.cursor();
            let found = if_exists(
                self.cursor
                    .locate(path)
                    .and_then(|(dir, name)| dir.stat(name)),
            )?;
            let Some(found) = found else {
                return Ok(OpenedEntry::Vanished);
            };
            expected = inode::kind(&found);
            // What is in a directory that has taken a file's place is for the second look to find.
            if expected.is_dir() != scanned.is_dir() {
                return Ok(OpenedEntry::Vanished);
            }
        }
        Err(io::Error::other("it keeps changing its type"))
    }

    fn open_as(&mut self, path: &RelPath, expected: FileType) -> io::Result<Attempt> {
        let start = SystemTime::now();
        let (dir, name) = self.cursor.locate(path)?;
        let mut file = None;
        if matches!(expected, FileType::RegularFile | FileType::Directory) {
            match dir.file_without_atime(name) {
                Err(error) if is_errno(&error, Errno::LOOP) || is_errno(&error, Errno::NXIO) => {
                    return Ok(Attempt::OtherType);
                }
                opened => file = Some(opened?),
            }
        }
        let (stat, holder) = match &file {
            Some(file) => (inode::stat(file)?, Holder::Open(file.as_fd())),
            None => (dir.stat(name)?, Holder::Named(dir, name)),
        };
        if inode::kind(&stat) != expected {
            return Ok(Attempt::OtherType);
        }
        let meta = Meta {
            xattrs: attributes::read(holder)?,
            ..inode::meta(&stat)
        };
        let stamp = stamp::of(&stat, start);
        let major = rustix::fs::major(stat.st_rdev);
        let minor = rustix::fs::minor(stat.st_rdev);
        let kind = match (expected, file) {
            (FileType::RegularFile, Some(file)) => {
                let path = path.clone();
                let opened = SourceFile {
                    path,
                    stat,
                    meta,
                    stamp,
                    sparse: false,
                    is_generated: false,
                };
                let opened = self.prepare(opened, &file, start)?;
                return Ok(Attempt::Found(OpenedEntry::File(opened, file).into(), stat));
            }
            (FileType::Directory, _) => Kind::Dir,
            (FileType::Symlink, _) => match dir.read_link(name) {
                Err(error) if is_errno(&error, Errno::INVAL) => return Ok(Attempt::OtherType),
                target => Kind::Symlink { target: target? },
            },
            (FileType::Fifo, _) => Kind::Fifo,
            (FileType::CharacterDevice, _) => Kind::Char { major, minor },
            (FileType::BlockDevice, _) => Kind::Block { major, minor },
            _ => return Ok(Attempt::Found(OpenedEntry::Vanished.into(), stat)),
        };
        let entry = Entry::new(path.clone(), kind, meta);
        let item = checked(ListingItem {
            entry,
            stamp: Some(stamp),
            chunks: Vec::new(),
        });
        Ok(Attempt::Found(OpenedEntry::Other(item).into(), stat))
    }

    fn file_system_of(&mut self, file: &File, stat: &Stat) -> FileSystem {
        let (device, _) = inode::identity(stat);
        let look_up = || FileSystem::of(file).unwrap_or(FileSystem::Other);
        *self.file_systems.entry(device).or_insert_with(look_up)
    }

    /// Finds out how far a regular file's size and times can be believed.
    fn prepare(
        &mut self,
        mut opened: SourceFile,
        file: &File,
        now: SystemTime,
    ) -> io::Result<SourceFile> {
        let size = inode::size(&opened.stat);
        let file_system = self.file_system_of(file, &opened.stat);
        opened.is_generated = match file_system {
            // Outside such a source it is a mount point, which hides a file that is just as empty.
            FileSystem::Kernel => boundary::is_in_kernel(&self.source),
            _ if file_system.is_local() => false,
            _ => goes_on_past(file, size)?,
        };
        if opened.is_generated {
            opened.stamp = opened.stamp.untrusted();
            return Ok(opened);
        }
        if size > limits::FILE {
            return Err(io::Error::other("it exceeds 16 TiB"));
        }
        if size > 0 && !mappings::expose_later_writes(file, file_system) {
            opened.stamp = opened.stamp.untrusted();
        }
        if stamp::may_be_in_a_write(&opened.stat, now) {
            mappings::wait_for_running_write(file);
        }
        opened.sparse = inode::is_sparse(file, &opened.stat);
        Ok(opened)
    }
}

/// Whether a file has bytes beyond the size that it claims, and has not just grown.
fn goes_on_past(file: &File, size: u64) -> io::Result<bool> {
    let has_more = digest::read_at(file, &mut [0], size).is_ok_and(|read| read > 0);
    Ok(has_more && inode::size(&inode::stat(file)?) == size)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;
    use std::path::Path;

    use super::*;

    fn after(change: impl FnOnce(&File, &Path)) -> ReadCheck {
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
            .judge(&source, &file, Content::of(b"first"), Vec::new())
            .unwrap()
    }

    #[test]
    fn a_file_that_grows_gives_a_true_prefix_that_is_not_cached() {
        let verdict = after(|file, _| file.write_all_at(b" more", 5).unwrap());
        let ReadCheck::Consistent(item) = verdict else {
            panic!("it has only grown")
        };
        assert_eq!(item.entry.size(), 5);
        assert!(!item.is_trusted());
    }

    #[test]
    fn a_file_that_is_rewritten_or_cut_is_read_again() {
        let rewritten = after(|file, _| file.write_all_at(b"other and more", 0).unwrap());
        assert!(matches!(rewritten, ReadCheck::Rewritten));
        assert!(matches!(
            after(|file, _| file.set_len(2).unwrap()),
            ReadCheck::Rewritten
        ));
    }

    #[test]
    fn a_file_that_is_written_under_a_new_name_is_not_saved_under_the_old() {
        let verdict = after(|file, path| {
            std::fs::rename(path, path.with_extension("moved")).unwrap();
            file.write_all_at(b" more", 5).unwrap();
        });
        assert!(matches!(verdict, ReadCheck::Rewritten));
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
