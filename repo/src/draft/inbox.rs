//! Where uploads land. Nothing gets past here unless the server's own hashing shows it to be what
//! was asked for.

use std::fs::File;
use std::io;

use hbackup_hash::Hasher;
use hbackup_os_core::Context;
use hbackup_proto_core::{Content, limits, wire};
use hbackup_transfer::{Arrival, Destination, EarlierVersion, OutputFile};

use super::Draft;
use crate::transaction::{SpaceFor, Upload, UploadWriter};
use crate::{Error, Result};

/// Takes the uploads of one channel.
pub struct Inbox<'a> {
    draft: &'a Draft,
    writer: Box<dyn UploadWriter + 'a>,
}

/// An upload that has begun to arrive.
pub struct Arriving {
    /// The index of its entry in the listing.
    index: u64,
    upload: Upload,
}

/// Takes streams, one at a time. A stream is content whose digests the client learns only as it
/// sends it: the output of a command, or a file that has changed since it was offered.
pub struct StreamInbox<'a> {
    draft: &'a Draft,
    /// How many bytes of the streams were new to the store.
    pub(super) added: u64,
}

impl Draft {
    /// A destination for the parcels of one channel.
    pub fn inbox(&self) -> Inbox<'_> {
        Inbox {
            draft: self,
            writer: self.transaction.upload_writer(),
        }
    }

    /// The destination for the parcels of streams.
    pub fn stream_inbox(&self) -> StreamInbox<'_> {
        StreamInbox {
            draft: self,
            added: 0,
        }
    }
}

impl Destination for Inbox<'_> {
    type Job = Arriving;
    type Error = Error;

    fn claim(&mut self, index: u64) -> Result<Arriving> {
        let Some(upload) = self.draft.requested.take(index) else {
            return Err(wire::Error::malformed("content came that was not asked for").into());
        };
        Ok(Arriving { index, upload })
    }

    fn open(&mut self, arriving: &mut Arriving) -> Result<Option<OutputFile>> {
        let upload = &arriving.upload;
        let output = self.writer.open(upload).doing("write", &upload.path)?;
        Ok(Some(output))
    }

    fn hash_prefix(&mut self, arriving: &Arriving, file: &File, len: u64) -> io::Result<Hasher> {
        self.writer.hash_prefix(&arriving.upload, file, len)
    }

    fn reserve(&mut self, bytes: u64) -> Result<()> {
        self.draft.transaction.check_space(bytes, SpaceFor::Content)
    }

    fn write_failed(&mut self, arriving: &Arriving, error: io::Error) -> Error {
        hbackup_os_core::Error::new("write", &arriving.upload.path, error).into()
    }

    fn arrived(&mut self, arriving: Arriving, arrival: Arrival<'_>) -> Result<()> {
        let Arriving { index, upload } = arriving;
        match arrival {
            Arrival::Bytes(bytes, hashed) if hashed == upload.content => {
                self.draft.note_verified(&hashed)?;
                self.writer.keep_bytes(upload, bytes)
            }
            Arrival::File(file, hashed) if hashed == upload.content => {
                self.draft.note_verified(&hashed)?;
                self.writer.keep_file(upload, &file)
            }
            // What has arrived stays in the store, where the next run resumes it.
            Arrival::Interrupted => self.draft.note_lacking(index, upload.path),
            // The file has changed since the client hashed it, or could not be read.
            Arrival::Bytes(..) | Arrival::File(..) | Arrival::Failed(_) => {
                self.writer.reject(&upload).doing("remove", &upload.path)?;
                self.draft.note_lacking(index, upload.path)
            }
        }
    }
}

impl Destination for StreamInbox<'_> {
    type Job = ();
    type Error = Error;

    fn claim(&mut self, id: u64) -> Result<()> {
        if id != 0 {
            return Err(wire::Error::malformed("a stream has the id 0").into());
        }
        Ok(())
    }

    fn open(&mut self, _stream: &mut ()) -> Result<Option<OutputFile>> {
        *self.draft.streamed.lock() = None;
        let transaction = &self.draft.transaction;
        let file = transaction.open_stream().doing("write", "the upload")?;
        Ok(Some(OutputFile {
            file,
            offset: 0,
            size: limits::FILE,
            holes: true,
            uncached: true,
            base: None,
        }))
    }

    fn is_hashed_by_sender(&self, _stream: &()) -> bool {
        self.draft.eager.lock().is_client_trusted
    }

    fn take_digests(&mut self, id: u64) -> Option<Content> {
        self.draft.eager.lock().digests.remove(&id)
    }

    fn take_earlier_version(&mut self) -> Option<EarlierVersion> {
        self.draft.stream_base.lock().agreed.take()
    }

    fn reserve(&mut self, bytes: u64) -> Result<()> {
        self.draft.transaction.check_space(bytes, SpaceFor::Content)
    }

    fn write_failed(&mut self, _stream: &(), error: io::Error) -> Error {
        hbackup_os_core::Error::new("write", "the upload", error).into()
    }

    fn arrived(&mut self, _stream: (), arrival: Arrival<'_>) -> Result<()> {
        let transaction = &self.draft.transaction;
        let Arrival::File(file, content) = arrival else {
            *self.draft.streamed.lock() = None;
            transaction.discard_stream().doing("remove", "the upload")?;
            return Ok(());
        };
        self.added += transaction.keep_stream(&file, content)?;
        *self.draft.streamed.lock() = Some(content);
        Ok(())
    }
}
