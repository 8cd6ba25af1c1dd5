//! What a store does for one backup that is on its way in.
//!
//! A [`Draft`](crate::Draft) makes these calls, in this order. The first three steps overlap.
//!
//! 1. Each entry of the listing goes to an [`EntryWriter`], which says whether its content is here.
//! 2. Content that is not is announced with [`Transaction::expect_upload`].
//! 3. It arrives, is verified, and goes to an [`UploadWriter`].
//! 4. [`Transaction::finish_uploads`] is called, and the entries that had to wait are added.
//! 5. [`Transaction::commit`] records the backup, or [`Transaction::abandon`] gives it up.
//!
//! An eager upload goes to an [`UploadWriter`] before its entry comes. The store may decline any.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use hbackup_hash::Hasher;
use hbackup_os_core::Dir;
use hbackup_proto_core::wire::SourceVersion;
use hbackup_proto_core::{Content, Record, RelPath};
use hbackup_transfer::OutputFile;

use crate::manifests::NewManifest;
use crate::predecessors::EarlierBackup;
use crate::{Error, Result};

/// The writes of one backup. Readers see no backup until `commit` succeeds, and a crash at any
/// moment must leave every other backup whole.
///
/// Several threads call it at once. Once any call has failed, only `abandon` follows.
pub trait Transaction: Send + Sync {
    /// Returns a local directory for this backup's temporary files. The store clears it.
    fn work_directory(&self) -> &Arc<Dir>;

    /// Returns how many threads should add entries at once.
    fn threads(&self) -> usize;

    /// Fails with `Error::LowSpace` unless `bytes` more may be written. It sets nothing aside.
    fn check_space(&self, bytes: u64, purpose: SpaceFor) -> Result<()>;

    /// Returns the records of this backup's series, oldest first.
    fn series_records(&self) -> Result<Vec<Record>>;

    /// Says whether the store holds all of `previous`, with no sign of damage. If it does, and the
    /// new backup has the same directories, files and symlinks, no entry is added at all.
    ///
    /// Any doubt is a no. It gives up, with a no, soon after `stop` is set.
    fn can_reuse(&self, previous: &EarlierBackup, stop: &AtomicBool) -> bool;

    /// Returns a writer for a few entries, on one thread. It may hold up a prune while it lives, so
    /// it is dropped before any wait for the client, unless it has only added directories.
    fn entry_writer(&self) -> Result<Box<dyn EntryWriter + Send + '_>>;

    /// Announces that `content`, which `find` has reported missing, is about to be asked for. When
    /// several files have one content, only the first is told to ask.
    fn expect_upload(
        &self,
        version: &SourceVersion,
        content: &Content,
        missing: Missing,
    ) -> io::Result<Expectation>;

    /// Opens the file that should hold content of the base, so that a stream can name its chunks.
    /// It returns `None` if there is none. Its bytes are not checked.
    fn open_earlier_version(&self, content: &Content) -> io::Result<Option<File>>;

    /// Returns a writer for the uploads of one channel.
    fn upload_writer(&self) -> Box<dyn UploadWriter + '_>;

    /// Makes the file for a stream, which is content whose digests are known only at its end. There
    /// is one stream at a time, and this drops the one before.
    fn open_stream(&self) -> io::Result<File>;

    /// Stores the stream in `file`, which has been hashed and holds `content`. From now on `find`
    /// has it. Returns how many bytes were new to the store.
    fn keep_stream(&self, file: &File, content: Content) -> Result<u64>;

    /// Drops a stream that did not arrive whole. It is no error if there is none.
    fn discard_stream(&self) -> io::Result<()>;

    /// Waits until `find` has every upload that was kept. Returns how many bytes of them were new
    /// to the store. It is called once.
    fn finish_uploads(&self) -> Result<u64>;

    /// Makes the backup durable, and only then records it. Returns the record as it is stored, with
    /// its final id, number and tree. It is called at most once.
    ///
    /// A sync fails with `Error::Overtaken` if another has been committed since its parent.
    fn commit(&self, backup: FinishedBackup<'_>) -> Result<Record>;

    /// Ends a backup that has failed with `error`, and returns the error to report. If the client
    /// only went away, the store should keep its uploads for the next run.
    fn abandon(&self, error: Error) -> Error;
}

/// What space is wanted for.
#[derive(Clone, Copy, PartialEq)]
pub enum SpaceFor {
    Content,
    /// A listing may use part of the reserve, so that backups with nothing to upload go on.
    Listing,
}

/// Adds entries to the backup. A directory is always added before what is in it, and no path is
/// added twice. FIFOs, devices and skipped entries are only in the manifest, and never come here.
pub trait EntryWriter {
    fn add_directory(&mut self, path: &RelPath) -> io::Result<()>;

