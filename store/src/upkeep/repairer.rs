//! The repairs that need no client, which `hbackup-check --repair` makes.

use std::io;

use hbackup_os_core::{Anchor, Context, Dir};
use hbackup_proto_core::{BackupId, Content, Entry, Kind, Record, RelPath};
use hbackup_repo::Unreadable;

use super::lost_records;
use crate::Result;
use crate::disk::layout::{INNER_DIR, Layout, PRIVATE_DIR};
use crate::disk::objects::{Object, ObjectId};
use crate::disk::staging::StagingDir;
use crate::disk::{file_system, markers};
use crate::write::publish::{Linker, Publisher};

/// How the names of a repairer's directories in `staging/` start.
const STAGING_KEY: &str = "repair";
/// The directory at the top that strays are moved to.
const STRAYS: &[u8] = b"strays";

/// Repairs a store from what is sound in it. The repairs are sure to be durable only after
/// `finish`.
pub struct Repairer {
    publisher: Publisher,
    staging: StagingDir,
    /// The name of this run's directory under `strays/`.
    run: BackupId,
}

impl Repairer {
    pub(crate) fn new(layout: &Layout) -> Result<Repairer> {
        file_system::check(layout)?;
        let staging = StagingDir::create(layout, STAGING_KEY)?;
        let run = BackupId::new(jiff::Timestamp::now());
        Ok(Repairer {
            publisher: Publisher::new(layout, staging.dir.clone())?,
            staging,
            run,
        })
    }

    /// Makes the object of `content` sound, from a copy of `source`, which is a file in a tree. It
    /// returns false if that file does not hold the content either.
    pub fn restore_object(&self, content: &Content, source: &Object) -> Result<bool> {
        if source.size() != content.size {
            return Ok(false);
        }
        let id = ObjectId::usual(content.address());
        let copied = self.publisher.copy(&source.file, content);
        let Some(copy) = copied.doing("copy", id)? else {
            return Ok(false);
        };
        let staging = &self.staging.dir;
        self.publisher.linker()?.publish(staging, &copy, content)?;
        staging.remove(&copy).doing("remove a copy of", id)?;
        Ok(true)
    }

    /// Makes the tree of `record` hold `entry`. A file's object must have been found sound. It
    /// returns false if something that may be of value is in the way.
    pub fn restore_entry(&self, record: &Record, entry: &Entry) -> Result<bool> {
        let linker = self.publisher.linker()?;
        linker.put_in_tree(record, &entry.path, |dir, name| match &entry.kind {
            Kind::File { content, .. } => {
                let id = self.find_object(content)?;
                linker.relink(&id, content, dir, name)
            }
            Kind::Symlink { target } => self.replace_with_symlink(dir, name, target),
            _ => {
                dir.ensure_dir(name, INNER_DIR)?;
                Ok(())
            }
        })
    }

    /// Returns the place of a content that the store must have.
    fn find_object(&self, content: &Content) -> io::Result<ObjectId> {
        match self.publisher.objects.find(content)? {
            Some((id, _object)) => Ok(id),
            None => Err(io::ErrorKind::NotFound.into()),
        }
    }

    /// Makes `name` a symlink in one step. If the file system refuses the target, that is noted,
    /// and `name` stays as it is.
    fn replace_with_symlink(&self, dir: &Dir, name: &[u8], target: &[u8]) -> io::Result<()> {
        let staging = &self.staging.dir;
        let stand_ins = &self.publisher.stand_ins;
        let temporary = Dir::temporary_name();
        if stand_ins.make_symlink(staging, &temporary, target)? {
            staging.rename(&temporary, dir, name)?;
        }
        Ok(())
    }

    /// Makes a file of a tree that has no manifest a link to the sound object of its content.
    /// `path` is from `data/`.
    pub fn link_up(&self, path: &RelPath, content: &Content) -> Result<()> {
        let linker = self.publisher.linker()?;
        let linked = self.relink_in_data(&linker, path, content);
        Ok(linked.doing("link", format_args!("data/{path}"))?)
    }

    fn relink_in_data(
        &self,
        linker: &Linker<'_>,
        path: &RelPath,
        content: &Content,
    ) -> io::Result<()> {
        let id = self.find_object(content)?;
        let mut data = self.publisher.layout.data().cursor();
        let (dir, name) = data.locate(path)?;
        linker.relink(&id, content, dir, name)
    }

    /// Moves a stray, by its path from the top of the store, to the same path under a new directory
    /// in `strays/`. It may be somebody's only copy, so it is not removed.
    pub fn set_aside(&self, path: &RelPath) -> Result<()> {
        Ok(self.move_to_strays(path).doing("move", path)?)
    }

    fn move_to_strays(&self, path: &RelPath) -> io::Result<()> {
        let root = &self.publisher.layout.root;
        let strays = root.ensure_dir(STRAYS, PRIVATE_DIR)?;
        let mut run = Anchor::new(strays.into(), self.run.as_str().as_bytes()).cursor();
        let mut store = Anchor::of(root.clone()).cursor();
        let (old_dir, name) = store.locate(path)?;
        let new_dir = run.ensure_dir(&path.parent().unwrap_or_default(), INNER_DIR)?;
        old_dir.rename(name, new_dir, name)
    }

    /// Writes the marker of a recorded tree anew.
    pub fn restore_marker(&self, record: &Record) -> Result<()> {
        markers::write_published(&self.publisher.layout, record)
    }

    /// Puts back a record of a shared tree from its spare. It returns false if that cannot be done.
    #[doc(hidden)]
    pub fn restore_record(&self, lost: &Unreadable) -> Result<bool> {
        lost_records::restore(&self.publisher.layout, lost, &self.staging.dir)
    }

    /// Makes the repairs durable.
    pub fn finish(self) -> Result<()> {
        self.publisher.flusher.finish()?;
        self.staging.remove()
    }
}
