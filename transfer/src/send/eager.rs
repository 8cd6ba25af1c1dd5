//! Sends eager uploads: files that the caller is reading and hashing for its listing.
//!
//! The caller brings the bytes, and so decides the order. Each parcel is preceded by the messages
//! that the receiver needs for it.

use std::mem;

use hbackup_os_core::descriptors;
use hbackup_proto_core::Content;
use hbackup_proto_core::chunk::Chunk;
use hbackup_proto_core::wire::{Addition, Batch, EagerFile, Error, Parcel};

use super::parcel_writer::{PARCEL_BYTES, ParcelWriter};
use crate::connection::Sender;

/// Fills and sends the parcels of one channel for eager uploads. Any error is the connection's.
pub struct EagerSender<'a> {
    tx: &'a Sender,
    parcel: ParcelWriter<'a>,
    /// The files that begin in this parcel.
    announced: Batch<EagerFile>,
    /// The digests of those that end in it, if the receiver is in this process.
    digests: Batch<(u64, Content)>,
    /// How many large files have begun and not ended.
    open: usize,
    /// How many have ended in this parcel. The receiver has them open until it has handled that.
    closing: usize,
}

impl<'a> EagerSender<'a> {
    /// `number` counts among the channels for eager uploads, from zero.
    pub fn new(tx: &'a Sender, number: u8) -> EagerSender<'a> {
        EagerSender {
            tx,
            parcel: ParcelWriter::new(tx, Parcel::FIRST_EAGER + number, &|_| {}),
            announced: Batch::default(),
            digests: Batch::default(),
            open: 0,
            closing: 0,
        }
    }

    /// Sends a small file, whose `bytes` have been hashed to `content`.
    pub fn add_whole(
        &mut self,
        file: &EagerFile,
        bytes: &[u8],
        content: Content,
    ) -> Result<(), Error> {
        if self.parcel.filled() + bytes.len() > PARCEL_BYTES {
            self.flush()?;
        }
        self.announced.push(file);
        self.give_digests(file.id, content);
        self.parcel.next_bytes(bytes.len()).copy_from_slice(bytes);
        self.parcel.add_whole(file.id, bytes.len());
        self.flush_if_due()
    }

    /// Begins a large file. It returns false, and does nothing, if too many are open.
    pub fn begin(&mut self, file: &EagerFile) -> Result<bool, Error> {
        let most_open = descriptors::files_per_channel();
        if self.open == most_open {
            return Ok(false);
        }
        if self.open + self.closing >= most_open {
            self.flush()?;
        }
        self.open += 1;
        self.announced.push(file);
        Ok(true)
    }

    /// Continues the large file `id` with `bytes`.
    pub fn add_bytes(&mut self, id: u64, mut bytes: &[u8]) -> Result<(), Error> {
        while !bytes.is_empty() {
            bytes = self.parcel.copy_stretch(id, bytes);
            self.flush_if_due()?;
        }
        Ok(())
    }

    /// Continues the large file `id` with a chunk of its earlier version.
    pub fn add_chunk(&mut self, id: u64, chunk: &Chunk) -> Result<(), Error> {
        self.parcel.add_chunk(id, chunk);
        self.flush_if_due()
    }

    /// Ends the large file `id`. The bytes that were added must be those that gave `content`.
    pub fn end(&mut self, id: u64, content: Content) -> Result<(), Error> {
        self.give_digests(id, content);
        self.end_unhashed(id)
    }

    /// Ends the large file `id`, whose bytes the receiver must hash itself.
    pub fn end_unhashed(&mut self, id: u64) -> Result<(), Error> {
        self.parcel.add_end(id);
        self.count_end()
    }

    /// Has the receiver drop the large file `id`.
    pub fn abandon(&mut self, id: u64) -> Result<(), Error> {
        self.parcel.add_abandonment(id, String::new());
        self.count_end()
    }

    /// Sends all that has been added. That must happen before those files' entries are sent.
    pub fn flush(&mut self) -> Result<(), Error> {
        if !self.announced.is_empty() {
            let announced = Addition::Eager(mem::take(&mut self.announced));
            self.tx.send(&announced.tagged())?;
        }
        if !self.digests.is_empty() {
            let hashed = Addition::Hashed(mem::take(&mut self.digests));
            self.tx.send(&hashed.tagged())?;
        }
        self.closing = 0;
        if self.parcel.is_empty() {
            return Ok(());
        }
        self.parcel.send()
    }

    fn give_digests(&mut self, id: u64, content: Content) {
        if self.tx.has_bypass() {
            self.digests.push(&(id, content));
        }
    }

    fn count_end(&mut self) -> Result<(), Error> {
        self.open -= 1;
        self.closing += 1;
        self.flush_if_due()
    }

    fn flush_if_due(&mut self) -> Result<(), Error> {
        if self.parcel.is_due() || self.announced.is_full() {
            self.flush()?;
        }
        Ok(())
    }
}
