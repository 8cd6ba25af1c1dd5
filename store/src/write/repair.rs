//! Repairs damage with bytes that are known to be good: those of an upload, or of a sound copy that
//! the checker found.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::time::Duration;

use hbackup_os_core::{Anchor, Context, Dir, Errno, digest, fault, if_exists, inode, is_errno};
use hbackup_proto_core::{Content, Record, RelPath};

use crate::layout::INNER_DIR;
use crate::objects::{self, WRITABLE};
use crate::publish::{Linker, Publisher};
use crate::tree::Spelling;
use crate::{Object, ObjectId, Result};

/// How often the mode of a damaged object is changed to open it, and how far apart.
const OPENINGS: usize = 20;
const PAUSE: Duration = Duration::from_millis(10);

/// What had the name that an upload was to get.
pub(crate) enum Occupant {
    /// The same content. It is sound now, and the upload is a link to it.
    Same,
    /// Other content with the same MD5 and size.
    Other,
    /// It was removed or replaced while it was being read.
    Changed,
}

impl Linker<'_> {
    /// The durable file `name` holds `content`, and something already has the name `id`. If that is
    /// or should be the same content, makes both one sound inode.
    pub(crate) fn reconcile(
        &self,
        dir: &Dir,
        name: &[u8],
        content: &Content,
        id: &ObjectId,
    ) -> io::Result<Occupant> {
        let Some(object) = self.publisher.objects.open(id)? else {
            self.take_over(dir, name, id)?;
            return Ok(Occupant::Same);
        };
        let recorded = object.recorded_sha256();
        let believed = recorded == Some(content.sha256) && object.size() == content.size;
        if !believed || self.marks.cover(content)? {
            self.release();
            let apart = id.collision.is_some();
            let mut is_misplaced = false;
            match object.verify(id.address) {
                Some(sha256) if sha256 == content.sha256 => {}
                Some(_) if !apart => return Ok(Occupant::Other),
                _ if self.is_another_object(&object, id)? => is_misplaced = true,
                _ if apart || self.was(content, recorded)? => {
                    self.overwrite(&object, id, &dir.file(name)?, content)?
                }
                _ => return Ok(Occupant::Other),
            }
            self.hold()?;
            if !self.is_named(&object, id)? {
                return Ok(Occupant::Changed);
            }
            if is_misplaced {
                self.take_over(dir, name, id)?;
            }
        }
        // If the object cannot take another link and cannot be copied, the upload takes its place.
        if if_exists(self.relink(id, content, dir, name))?.is_none() {
            self.take_over(dir, name, id)?;
        }
        Ok(Occupant::Same)
    }

    pub(crate) fn is_named(&self, object: &Object, id: &ObjectId) -> io::Result<bool> {
        let stat = self.publisher.objects.stat(id)?;
        Ok(stat.is_some_and(|stat| inode::identity(&stat) == inode::identity(&object.stat)))
    }

    /// Whether a damaged object once held `content`, and not another with the same MD5.
    fn was(
        &self,
        content: &Content,
        recorded: Option<hbackup_proto_core::Sha256>,
    ) -> io::Result<bool> {
        let mut lost = Vec::from_iter(recorded);
        for loss in self.marks.losses(content.address())?.take(1000) {
            lost.extend(loss?.sha256.filter(|_| recorded.is_none()));
        }
        Ok(lost.is_empty() || lost.contains(&content.sha256))
    }

    /// Whether the name `id` has come to be a link to a different, sound object, which must not be
    /// written into.
    fn is_another_object(&self, object: &Object, id: &ObjectId) -> io::Result<bool> {
        let Ok(found) = digest::of_file(&object.file, object.size()) else {
            return Ok(false);
        };
        for other in ObjectId::places(&found).iter().filter(|other| *other != id) {
            if self.is_named(object, other)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Opens a damaged object for writing, and locks it against other repairers. NFS and CIFS need
    /// both to be one descriptor. `None` if it no longer has its name.
    fn open_to_repair(&self, damaged: &Object, id: &ObjectId) -> io::Result<Option<File>> {
        let area = self.publisher.objects.dir(id)?;
        let writable = Permissions::from_mode(WRITABLE);
        for _ in 0..OPENINGS {
            damaged.file.set_permissions(writable.clone())?;
            let target = match if_exists(area.file_to_change(id.path().as_bytes())) {
                // Another repairer has just made it read-only again.
                Err(error) if is_errno(&error, Errno::ACCESS) => {
                    std::thread::sleep(PAUSE);
                    continue;
                }
                target => target?,
            };
            let Some(target) = target else {
                return Ok(None);
            };
            if inode::identity(&inode::stat(&target)?) != inode::identity(&damaged.stat) {
                return Ok(None);
            }
            target.lock()?;
            target.set_permissions(writable)?;
            return Ok(Some(target));
        }
        Err(Errno::ACCESS.into())
    }

    /// Writes the `good` bytes into the damaged inode, which repairs every tree that links to it. The
    /// mark comes first and goes last, so a crash in between leaves it marked.
    fn overwrite(
        &self,
        damaged: &Object,
        id: &ObjectId,
        good: &File,
        content: &Content,
    ) -> io::Result<()> {
        let Some(target) = self.open_to_repair(damaged, id)? else {
            return Ok(());
        };
        let store = &self.publisher.store;
        let marked = self.marks.cover(content)?;
        if !marked {
            let earlier = self.marks.losses(id.address)?;
            let losses = earlier.chain([Ok(crate::Loss::of_object(Some(content.sha256)))]);
            store.mark(id.address, losses).map_err(io::Error::other)?;
        }
        // Only what differs is written: readers never see sound bytes go, and holes stay holes.
        target.set_len(content.size)?;
        let (mut wanted, mut present) = (vec![0; 64 << 10], vec![0; 64 << 10]);
        for offset in (0..content.size).step_by(wanted.len()) {
            let len = (content.size - offset).min(wanted.len() as u64) as usize;
            good.read_exact_at(&mut wanted[..len], offset)?;
            if target.read_exact_at(&mut present[..len], offset).is_err()
                || present[..len] != wanted[..len]
            {
                fault::point("write")?;
                target.write_all_at(&wanted[..len], offset)?;
            }
        }
        objects::seal(&target, &content.sha256)?;
        Dir::sync_file(&target)?;
        if marked {
            return Ok(());
        }
        tracing::info!("repaired the damaged {store}/{id}");
        store.marks().map_err(io::Error::other)?.settle(content)
    }

    /// Links the sound object `id` into every place that its mark lists, and then lifts the mark.
    pub(crate) fn repair_marked(&self, id: &ObjectId, content: &Content) -> Result<()> {
        let Publisher { store, flusher, .. } = self.publisher;
        // The upload is a link to the object by now, which keeps prune from it.
        self.release();
        let mut locked: Option<crate::LockedRecord> = None;
        for loss in self
            .marks
            .losses(id.address)
            .doing("read the mark of", id)?
        {
            let loss = loss.doing("read the mark of", id)?;
            let Some((series, backup, path)) =
                loss.place.filter(|_| loss.sha256 == Some(content.sha256))
            else {
                continue;
            };
            // The record's lock keeps the tree in place. If it is gone, so is the loss.
            if locked
                .as_ref()
                .is_none_or(|locked| locked.record.id != backup)
            {
                locked = store.lock_record_in(&series, &backup).unwrap_or(None);
            }
            if let Some(locked) = &locked {
                self.put_in_tree(&locked.record, &path, |dir, name| {
                    self.relink(id, content, dir, name)
                })?;
                self.release();
            }
        }
        flusher.barrier()?;
        tracing::info!("repaired the damaged {store}/{id}");
        Ok(self.marks.settle(content).doing("lift the mark of", id)?)
    }

    /// Has `put` make the name `path` in a recorded tree, and makes the directories that it lacks.
    /// Says whether it could: a directory in the wrong place is never removed.
    pub(crate) fn put_in_tree(
        &self,
        record: &Record,
        path: &RelPath,
        put: impl FnOnce(&Dir, &[u8]) -> io::Result<()>,
    ) -> Result<bool> {
        let data = self.publisher.store.data();
        let attempt = || {
            let mut above = data.cursor();
            let parent = above.ensure_dir(&record.tree.parent().unwrap_or_default(), INNER_DIR)?;
            let mut cursor =
                Anchor::new(parent.dir(b".")?.into(), record.tree.file_name()).cursor();
            if let Some(parent) = path.parent() {
                cursor.ensure_dir(&parent, INNER_DIR)?;
            }
            let (dir, name) = cursor.locate(path)?;
            put(dir, name)?;
            self.publisher.flusher.dir(dir)
        };
        match attempt() {
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::IsADirectory | io::ErrorKind::NotADirectory
                ) =>
            {
                Ok(false)
            }
            // The tree has a stand-in for that name, and the object serves in its place.
            Err(error) if Spelling::Name(path.file_name()).is_refused_by(&error) => Ok(false),
            done => Ok(done
                .map(|()| true)
                .doing("repair", format_args!("data/{}/{path}", record.tree))?),
        }
    }
}
