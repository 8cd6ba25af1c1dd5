//! Asks the server for files, and keeps what is known of each until its content arrives.
//!
//! Each want has an id, which the server repeats in the parcels that answer it. Asking runs ahead
//! of receiving, so that the connection is never idle, but only as far as the windows allow.

use std::sync::Arc;

use hbackup_os_core::descriptors;
use hbackup_os_core::volumes::Volume;
use hbackup_proto_core::wire::{Batch, Request, Want};
use hbackup_proto_core::{Content, Entry, limits};
use hbackup_transfer::{SMALL_FILE, Sender, Window};

use super::names::ExistingName;
use crate::{Error, Result};

/// The most files that are asked for in one message.
const FULL_BATCH: usize = 256;
/// A file counts as one more towards a full batch for each this many bytes that its entry takes in
/// memory. That bounds how far one batch can overfill the window.
const ENTRY_BYTES_PER_FILE: usize = 1 << 10;
/// The same for its content, so that large files are spread over several batches.
const CONTENT_BYTES_PER_FILE: u64 = 1 << 17;
/// The most large files that a server sends at once, on its four channels.
const MOST_LARGE_FILES: usize = 4 * limits::OPEN_FILES;
/// A large file takes two descriptors here, and one more if the server is in this process. As many
/// again are left for everything else.
const DESCRIPTORS_PER_LARGE_FILE: usize = 6;

/// A file that is to be written, and what is known of its place.
pub(super) struct WantedFile {
    pub(super) entry: Entry,
    pub(super) existing: ExistingName,
    /// The file system that it goes to.
    pub(super) volume: Arc<Volume>,
}

/// What has been asked for and is still awaited. One thread adds to it, and the writers take away.
#[derive(Default)]
pub(super) struct WantWindows {
    /// The files that have not begun to arrive.
    files: Window<WantedFile>,
    /// The large files that are not finished. They are only counted if descriptors are scarce.
    large_files: Window<()>,
}

impl WantWindows {
    /// Takes the file whose content has begun to arrive. Returns `None` if nothing was asked for by
    /// this id, or if it has been taken before.
    pub(super) fn claim(&self, id: u64) -> Option<WantedFile> {
        self.files.take(id)
    }

    /// Notes that the file with this id holds no descriptors any more.
    pub(super) fn release(&self, id: u64) {
        self.large_files.take(id);
    }

    /// Makes every wait for room fail, now and later.
    pub(super) fn close(&self) {
        self.files.close();
        self.large_files.close();
    }

    pub(super) fn is_everything_answered(&self) -> bool {
        self.files.is_empty()
    }

    fn wait_for_room(&self) -> Result<()> {
        if self.files.wait_for_room() && self.large_files.wait_for_room() {
            Ok(())
        } else {
            Err(Error::Interrupted)
        }
    }
}

/// Sends wants to the server in batches.
pub(super) struct WantSender<'a> {
    tx: &'a Sender,
    windows: &'a WantWindows,
    unsent: Batch<Want>,
    /// How full `unsent` is, on a scale up to `FULL_BATCH`.
    fill: usize,
    /// How many large files may be under way at once. It is `None` if there are descriptors for all
    /// that a server would send.
    most_large_files: Option<usize>,
}

impl<'a> WantSender<'a> {
    pub(super) fn new(tx: &'a Sender, windows: &'a WantWindows) -> WantSender<'a> {
        let affordable = descriptors::allowance(DESCRIPTORS_PER_LARGE_FILE, MOST_LARGE_FILES);
        let most_large_files = if affordable < MOST_LARGE_FILES {
            Some(affordable)
        } else {
            None
        };
        WantSender {
            tx,
            windows,
            unsent: Batch::default(),
            fill: 0,
            most_large_files,
        }
    }

    /// Asks for `file`, which has `content`, by an `id` that no other want of this sender has. It
    /// waits while too much is outstanding.
    pub(super) fn want(&mut self, id: u64, file: WantedFile, content: Content) -> Result<()> {
        self.unsent.push(&Want {
            id,
            path: file.entry.path.clone(),
            content,
            offset: 0,
        });
        let weight = file.entry.weight();
        self.windows.files.insert(id, file, weight);

        let for_entry = weight / ENTRY_BYTES_PER_FILE;
        let for_content = (content.size / CONTENT_BYTES_PER_FILE).min(FULL_BATCH as u64 / 2);
        self.fill += 1 + for_entry + for_content as usize;
        if let Some(most) = self.most_large_files
            && content.size > SMALL_FILE as u64
        {
            let weight = Window::<()>::weight_of_one_in(most);
            self.windows.large_files.insert(id, (), weight);
            // Ending the batch here means that no further file is asked for until there is room.
            self.fill = FULL_BATCH;
        }

        if self.fill >= FULL_BATCH {
            // The wait must come after the sending: what has not been asked for never makes room.
            self.send_batch()?;
            self.windows.wait_for_room()?;
        }
        Ok(())
    }

    /// Sends the last batch, and tells the server that no more will follow.
    pub(super) fn finish(mut self) -> Result<()> {
        self.send_batch()?;
        self.tx.send(&Request::WantsDone)?;
        Ok(())
    }

    fn send_batch(&mut self) -> Result<()> {
        let batch = std::mem::take(&mut self.unsent);
        self.fill = 0;
        self.tx.send(&Request::Want(batch))?;
        Ok(())
    }
}
