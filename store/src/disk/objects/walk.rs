//! Walks through everything in `hashed_file/` and `collisions/`, while a prune may be removing it.

use std::collections::VecDeque;
use std::sync::Arc;

use hbackup_os_core::{Anchor, Context, Dir, FileType, Step, Walk, if_exists};
use hbackup_proto_core::RelPath;

use super::id::ObjectId;
use crate::Result;
use crate::disk::layout::Area;
use crate::disk::litter::is_litter;
use crate::disk::stale;

/// How the names of the original's unfinished uploads start.
const ORIGINALS_UPLOAD: &[u8] = b"tmp.";

/// Something under `hashed_file/` or `collisions/`.
pub enum Stored {
    /// Something that has an object's path. It need not be a file, nor sound.
    Object(ObjectId),
    /// An upload that the original's server left, by its path in the store.
    Leftover(RelPath),
    /// Anything else that does not belong there, by its path in the store.
    Stray(RelPath),
}

/// Yields what is in each area in turn. It goes on after an error.
#[derive(Default)]
pub(super) struct ObjectWalk {
    /// The areas whose turn has not come. Each is listed only then.
    waiting: VecDeque<(Area, Arc<Dir>)>,
    current: Option<AreaWalk>,
}

impl ObjectWalk {
    pub(super) fn add_area(&mut self, area: Area, dir: &Arc<Dir>) {
        self.waiting.push_back((area, dir.clone()));
    }
}

impl Iterator for ObjectWalk {
    type Item = Result<Stored>;

    fn next(&mut self) -> Option<Result<Stored>> {
        loop {
            if let Some(current) = &mut self.current
                && let Some(stored) = current.next()
            {
                return Some(stored);
            }
            self.current = None;
            let (area, dir) = self.waiting.pop_front()?;
            match Walk::new(&Anchor::of(dir)).doing("list", area.name()) {
                Ok(walk) => self.current = Some(AreaWalk { area, walk }),
                Err(error) => return Some(Err(error.into())),
            }
        }
    }
}

struct AreaWalk {
    area: Area,
    walk: Walk,
}

impl AreaWalk {
    fn next(&mut self) -> Option<Result<Stored>> {
        loop {
            let Step::At(path, kind) = self.walk.next()? else {
                continue;
            };
            if kind != FileType::Directory || !self.may_hold_objects(&path) {
                return Some(Ok(self.classify(&path)));
            }
            if let Err(error) = self.enter(&path) {
                return Some(Err(error));
            }
        }
    }

    /// Says whether the area's layout has a directory at `path`. Any other is one stray as a whole.
    fn may_hold_objects(&self, path: &RelPath) -> bool {
        let levels = if self.area == Area::Objects { 2 } else { 1 };
        path.depth() <= levels && !is_litter(path.file_name())
    }

    /// Enters a directory. It is no error if a prune has removed it since it was listed.
    fn enter(&mut self, path: &RelPath) -> Result<()> {
        let Err(error) = if_exists(self.walk.enter(path)) else {
            return Ok(());
        };
        let is_listed = || {
            let (dir, name) = self.walk.locate(path)?;
            stale::is_listed(dir, name)
        };
        if stale::was_removed(&error, is_listed) {
            return Ok(());
        }
        Err(hbackup_os_core::Error::new("list", self.in_store(path), error).into())
    }

    fn classify(&self, path: &RelPath) -> Stored {
        if let Some(id) = ObjectId::parse(self.area, path) {
            Stored::Object(id)
        } else if path.depth() == 1 && path.as_bytes().starts_with(ORIGINALS_UPLOAD) {
            Stored::Leftover(self.in_store(path))
        } else {
            Stored::Stray(self.in_store(path))
        }
    }

    fn in_store(&self, path: &RelPath) -> RelPath {
        self.area.path(path.components())
    }
}
