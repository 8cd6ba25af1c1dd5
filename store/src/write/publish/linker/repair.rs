//! Repairs damage with bytes that are known to be good: those of an upload, or of a sound copy that
//! the checker has found.
//!
//! The bytes go into the damaged inode itself, which repairs every tree that links to it. The
//! content is marked from before the first write until all is durable, so after a crash it is asked
//! for again.

use std::fs::{File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::time::Duration;

use hbackup_os_core::{Anchor, Context, Dir, Errno, fault, if_exists, inode, is_errno};
use hbackup_proto_core::{Content, Record, RelPath};
use hbackup_repo::series_key;

use super::Linker;
use crate::Result;
use crate::disk::layout::INNER_DIR;
use crate::disk::marks::{self, Loss, Marks};
use crate::disk::objects::{self, Object, ObjectId, WRITABLE};
use crate::disk::series::LockedRecord;
use crate::disk::trees::refusals::refuses_name;

/// How often a damaged object is made writable in order to open it.
const MOST_TRIES_TO_OPEN: usize = 20;
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(10);
/// How many bytes are compared, and perhaps written, at a time.
const BLOCK_BYTES: usize = 64 << 10;

impl Linker<'_> {
    /// Writes the bytes of `good`, which holds `content`, into the `damaged` object `id`. It does
    /// nothing if that has lost its name meanwhile. The lock must not be held.
    ///
    /// A mark that was there before stays for `repair_marked`, since it may list trees too.
    pub(super) fn repair_object(
        &self,
        damaged: &Object,
        id: &ObjectId,
        good: &File,
        content: &Content,
    ) -> io::Result<()> {
        let layout = &self.publisher.layout;
        let Some(target) = self.open_to_repair(damaged, id)? else {
            return Ok(());
        };
        let was_marked = self.marks.is_marked(content)?;
        if !was_marked {
            let loss = Loss::of_object(Some(content.sha256));
            let losses = self.marks.losses(id.address)?.chain([Ok(loss)]);
            marks::write(layout, id.address, losses).map_err(io::Error::other)?;
        }
        write_differences(good, &target, content.size)?;
        objects::seal(&target, &content.sha256)?;
        Dir::sync_file(&target)?;
        if was_marked {
            return Ok(());
        }
        tracing::info!("repaired the damaged {layout}/{id}");
        // The linker's own marks may be from when the store had none.
        let marks = Marks::open(layout).map_err(io::Error::other)?;
        marks.lift(content)
    }

    /// Opens a damaged object for writing, and locks it against other repairers. NFS and CIFS need
    /// both to be done with one descriptor. It returns `None` if the object has lost its name.
    fn open_to_repair(&self, damaged: &Object, id: &ObjectId) -> io::Result<Option<File>> {
        let area = self.publisher.objects.area_of(id)?;
        for _ in 0..MOST_TRIES_TO_OPEN {
            make_writable(&damaged.file)?;
            let target = match if_exists(area.file_to_change(id.path().as_bytes())) {
                Ok(Some(target)) => target,
                Ok(None) => return Ok(None),
                // Another repairer has just made it read-only again.
                Err(error) if is_errno(&error, Errno::ACCESS) => {
                    std::thread::sleep(PAUSE_BETWEEN_TRIES);
                    continue;
                }
                Err(error) => return Err(error),
            };
            if !damaged.is_same_inode(&inode::stat(&target)?) {
                return Ok(None);
            }
            target.lock()?;
            // The repairer that had the lock before has sealed it.
            make_writable(&target)?;
            return Ok(Some(target));
        }
        Err(Errno::ACCESS.into())
    }

    /// Links the sound object `id` into every tree that its mark lists, flushes, and only then
    /// lifts the mark.
    pub(super) fn repair_marked(&self, id: &ObjectId, content: &Content) -> Result<()> {
        let layout = &self.publisher.layout;
        // The upload is a link to the object by now, which keeps prune from it.
        self.release_lock();
        let mut locked: Option<LockedRecord> = None;
        let losses = self.marks.losses(id.address);
        for loss in losses.doing("read the mark of", id)? {
            let loss = loss.doing("read the mark of", id)?;
            let Some((series, backup, path)) = loss.place else {
                continue;
            };
            if loss.sha256 != Some(content.sha256) {
                continue;
            }
            // The record's lock keeps the tree in place. If the record is gone, so is the loss.
            let is_locked = locked.as_ref().is_some_and(|locked| {
                locked.record.id == backup && series_key(&locked.record.series()) == series
            });
            if !is_locked {
                locked = LockedRecord::open_by_key(layout, &series, &backup).unwrap_or(None);
            }
            if let Some(locked) = &locked {
                let link = |dir: &Dir, name: &[u8]| self.relink(id, content, dir, name);
                self.put_in_tree(&locked.record, &path, link)?;
                self.release_lock();
            }
        }
        self.publisher.flusher.barrier()?;
        tracing::info!("repaired the damaged {layout}/{id}");
        Ok(self.marks.lift(content).doing("lift the mark of", id)?)
    }

    /// Makes the directories that a recorded tree lacks on the way to `path`, and has `put` make
    /// that name itself. The caller must hold the record's lock.
    ///
    /// It returns false if a directory or a file is in the way, since neither is ever removed.
    pub(crate) fn put_in_tree(
        &self,
        record: &Record,
        path: &RelPath,
        put: impl FnOnce(&Dir, &[u8]) -> io::Result<()>,
    ) -> Result<bool> {
        match self.make_way_and_put(&record.tree, path, put) {
            Err(error) if is_in_the_way(&error) => Ok(false),
            // The tree has a stand-in for that name, and the object serves in its place.
            Err(error) if refuses_name(&error) => Ok(false),
            outcome => {
                outcome.doing("repair", format_args!("data/{}/{path}", record.tree))?;
                Ok(true)
            }
        }
    }

    fn make_way_and_put(
        &self,
        tree: &RelPath,
        path: &RelPath,
        put: impl FnOnce(&Dir, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        // The tree gets a cursor of its own, since both paths together may be too long for one.
        let mut data = self.publisher.layout.data().cursor();
        let above_tree = data.ensure_dir(&tree.parent().unwrap_or_default(), INNER_DIR)?;
        let mut cursor = Anchor::new(above_tree.dir(b".")?.into(), tree.file_name()).cursor();
        if let Some(parent) = path.parent() {
            cursor.ensure_dir(&parent, INNER_DIR)?;
        }
        let (dir, name) = cursor.locate(path)?;
        put(dir, name)?;
        self.publisher.flusher.dir(dir)
    }
}

fn make_writable(file: &File) -> io::Result<()> {
    file.set_permissions(Permissions::from_mode(WRITABLE))
}

fn is_in_the_way(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::IsADirectory | ErrorKind::NotADirectory
    )
}

/// Makes `target` equal to the `size` bytes of `good`. Only the blocks that differ are written, so
/// readers never see sound bytes go, and holes stay holes.
fn write_differences(good: &File, target: &File, size: u64) -> io::Result<()> {
    target.set_len(size)?;
    let mut wanted = vec![0; BLOCK_BYTES];
    let mut present = vec![0; BLOCK_BYTES];
    for offset in (0..size).step_by(BLOCK_BYTES) {
        let len = (size - offset).min(BLOCK_BYTES as u64) as usize;
        let wanted = &mut wanted[..len];
        let present = &mut present[..len];
        good.read_exact_at(wanted, offset)?;
        let is_readable = target.read_exact_at(present, offset).is_ok();
        if !is_readable || present != wanted {
            fault::point("write")?;
            target.write_all_at(wanted, offset)?;
        }
    }
    Ok(())
}
