//! Reads what the cache cannot vouch for. The type comes from the open handle, since anything may
//! have taken an entry's place since the scan.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, SystemTime};

use hbackup_os::digest::{self, Digester, Input};
use hbackup_os::xattr::Holder;
use hbackup_os::{Anchor, Cursor, Dir, Errno, FileType, Stat, absent, is_errno, node};
use hbackup_proto::{Content, Entry, Kind, Meta, Mtime, RelPath, chunk, limits, show};

use crate::cache::{Item, Stamp};

/// How often a file that is being rewritten is read before it is given up.
pub(crate) const ATTEMPTS: usize = 3;
pub(crate) const KEPT_CHANGING: &str = "it kept changing while it was read";

/// A regular file, open, as it was at that moment.
pub(crate) struct Opened {
    pub(crate) path: RelPath,
    pub(crate) stat: Stat,
    meta: Meta,
    stamp: Option<Stamp>,
    sparse: bool,
}

pub(crate) enum Examined {
    File(Opened, File),
    /// Anything else, or why it cannot be read.
    Other(Item),
    Vanished,
}

pub(crate) enum Verdict {
    Consistent(Box<Item>),
    Rewritten,
}

/// A change within the same tick of the file system's clock would leave the times as they are.
fn is_recent(time: Mtime, now: SystemTime) -> bool {
    // File systems without fractions of a second count in steps of up to two.
    let tick =
        if time.nanos == 0 { Duration::from_millis(2020) } else { Duration::from_millis(20) };
    let since_1970 =
        u64::try_from(time.secs).map(|secs| Duration::new(secs, time.nanos.min(999_999_999)));
    since_1970.is_ok_and(|time| {
        now.duration_since(SystemTime::UNIX_EPOCH).is_ok_and(|now| now.abs_diff(time) < tick)
    })
}

pub(super) fn stamp_of(stat: &Stat) -> Stamp {
    Stamp { inode: node::identity(stat).1, ctime: node::ctime(stat) }
}

fn trusted_stamp(stat: &Stat, now: SystemTime) -> Option<Stamp> {
    (!is_recent(node::ctime(stat), now) && !is_recent(node::mtime(stat), now))
        .then(|| stamp_of(stat))
}

fn checked(item: Item) -> Item {
    match item.entry.validate() {
        Ok(()) => item,
        Err(why) => Item::unstamped(Entry::skipped(item.entry.path, why)),
    }
}

impl Opened {
    /// Judges a read that found `content`. If the file has changed meanwhile, the read counts only
    /// if a second one finds the same bytes: then it is a true prefix of a file that grows.
    pub(crate) fn judge(
        self,
        file: &File,
        content: Content,
        chunks: Vec<chunk::Chunk>,
    ) -> io::Result<Verdict> {
        let times = |stat: &Stat| (node::size(stat), node::mtime(stat), node::ctime(stat));
        let unchanged = times(&node::stat(file)?) == times(&self.stat);
        let stable = unchanged && self.stamp.is_some();
        if !stable
            && ((!unchanged && content.size < node::size(&self.stat))
                || digest::of_file(file, content.size)? != content)
        {
            return Ok(Verdict::Rewritten);
        }
        let entry = Entry::new(self.path, Kind::File { content, sparse: self.sparse }, self.meta);
        Ok(Verdict::Consistent(
            checked(Item { entry, stamp: self.stamp.filter(|_| stable), chunks }).into(),
        ))
    }
}

pub(crate) struct Examiner {
    cursor: Cursor,
    digester: Digester,
}

impl Examiner {
    pub(crate) fn new(source: &Anchor) -> Examiner {
        Examiner { cursor: source.cursor(), digester: Digester::default() }
    }

    /// Opens an entry that the scan found to be of this type.
    pub(crate) fn open(&mut self, path: &RelPath, scanned: FileType) -> Examined {
        open(&mut self.cursor, path, scanned)
    }

    /// Examines entries, hashing the files side by side. The results are in the order of `entries`;
    /// `None` is one that has vanished. `progress` hears of bytes, and ends the work with false.
    pub(super) fn examine(
        &mut self,
        entries: &[(&RelPath, FileType)],
        mut progress: impl FnMut(u64) -> bool,
    ) -> Vec<Option<Item>> {
        let results = std::cell::RefCell::new(vec![None; entries.len()]);
        let mut todo: Vec<usize> = (0..entries.len()).collect();
        for _ in 0..ATTEMPTS {
            let inputs = std::mem::take(&mut todo).into_iter().filter_map(|at| {
                let (path, scanned) = entries[at];
                match open(&mut self.cursor, path, scanned) {
                    Examined::File(opened, file) => {
                        let size = node::size(&opened.stat);
                        return Some(Input {
                            tag: (at, opened),
                            file,
                            size,
                            chunked: size >= chunk::SMALLEST_FILE,
                        });
                    }
                    Examined::Other(item) => results.borrow_mut()[at] = Some(item),
                    Examined::Vanished => results.borrow_mut()[at] = None,
                }
                None
            });
            self.digester.run(
                inputs,
                &mut progress,
                |Input { tag: (at, opened), file, .. }, digested| {
                    let skipped =
                        |why: &str| Item::unstamped(Entry::skipped(entries[at].0.clone(), why));
                    let item =
                        match digested.and_then(|it| opened.judge(&file, it.content, it.chunks)) {
                            Ok(Verdict::Consistent(item)) => *item,
                            Ok(Verdict::Rewritten) => {
                                todo.push(at);
                                skipped(KEPT_CHANGING)
                            }
                            Err(error) => skipped(&show::cause(&error)),
                        };
                    results.borrow_mut()[at] = Some(item);
                },
            );
        }
        results.into_inner()
    }
}

