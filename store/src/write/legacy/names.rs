//! Makes one name under `data/`, outside every recorded tree. What has a name is never replaced.

use std::io;

use hbackup_os_core::{Context, Cursor, Dir, Errno, FileType, Stat, if_exists, inode, is_errno};
use hbackup_proto_core::{Content, RelPath};

use crate::Result;
use crate::disk::layout::INNER_DIR;
use crate::disk::locks::StoreLock;
use crate::disk::markers::Markers;
use crate::disk::objects::Object;
use crate::disk::trees::placement::flush_way_to;
use crate::write::publish::{Publisher, StagedFile};

/// The answer to a request for a name under `data/`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Added {
    /// The name was free, and has been given.
    New,
    /// The name already holds just this.
    Same,
    /// The name holds something else, or a file or a link is on the way to it.
    Taken,
    /// The name is in a recorded tree, or where dated trees go.
    Reserved,
    /// The content must be uploaded.
    Unknown,
    /// The upload does not have the MD5 that was announced.
    Garbled,
}

/// What a path under `data/` is at the moment.
pub(super) enum NameState {
    Free,
    Present(Stat),
    /// Nothing can be added there, and this is the answer to give.
    Refused(Added),
}

/// What is wanted at a name.
#[derive(Clone, Copy)]
pub(super) enum NameRequest<'a> {
    Directory,
    Symlink {
        target: &'a [u8],
    },
    /// Another link to this file in staging, which is a link to its object.
    File(&'a StagedFile),
    /// Nothing is to be made. A free name is `Added::Unknown`, and a taken one is compared with
    /// this content.
    CompareWith(&'a Content),
    /// As `CompareWith`, but whatever has the name is `Added::Same`, and is not read.
    Probe,
}

impl NameRequest<'_> {
    /// Makes `name`, which is free. It is quick, since it runs under a lock.
    fn make(self, staging: &Dir, dir: &Dir, name: &[u8]) -> io::Result<Added> {
        match self {
            NameRequest::Directory => dir.make_dir(name, INNER_DIR)?,
            NameRequest::Symlink { target } => dir.symlink(name, target)?,
            NameRequest::File(staged) => link_or_move(staging, staged.path.as_bytes(), dir, name)?,
            NameRequest::CompareWith(_) | NameRequest::Probe => return Ok(Added::Unknown),
        }
        Ok(Added::New)
    }

    /// Says whether what has `name` is just what is wanted. It may read a whole file.
    fn is_met_by(self, dir: &Dir, name: &[u8]) -> io::Result<bool> {
        let kind = inode::kind(&dir.stat(name)?);
        match self {
            NameRequest::Directory => Ok(kind.is_dir()),
            NameRequest::Symlink { target } => {
                Ok(kind == FileType::Symlink && dir.read_link(name)? == target)
            }
            NameRequest::File(staged) => holds(dir, name, &staged.content),
            NameRequest::CompareWith(content) => holds(dir, name, content),
            NameRequest::Probe => Ok(true),
        }
    }
}

/// The names under `data/`, as the text protocol may see and add to them.
pub(super) struct DataNames<'a> {
    publisher: &'a Publisher,
    markers: &'a Markers,
}

impl<'a> DataNames<'a> {
    pub(super) fn new(publisher: &'a Publisher, markers: &'a Markers) -> DataNames<'a> {
        DataNames { publisher, markers }
    }

    /// Returns what is at `path`, or why nothing can be added there.
    pub(super) fn look(&self, path: &RelPath) -> io::Result<NameState> {
        if path.starts_like_an_id() || self.markers.enclosing_tree(path)?.is_some() {
            return Ok(NameState::Refused(Added::Reserved));
        }
        let stat = match self.stat(path) {
            Err(error) if is_errno(&error, Errno::NOTDIR) => {
                return Ok(NameState::Refused(Added::Taken));
            }
            stat => if_exists(stat)?,
        };
        match stat {
            Some(stat) => Ok(NameState::Present(stat)),
            None => Ok(NameState::Free),
        }
    }

    fn stat(&self, path: &RelPath) -> io::Result<Stat> {
        let mut cursor = self.cursor();
        let (dir, name) = cursor.locate(path)?;
        dir.stat(name)
    }

    /// Opens `path`. It returns `None` if that is no regular file.
    pub(super) fn open(&self, path: &RelPath) -> io::Result<Option<Object>> {
        let mut cursor = self.cursor();
        let (dir, name) = cursor.locate(path)?;
        Object::open(dir, name)
    }

    /// Makes the directories above `path`, and then what is requested if the name is free. If it is
    /// taken, the answer says whether it holds just that.
    pub(super) fn add(&self, path: &RelPath, request: NameRequest<'_>) -> Result<Added> {
        let shown = format_args!("data/{path}");
        let mut cursor = self.cursor();
        // The lock keeps a tree from being published there meanwhile.
        let names_lock = self.publisher.locks.shared(StoreLock::Names)?;
        let added = self.add_if_free(&mut cursor, path, request);
        drop(names_lock);

        let added = match added {
            Err(error) if is_errno(&error, Errno::EXIST) => {
                return Ok(compare(&mut cursor, path, request).doing("examine", shown)?);
            }
            added => added.doing("add", shown)?,
        };
        if added == Added::New && !self.publisher.flusher.is_batched() {
            flush_way_to(&mut cursor, path).doing("add", shown)?;
        }
        Ok(added)
    }

    /// Fails with `EEXIST` if something has the name.
    fn add_if_free(
        &self,
        cursor: &mut Cursor,
        path: &RelPath,
        request: NameRequest<'_>,
    ) -> io::Result<Added> {
        if let NameState::Refused(answer) = self.look(path)? {
            return Ok(answer);
        }
        cursor.ensure_dir(&path.parent().unwrap_or_default(), INNER_DIR)?;
        let (dir, name) = cursor.locate(path)?;
        if dir.has(name)? {
            return Err(Errno::EXIST.into());
        }
        request.make(&self.publisher.staging, dir, name)
    }

    /// Each request opens its directories afresh, since a prune may have removed them since the
    /// last.
    fn cursor(&self) -> Cursor {
        self.publisher.layout.data().cursor()
    }
}

/// Answers a request for a name that is taken.
fn compare(cursor: &mut Cursor, path: &RelPath, request: NameRequest<'_>) -> io::Result<Added> {
    let (dir, name) = cursor.locate(path)?;
    if request.is_met_by(dir, name)? {
        Ok(Added::Same)
    } else {
        Ok(Added::Taken)
    }
}

/// Links `staged` as `name`. A rename could replace something, so it serves only for a file that is
/// at the limit of links.
fn link_or_move(staging: &Dir, staged: &[u8], dir: &Dir, name: &[u8]) -> io::Result<()> {
    match staging.link(staged, dir, name) {
        Err(error) if is_errno(&error, Errno::MLINK) => staging.rename(staged, dir, name),
        linked => linked,
    }
}

fn holds(dir: &Dir, name: &[u8], content: &Content) -> io::Result<bool> {
    Ok(Object::open(dir, name)?.is_some_and(|file| file.holds(content)))
}
