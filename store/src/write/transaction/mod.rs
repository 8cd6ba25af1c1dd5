//! The plain store's part in a backup. The backup is put together as a tree in `staging/`:
//!
//! - `begin` finds the earlier backups, and takes a directory in `staging/`;
//! - `salvage` publishes what an interrupted run has left in that directory;
//! - `entries` makes the tree's directories and symlinks, and links the objects that exist;
//! - `uploads` writes new content into the tree;
//! - `eager` keeps large files that have come before their entries;
//! - `batches` flushes that content, and gives it its names in `hashed_file/`;
//! - `commit` moves the tree to `data/`, and writes the record;
//! - `numbering` gives that record its place in the order of its series.

mod batches;
mod begin;
mod commit;
mod eager;
mod entries;
mod numbering;
mod salvage;
mod uploads;

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use hbackup_os_core::{Anchor, Context, Dir, if_exists, inode};
use hbackup_proto_core::wire::{Purpose, SourceVersion};
use hbackup_proto_core::{Content, Record, RelPath, Series};
use hbackup_repo::{
    EarlierBackup, EntryWriter, Error, Expectation, FinishedBackup, Missing, SpaceFor, Transaction,
    UploadWriter, series_key,
};
use parking_lot::Mutex;

use self::batches::Batches;
pub(crate) use self::begin::{JobExclusion, begin};
use self::eager::EagerFiles;
use self::entries::TreeBuilder;
use self::uploads::TreeUploads;
use super::publish::{Publisher, StagedFile};
use crate::Result;
use crate::disk::catalog;
use crate::disk::layout::Layout;
use crate::disk::objects::{ObjectId, WRITABLE};
use crate::disk::series::LockedRecord;
use crate::disk::space::{self, SpaceReserve};
use crate::disk::staging::{RunningJob, StagingDir};
use crate::disk::trees::compare;

/// The name in the staging directory of the last stream.
const STREAMED: &[u8] = b"streamed";
/// A smaller upload that was interrupted starts again from nothing.
const SMALLEST_RESUMED: u64 = 256 << 10;

/// One backup on its way into a plain store. The fields are dropped in their order, so the thread
/// of `batches` has ended before the staging directory and the job are unlocked.
struct PlainTransaction {
    layout: Layout,
    reserve: SpaceReserve,
    purpose: Purpose,
    series: Series,
    /// The store's own record of a replica that comes again only to repair damage.
    existing: Option<LockedRecord>,
    /// The backup whose tree this one shares, if no file has changed.
    previous: Option<Record>,
    batches: Batches,
    publisher: Arc<Publisher>,
    staging: StagingDir,
    /// The directory of large uploads that are under way.
    partial: Dir,
    /// It is locked after `batches`, where both are.
    eager: Mutex<EagerFiles>,
    /// The content of the last stream, which `STREAMED` is a link to.
    streamed: Mutex<Option<Content>>,
    /// It keeps other runs of this job out.
    _job: Option<RunningJob>,
}

/// Returns how the names of a backup's directories in `staging/` start. Each machine that syncs a
/// NAME has its own, though they share a series.
fn staging_key(record: &Record) -> String {
    series_key(&Series {
        name: record.name.clone(),
        owner: Some((record.user.clone(), record.host.clone())),
    })
}

/// Returns the name in `partial/` of the upload of `content`.
fn partial_name(content: &Content) -> Vec<u8> {
    content.sha256.to_string().into_bytes()
}

impl PlainTransaction {
    /// Says whether a file has the content's address in `hashed_file/`, whatever that holds.
    fn has_object_at_address_of(&self, content: &Content) -> io::Result<bool> {
        let id = ObjectId::usual(content.address());
        let stat = self.publisher.objects.stat(&id)?;
        Ok(stat.is_some_and(|stat| inode::is_file(&stat)))
    }

