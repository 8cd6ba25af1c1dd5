//! Takes eager uploads, which come before their entries.
//!
//! They are only a short cut, so each may be declined. Its pieces are then dropped, and its entry
//! later asks for the content in the usual way. A large one waits in the store under its digest.
//! A small one is added to the backup at once, which is why only a client in this process may send
//! those: the listing has not yet shown that its path is sound.

use std::collections::HashMap;
use std::io;

use hbackup_os_core::Context;
use hbackup_proto_core::wire::{self, Batch, EagerFile, SourceVersion};
use hbackup_proto_core::{Content, Entry, RelPath, limits};
use hbackup_transfer::{Arrival, Destination, OutputFile};

use super::Draft;
use crate::transaction::{SpaceFor, UploadWriter};
use crate::{Error, Result};

/// The most memory for uploads that are announced and have not begun. A client needs a third of it.
const MOST_ANNOUNCED_MEMORY: usize = 8 << 20;

/// The most memory for the small files whose entries have not come. Beyond it they are declined.
const MOST_UNLISTED_MEMORY: usize = 4 << 20;

/// About the memory that either takes for one file, apart from its path.
const FILE_MEMORY: usize = 160;

/// How many more bytes may be written in vain than have been of use. A source that the store has
/// already, under another NAME, is so not written out in full.
const MOST_NET_WASTE: u64 = 1 << 30;

/// All that a draft knows of its eager uploads.
#[derive(Default)]
pub(super) struct EagerState {
    /// Whether the client is in this process, so that its hashing counts as the server's own.
    pub(super) is_client_trusted: bool,
    /// The digests that such a client has given, by the ids of their files.
    pub(super) digests: HashMap<u64, Content>,
    announced: HashMap<u64, EagerUpload>,
    announced_memory: usize,
    /// The small files that are in the backup, and whose entries have not come yet.
    unlisted: HashMap<RelPath, Content>,
    unlisted_memory: usize,
    /// The sizes of the large files that are being written.
    open_bytes: u64,
    /// The bytes of large files that the store turned out to have.
    wasted_bytes: u64,
    /// The bytes that the store has lacked, whether they came eagerly or were asked for.
    pub(super) lacked_bytes: u64,
    /// The part of those that came eagerly.
    pub(super) kept_bytes: u64,
}

/// An eager upload that has been announced.
pub struct EagerUpload {
    version: SourceVersion,
    earlier_version: Option<Content>,
    /// Whether the store has made a file for it.
    is_open: bool,
}

/// Takes the eager uploads of one channel.
pub struct EagerInbox<'a> {
    draft: &'a Draft,
    writer: Box<dyn UploadWriter + 'a>,
    /// How many files this channel is writing.
    open_files: usize,
    /// Whether there was room for the bytes that have come last.
    has_room: bool,
}

fn memory_of(path: &RelPath) -> usize {
    FILE_MEMORY + path.as_bytes().len()
}

fn malformed(what: &str) -> Error {
    wire::Error::malformed(what).into()
}

impl Draft {
    /// Says that the client is in this process, and hands over the very bytes that it has hashed.
    /// Nothing that comes from a connection may lead to this call.
    #[doc(hidden)]
    pub fn trust_client(&self) {
        self.eager.lock().is_client_trusted = true;
    }

    /// Takes the digests of files that are about to end. It fails unless the client is trusted.
    #[doc(hidden)]
    pub fn note_digests(&self, digests: Batch<(u64, Content)>) -> Result<()> {
        let mut eager = self.eager.lock();
        if !eager.is_client_trusted {
            return Err(malformed("a client cannot vouch for its own content"));
        }
        for given in digests {
            let (id, content) = given?;
            eager.digests.insert(id, content);
        }
        Ok(())
    }

    /// Notes the eager uploads whose first pieces come next.
    #[doc(hidden)]
    pub fn announce(&self, files: Batch<EagerFile>) -> Result<()> {
        for file in files {
            let file = file?;
            if file.id == 0 || file.version.size > limits::FILE {
                return Err(malformed("an eager upload is invalid"));
            }
            let mut earlier_version = None;
            if file.chunks {
                earlier_version = self.content_in_base(&file.version.path)?;
            }
            let mut eager = self.eager.lock();
            eager.announced_memory += memory_of(&file.version.path);
            if eager.announced_memory > MOST_ANNOUNCED_MEMORY {
                return Err(malformed("too many eager uploads are announced"));
            }
            let upload = EagerUpload {
                version: file.version,
                earlier_version,
                is_open: false,
            };
            eager.announced.insert(file.id, upload);
        }
        Ok(())
    }