fn open(cursor: &mut Cursor, path: &RelPath, scanned: FileType) -> Examined {
    let examined = cursor.locate(path).and_then(|(dir, name)| {
        let mut kind = scanned;
        for _ in 0..ATTEMPTS {
            if let Some(examined) = open_as(dir, name, path, kind)? {
                return Ok(examined);
            }
            kind = node::kind(&dir.stat(name)?);
            if kind.is_dir() {
                return Err(io::Error::other("it became a directory while it was read"));
            }
        }
        Err(io::Error::other("it keeps changing its type"))
    });
    match absent(examined) {
        Ok(examined) => examined.unwrap_or(Examined::Vanished),
        Err(error) => {
            Examined::Other(Item::unstamped(Entry::skipped(path.clone(), show::cause(&error))))
        }
    }
}

/// `None` if it is not of this type any more.
fn open_as(
    dir: &Dir,
    name: &[u8],
    path: &RelPath,
    expected: FileType,
) -> io::Result<Option<Examined>> {
    let now = SystemTime::now();
    let file = match expected {
        FileType::RegularFile | FileType::Directory => match dir.file_unnoticed(name) {
            Err(error) if is_errno(&error, Errno::LOOP) || is_errno(&error, Errno::NXIO) => {
                return Ok(None);
            }
            file => Some(file?),
        },
        _ => None,
    };
    let stat = file.as_ref().map_or_else(|| dir.stat(name), node::stat)?;
    if node::kind(&stat) != expected {
        return Ok(None);
    }
    let holder = file.as_ref().map_or(Holder::Named(dir, name), |file| Holder::Open(file.as_fd()));
    let (meta, stamp) =
        (Meta { xattrs: holder.read()?, ..node::meta(&stat) }, trusted_stamp(&stat, now));
    let (major, minor) = (rustix::fs::major(stat.st_rdev), rustix::fs::minor(stat.st_rdev));
    let kind = match (expected, file) {
        (FileType::RegularFile, _) if node::size(&stat) > limits::FILE => {
            return Err(io::Error::other("it exceeds 16 TiB"));
        }
        (FileType::RegularFile, Some(file)) => {
            let sparse = node::is_sparse(&file, &stat);
            return Ok(Some(Examined::File(
                Opened { path: path.clone(), stat, meta, stamp, sparse },
                file,
            )));
        }
        (FileType::Directory, _) => Kind::Dir,
        (FileType::Symlink, _) => match dir.read_link(name) {
            Err(error) if is_errno(&error, Errno::INVAL) => return Ok(None),
            target => Kind::Symlink { target: target? },
        },
        (FileType::Fifo, _) => Kind::Fifo,
        (FileType::CharacterDevice, _) => Kind::Char { major, minor },
        (FileType::BlockDevice, _) => Kind::Block { major, minor },
        _ => return Ok(Some(Examined::Vanished)),
    };
    Ok(Some(Examined::Other(checked(Item {
        entry: Entry::new(path.clone(), kind, meta),
        stamp,
        chunks: Vec::new(),
    }))))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    fn after(change: impl FnOnce(&File)) -> Verdict {
        let dir = tempfile::tempdir().unwrap();
        std::fs::write(dir.path().join("f"), "first").unwrap();
        let mut examiner = Examiner::new(&Anchor::at(&dir.path().join("f")).unwrap());
        let Examined::File(opened, file) = examiner.open(&RelPath::root(), FileType::RegularFile)
        else {
            panic!()
        };
        change(&File::options().write(true).open(dir.path().join("f")).unwrap());
        opened.judge(&file, Content::of(b"first"), Vec::new()).unwrap()
    }

    #[test]
    fn a_file_that_grows_gives_a_true_prefix_that_is_not_cached() {
        let Verdict::Consistent(item) = after(|file| file.write_all_at(b" more", 5).unwrap())
        else {
            panic!()
        };
        assert_eq!((item.entry.size(), item.stamp.is_none()), (5, true));
    }

    #[test]
    fn a_file_that_is_rewritten_or_cut_is_read_again() {
        assert!(matches!(
            after(|file| file.write_all_at(b"other and more", 0).unwrap()),
            Verdict::Rewritten
        ));
        assert!(matches!(after(|file| file.set_len(2).unwrap()), Verdict::Rewritten));
    }

    #[test]
    fn a_file_that_has_become_a_fifo_or_a_symlink_is_taken_as_that() {
        let dir = tempfile::tempdir().unwrap();
        nix::unistd::mkfifo(&dir.path().join("fifo"), nix::sys::stat::Mode::S_IRWXU).unwrap();
        std::os::unix::fs::symlink("/etc/passwd", dir.path().join("link")).unwrap();
        let paths = ["fifo", "gone", "link"].map(|name| RelPath::new(name).unwrap());
        let entries = paths.each_ref().map(|path| (path, FileType::RegularFile));
        let items = Examiner::new(&Anchor::at(dir.path()).unwrap()).examine(&entries, |_| true);
        let kinds: Vec<_> =
            items.iter().map(|item| item.as_ref().map(|item| item.entry.kind.word())).collect();
        assert_eq!(kinds, [Some("fifo"), None, Some("symlink")]);
    }

    #[test]
    fn a_change_in_the_tick_of_the_read_is_not_trusted() {
        let now = SystemTime::UNIX_EPOCH + Duration::from_millis(100_500);
        assert!(is_recent(Mtime { secs: 100, nanos: 495_000_000 }, now));
        assert!(is_recent(Mtime { secs: 99, nanos: 0 }, now));
        assert!(!is_recent(Mtime { secs: 100, nanos: 400_000_000 }, now));
        assert!(!is_recent(Mtime { secs: i64::MAX, nanos: 1 }, now));
    }
}