    fn add_symlink(&mut self, path: &RelPath, target: &[u8]) -> io::Result<()>;

    /// Answers "is it here?". Content is here only if the store has no reason to doubt it, since
    /// the client will not be asked for it. The question alone adds nothing to the backup.
    fn find(&mut self, content: &Content) -> io::Result<Presence<'_>>;
}

/// Whether a store has some content.
pub enum Presence<'a> {
    Here(Box<dyn Pin + 'a>),
    Missing(Missing),
}

/// Content that a store has. Prune cannot remove it while this lives.
pub trait Pin {
    /// Adds the file `path` with this content, which then stays safe from prune until the backup is
    /// committed or abandoned. Returns false, having added nothing, if the content has turned out
    /// to be damaged or gone after all.
    fn add_file(self: Box<Self>, path: &RelPath) -> io::Result<bool>;
}

/// Why content is not here.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Missing {
    /// The store has nothing like it. Another file's upload may bring it at any moment.
    Absent,
    /// What the store has is damaged, is other content, or may not be used by this backup.
    Unusable,
}

/// How missing content will get into the store.
pub enum Expectation {
    /// The client must be asked for it. An interrupted run has left its first `offset` bytes.
    Ask { offset: u64 },
    /// An eager upload has brought it, and waits for `UploadWriter::keep_arrived`.
    Arrived,
    /// It is on its way for another file, or has just arrived. `find` is asked again at the end.
    Underway,
}

/// Content that the client has been asked for.
pub struct Upload {
    /// The file that it is for.
    pub path: RelPath,
    pub content: Content,
    /// The bytes that the store has already, and that the client leaves out.
    pub offset: u64,
    /// The file's earlier version, whose chunks the client may name in place of sending them.
    pub earlier_version: Option<Content>,
}

/// Keeps the uploads of one channel. Content reaches `keep_bytes` and `keep_file` only after the
/// server's own hashing has shown it to be what was asked for.
pub trait UploadWriter: Send + Sync {
    /// Makes the file for content that comes in several pieces. It must be `upload.offset` bytes
    /// long. Its earlier version is a real file, so that the two can share blocks.
    fn open(&mut self, upload: &Upload) -> io::Result<OutputFile>;

    /// Hashes the first `len` bytes of the file that `open` returned, or as many as it has.
    fn hash_prefix(&mut self, upload: &Upload, file: &File, len: u64) -> io::Result<Hasher>;

    /// Stores a small file, and adds it to the backup. It may wait while the store catches up.
    fn keep_bytes(&mut self, upload: Upload, bytes: &[u8]) -> Result<()>;

    /// As `keep_bytes`, for the file that `open` returned.
    fn keep_file(&mut self, upload: Upload, file: &File) -> Result<()>;

    /// Drops an upload that is not what was asked for, so that no later run resumes it.
    fn reject(&mut self, upload: &Upload) -> io::Result<()>;

    /// Makes a new, empty file for an eager upload that comes in several pieces. It returns `None`
    /// to decline, as it should if it could resume this version of the file instead.
    fn open_eager(
        &mut self,
        version: &SourceVersion,
        earlier_version: Option<&Content>,
    ) -> io::Result<Option<OutputFile>>;

    /// Sets aside the file that `open_eager` returned, which has been hashed and holds `content`,
    /// until `expect_upload` comes for that. It drops the file and returns false if the store seems
    /// to have the content already, or is getting it.
    fn keep_eager_file(
        &mut self,
        version: &SourceVersion,
        file: &File,
        content: &Content,
    ) -> io::Result<bool>;

    /// Drops the file that `open_eager` returned.
    fn reject_eager(&mut self, version: &SourceVersion) -> io::Result<()>;

    /// As `keep_file`, for content that `expect_upload` has reported as `Arrived`.
    fn keep_arrived(&mut self, upload: Upload) -> Result<()>;

    /// As `keep_bytes`, for an eager upload. Its directory may not have been added yet, but will be.
    /// It returns false, having added nothing, to decline or if the content is not new.
    fn keep_eager_bytes(
        &mut self,
        version: &SourceVersion,
        content: &Content,
        bytes: &[u8],
    ) -> Result<bool>;
}

/// A backup whose content is all in the store.
pub struct FinishedBackup<'a> {
    /// Its record, apart from its place in the series and its tree, which the store chooses.
    pub record: Record,
    /// Its manifest. It is `None` if that is the previous backup's.
    pub manifest: Option<&'a NewManifest>,
    /// Whether no entry was added, because `can_reuse` has vouched for the previous backup.
    pub reuses_previous: bool,
}