    /// A destination for the parcels of one channel for eager uploads. Those that were sent before
    /// an entry must have been handled before `add_listing` gets that entry.
    #[doc(hidden)]
    pub fn eager_inbox(&self) -> EagerInbox<'_> {
        EagerInbox {
            draft: self,
            writer: self.transaction.upload_writer(),
            open_files: 0,
            has_room: true,
        }
    }

    /// How many bytes of the eager uploads the client would otherwise have been asked for.
    #[doc(hidden)]
    pub fn kept_eagerly(&self) -> u64 {
        self.eager.lock().kept_bytes
    }

    /// Whether an eager upload has added this entry already. If it has added other content at that
    /// path, `check_all_listed` fails.
    pub(super) fn is_added_eagerly(&self, entry: &Entry) -> bool {
        let mut eager = self.eager.lock();
        let Some(added) = eager.unlisted.get(&entry.path) else {
            return false;
        };
        if entry.content() == Some(added) {
            eager.unlisted.remove(&entry.path);
            eager.unlisted_memory -= memory_of(&entry.path);
        }
        true
    }

    /// Fails if the backup holds an eager upload that its listing, which has ended, does not.
    pub(super) fn check_all_listed(&self) -> Result<()> {
        if !self.eager.lock().unlisted.is_empty() {
            return Err(malformed("an eager upload is not in the listing"));
        }
        Ok(())
    }
}

impl EagerInbox<'_> {
    /// Whether a large file is worth writing, though the store may turn out to have it.
    fn wants(&self, upload: &EagerUpload) -> bool {
        let eager = self.draft.eager.lock();
        let is_wasteful = eager.wasted_bytes > eager.lacked_bytes.saturating_add(MOST_NET_WASTE);
        let bytes = eager.open_bytes + upload.version.size;
        drop(eager);
        if is_wasteful && upload.earlier_version.is_none() {
            return false;
        }
        let transaction = &self.draft.transaction;
        transaction.check_space(bytes, SpaceFor::Content).is_ok()
    }

    fn keep_small(&mut self, version: SourceVersion, content: Content, bytes: &[u8]) -> Result<()> {
        let eager = self.draft.eager.lock();
        let is_wanted = eager.is_client_trusted && eager.unlisted_memory < MOST_UNLISTED_MEMORY;
        drop(eager);
        if is_wanted && self.has_room && self.writer.keep_eager_bytes(&version, &content, bytes)? {
            let mut eager = self.draft.eager.lock();
            eager.lacked_bytes += content.size;
            eager.kept_bytes += content.size;
            eager.unlisted_memory += memory_of(&version.path);
            eager.unlisted.insert(version.path, content);
        }
        Ok(())
    }
}

impl Destination for EagerInbox<'_> {
    type Job = EagerUpload;
    type Error = Error;

    fn claim(&mut self, id: u64) -> Result<EagerUpload> {
        let mut eager = self.draft.eager.lock();
        let Some(upload) = eager.announced.remove(&id) else {
            return Err(malformed("content came that was not announced"));
        };
        eager.announced_memory -= memory_of(&upload.version.path);
        Ok(upload)
    }

    fn open(&mut self, upload: &mut EagerUpload) -> Result<Option<OutputFile>> {
        if !self.wants(upload) {
            return Ok(None);
        }
        let output = self
            .writer
            .open_eager(&upload.version, upload.earlier_version.as_ref())
            .doing("write", &upload.version.path)?;
        if output.is_some() {
            upload.is_open = true;
            self.open_files += 1;
            self.draft.eager.lock().open_bytes += upload.version.size;
        }
        Ok(output)
    }

    fn is_hashed_by_sender(&self, _upload: &EagerUpload) -> bool {
        self.draft.eager.lock().is_client_trusted
    }

    fn take_digests(&mut self, id: u64) -> Option<Content> {
        self.draft.eager.lock().digests.remove(&id)
    }

    /// A lack of room is an error only for a file that is being written. The others are declined,
    /// since a backup with nothing new must go on.
    fn reserve(&mut self, bytes: u64) -> Result<()> {
        let room = self.draft.transaction.check_space(bytes, SpaceFor::Content);
        self.has_room = room.is_ok();
        if self.open_files > 0 { room } else { Ok(()) }
    }

    fn write_failed(&mut self, upload: &EagerUpload, error: io::Error) -> Error {
        hbackup_os_core::Error::new("write", &upload.version.path, error).into()
    }

    fn arrived(&mut self, upload: EagerUpload, arrival: Arrival<'_>) -> Result<()> {
        let version = upload.version;
        if upload.is_open {
            self.open_files -= 1;
            self.draft.eager.lock().open_bytes -= version.size;
        }
        match arrival {
            Arrival::Bytes(bytes, content) => self.keep_small(version, content, bytes)?,
            Arrival::File(file, content) => {
                let kept = self.writer.keep_eager_file(&version, &file, &content);
                if !kept.doing("write", &version.path)? {
                    self.draft.eager.lock().wasted_bytes += content.size;
                }
            }
            Arrival::Failed(_) if upload.is_open => {
                let rejected = self.writer.reject_eager(&version);
                rejected.doing("remove", &version.path)?;
            }
            // What has arrived of an interrupted file stays, and the next run resumes it.
            Arrival::Failed(_) | Arrival::Interrupted => {}
        }
        Ok(())
    }
}
