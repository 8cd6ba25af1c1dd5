//! What `hbackup-check --repair` repairs with.

use std::io;

use hbackup_os_core::{Anchor, Context, Dir};
use hbackup_proto_core::{BackupId, Content, Entry, Kind, Record, RelPath};

use crate::layout::INNER_DIR;
use crate::publish::Publisher;
use crate::staging::Staging;
use crate::{Object, ObjectId, PlainStore, Result, Unreadable};

pub struct Repairer {
    publisher: Publisher,
    staging: Staging,
    /// Names this run's directory under `strays/`.
    run: BackupId,
}

impl PlainStore {
    pub fn repairer(&self) -> Result<Repairer> {
        self.check_file_system()?;
        let staging = Staging::fresh(self, "repair")?;
        let run = BackupId::new(jiff::Timestamp::now());
        Ok(Repairer {
            publisher: Publisher::new(self, staging.dir.clone())?,
            staging,
            run,
        })
    }
}

impl Repairer {
    /// Makes the object of `content` sound, from a file in a tree. False if that file
    /// does not hold the content either.
    pub fn restore_object(&self, content: &Content, source: &Object) -> Result<bool> {
        let id = ObjectId::at(content.address());
        let copy =
            (source.size() == content.size).then(|| self.publisher.copy(&source.file, content));
        let Some(copy) = copy.transpose().doing("copy", id)?.flatten() else {
            return Ok(false);
        };
        self.publisher
            .linker()?
            .publish(&self.staging.dir, &copy, content)?;
        self.staging
            .dir
            .remove(&copy)
            .doing("remove a copy of", id)?;
        Ok(true)
    }

    /// Makes the tree hold `entry`. A file's object must have been found sound. False if something
    /// that may be of value is in the way.
    pub fn restore_entry(&self, record: &Record, entry: &Entry) -> Result<bool> {
        let publisher = &self.publisher;
        let linker = publisher.linker()?;
        linker.put_in_tree(record, &entry.path, |dir, name| match &entry.kind {
            Kind::File { content, .. } => {
                let (id, _) = publisher
                    .objects
                    .find(content)?
                    .ok_or(io::ErrorKind::NotFound)?;
                linker.relink(&id, content, dir, name)
            }
            Kind::Symlink { target } => {
                let spare = Dir::temporary_name();
                if publisher
                    .places
                    .make_symlink(&self.staging.dir, &spare, target)?
                {
                    self.staging.dir.rename(&spare, dir, name)?;
                }
                Ok(())
            }
            _ => dir.ensure_dir(name, INNER_DIR).map(drop),
        })
    }

    /// Makes a file of a tree that has no manifest a link to the sound object of its content.
    pub fn link_up(&self, path: &RelPath, content: &Content) -> Result<()> {
        let (publisher, mut cursor) = (&self.publisher, self.publisher.store.data().cursor());
        let linker = publisher.linker()?;
        let linked = publisher.objects.find(content).and_then(|found| {
            let (id, _) = found.ok_or(io::ErrorKind::NotFound)?;
            let (dir, name) = cursor.locate(path)?;
            linker.relink(&id, content, dir, name)
        });
        Ok(linked.doing("link", format_args!("data/{path}"))?)
    }

    /// Moves what does not belong in the store, by its path from the top, to the same path under a
    /// new directory in `strays/`. It may be somebody's only copy, so it is not removed.
    pub fn set_aside(&self, path: &RelPath) -> Result<()> {
        let root = &self.publisher.store.root;
        let moved = root.ensure_dir(b"strays", 0o700).and_then(|strays| {
            let mut to = Anchor::new(strays.into(), self.run.as_str().as_bytes()).cursor();
            let mut from = Anchor::of(root.clone()).cursor();
            let (dir, name) = from.locate(path)?;
            dir.rename(
                name,
                to.ensure_dir(&path.parent().unwrap_or_default(), INNER_DIR)?,
                name,
            )
        });
        Ok(moved.doing("move", path)?)
    }

    /// Writes a recorded tree's marker anew.
    pub fn restore_marker(&self, record: &Record) -> Result<()> {
        self.publisher.store.write_published_marker(record)
    }

    /// Puts back a record of a shared tree from its spare copy. False if that cannot be done.
    #[doc(hidden)]
    pub fn restore_record(&self, lost: &Unreadable) -> Result<bool> {
        self.publisher.store.restore_record(lost, &self.staging.dir)
    }

    /// Makes the repairs durable.
    pub fn finish(self) -> Result<()> {
        self.publisher.flusher.finish()?;
        self.staging.clear()
    }
}