    /// Returns how much of `content` an interrupted run has uploaded, which it may have done
    /// eagerly, for this version of a file.
    fn resume_offset(&self, version: &SourceVersion, content: &Content) -> io::Result<u64> {
        if content.size < SMALLEST_RESUMED {
            return Ok(0);
        }
        let name = partial_name(content);
        if !self.partial.has(&name)? {
            self.take_up_eager(version, content)?;
        }
        match if_exists(self.partial.stat(&name))? {
            Some(stat) => Ok(inode::size(&stat).min(content.size)),
            None => Ok(0),
        }
    }
}

impl Transaction for PlainTransaction {
    fn work_directory(&self) -> &Arc<Dir> {
        &self.staging.dir
    }

    fn threads(&self) -> usize {
        self.publisher.flusher.threads()
    }

    fn check_space(&self, bytes: u64, purpose: SpaceFor) -> Result<()> {
        match purpose {
            SpaceFor::Content => self.reserve.check_for_content(bytes),
            SpaceFor::Listing => self.reserve.check_for_listing(bytes),
        }
    }

    fn series_records(&self) -> Result<Vec<Record>> {
        Ok(catalog::read_series(&self.layout, &self.series)?.records)
    }

    fn can_reuse(&self, previous: &EarlierBackup, stop: &AtomicBool) -> bool {
        compare::is_whole(&self.layout, &previous.record, &previous.manifest, stop)
    }

    fn entry_writer(&self) -> Result<Box<dyn EntryWriter + Send + '_>> {
        Ok(Box::new(TreeBuilder::new(self)?))
    }

    fn expect_upload(
        &self,
        version: &SourceVersion,
        content: &Content,
        missing: Missing,
    ) -> io::Result<Expectation> {
        if !self.batches.expect(content) {
            return Ok(Expectation::Underway);
        }
        if self.take_arrived(content) {
            return Ok(Expectation::Arrived);
        }
        // Another file's upload may have been published since this content was looked for.
        if missing == Missing::Absent && self.has_object_at_address_of(content)? {
            self.batches.give_up_on(content);
            return Ok(Expectation::Underway);
        }
        let offset = self.resume_offset(version, content)?;
        Ok(Expectation::Ask { offset })
    }

    fn open_earlier_version(&self, content: &Content) -> io::Result<Option<File>> {
        let found = self.publisher.objects.open_content(content)?;
        Ok(found.map(|object| object.file))
    }

    fn upload_writer(&self) -> Box<dyn UploadWriter + '_> {
        Box::new(TreeUploads::new(self))
    }

    fn open_stream(&self) -> io::Result<File> {
        self.discard_stream()?;
        self.staging.dir.create(STREAMED, WRITABLE)
    }

    fn keep_stream(&self, file: &File, content: Content) -> Result<u64> {
        self.publisher
            .seal(file, &content)
            .doing("write", "the upload")?;
        let anchor = Anchor::new(self.staging.dir.clone(), STREAMED);
        let path = RelPath::root();
        let added = self
            .publisher
            .publish(&anchor, &[StagedFile { path, content }])?;
        *self.streamed.lock() = Some(content);
        Ok(added)
    }

    fn discard_stream(&self) -> io::Result<()> {
        *self.streamed.lock() = None;
        self.staging.dir.remove(STREAMED)
    }

    fn finish_uploads(&self) -> Result<u64> {
        self.batches.finish()
    }

    fn commit(&self, backup: FinishedBackup<'_>) -> Result<Record> {
        commit::commit(self, backup)
    }

    fn abandon(&self, error: Error) -> Error {
        let error = space::explain(&self.layout, error);
        if error.is_disconnection() {
            self.staging.announce_closing();
            if self.batches.finish().is_ok() && self.staging.holds_uploads() {
                return error;
            }
        }
        // After any other failure the uploads go: they may fill the disk, or have failed to flush.
        self.batches.discard();
        self.staging.remove().ok();
        error
    }
}
