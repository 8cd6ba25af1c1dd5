//! A spool's reading end.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hbackup_proto_core::wire::Batch;
use serde::de::DeserializeOwned;

use super::block;
use super::error::SpoolError;
use super::storage::{SpoolPhase, SpoolStorage};

/// Yields a spool's items in order. While the spool is being written, it waits for the next.
pub struct SpoolReader<T> {
    storage: Arc<SpoolStorage>,
    /// Where the next block starts in the file.
    file_offset: u64,
    /// How many of the blocks in memory have been read.
    overflow_read: usize,
    /// Whether this reader has been told to stop, by the function that `follower` returns.
    is_stopped: Arc<AtomicBool>,
    /// The items of the last block that have not been yielded yet.
    batch: Batch<T>,
}

impl<T> SpoolReader<T> {
    pub(super) fn at_start_of(storage: Arc<SpoolStorage>) -> SpoolReader<T> {
        SpoolReader {
            storage,
            file_offset: 0,
            overflow_read: 0,
            is_stopped: Arc::default(),
            batch: Batch::default(),
        }
    }

    /// A reader without items.
    pub fn empty() -> SpoolReader<T> {
        SpoolReader::at_start_of(SpoolStorage::new(None, 0, SpoolPhase::Finished))
    }

    /// Reads what an earlier process left in `file`: its blocks up to the first that is torn or
    /// damaged. It also returns how many bytes those take.
    pub fn recover(file: File) -> (SpoolReader<T>, u64) {
        let mut sound_len = 0;
        while let Ok(body) = block::read(&file, sound_len) {
            sound_len += block::len_in_file(&body);
        }
        let storage = SpoolStorage::new(Some(file), sound_len, SpoolPhase::Finished);
        (SpoolReader::at_start_of(storage), sound_len)
    }

    /// Another reader of the same spool, from the start. This one stays where it is.
    pub fn rewound(&self) -> SpoolReader<T> {
        SpoolReader::at_start_of(self.storage.clone())
    }

    /// As `rewound`, together with a function that stops the new reader. Once that has been called,
    /// the reader waits no longer, and fails with `Interrupted` in place of its next block.
    pub fn follower(&self) -> (SpoolReader<T>, impl Fn() + use<T>) {
        let reader = self.rewound();
        let storage = reader.storage.clone();
        let is_stopped = reader.is_stopped.clone();
        let stop = move || {
            // Without the lock, the reader could miss this between its check and its wait.
            let _state = storage.state.lock();
            is_stopped.store(true, Ordering::Relaxed);
            storage.changed.notify_all();
        };
        (reader, stop)
    }

    /// Whether two readers hold the same bytes, however those are divided into blocks. Both must be
    /// at their start, and on success this one is left there. It decodes nothing.
    pub fn same_as(&mut self, mut other: SpoolReader<T>) -> Result<bool, SpoolError> {
        let is_same = self.rest_equals(&mut other)?;
        self.file_offset = 0;
        self.overflow_read = 0;
        Ok(is_same)
    }

    fn rest_equals(&mut self, other: &mut SpoolReader<T>) -> Result<bool, SpoolError> {
        // These hold the bytes that have been read and not yet compared.
        let mut ours = Batch::default();
        let mut theirs = Batch::default();
        loop {
            if ours.is_empty() {
                ours = self.next_batch()?.unwrap_or_default();
            }
            if theirs.is_empty() {
                theirs = other.next_batch()?.unwrap_or_default();
            }
            let len = ours.as_bytes().len().min(theirs.as_bytes().len());
            if len == 0 {
                return Ok(ours.is_empty() && theirs.is_empty());
            }
            if ours.as_bytes()[..len] != theirs.as_bytes()[..len] {
                return Ok(false);
            }
            ours = Batch::from_bytes(ours.as_bytes()[len..].to_vec());
            theirs = Batch::from_bytes(theirs.as_bytes()[len..].to_vec());
        }
    }

    /// Whether the writer was dropped before it had finished.
    pub fn is_abandoned(&self) -> bool {
        self.storage.state.lock().phase == SpoolPhase::Abandoned
    }

    /// The length of the spool's file, or `None` unless every block so far has gone into that.
    pub fn file_len(&self) -> Option<u64> {
        let state = self.storage.state.lock();
        if self.storage.file.is_none() || !state.overflow.is_empty() {
            return None;
        }
        Some(state.file_len)
    }

    /// Waits for the next block, and returns it undecoded, or `None` after the last. It is for a
    /// reader that takes no single items, since it would pass over the rest of their block.
    pub fn next_batch(&mut self) -> Result<Option<Batch<T>>, SpoolError> {
        let mut state = self.storage.state.lock();
        loop {
            if state.phase == SpoolPhase::Abandoned || self.is_stopped.load(Ordering::Relaxed) {
                return Err(SpoolError::Interrupted);
            }
            if let Some(file) = &self.storage.file
                && self.file_offset < state.file_len
            {
                // The writer need not wait for this read.
                drop(state);
                let body = block::read(file, self.file_offset)?;
                self.file_offset += block::len_in_file(&body);
                return Ok(Some(Batch::from_bytes(body)));
            }
            if let Some(body) = state.overflow.get(self.overflow_read) {
                self.overflow_read += 1;
                return Ok(Some(Batch::from_bytes(body.clone())));
            }
            if state.phase == SpoolPhase::Finished {
                return Ok(None);
            }
            self.storage.changed.wait(&mut state);
        }
    }
}

impl<T: DeserializeOwned> Iterator for SpoolReader<T> {
    type Item = Result<T, SpoolError>;

    fn next(&mut self) -> Option<Result<T, SpoolError>> {
        if self.batch.is_empty() {
            match self.next_batch() {
                Ok(Some(batch)) => self.batch = batch,
                Ok(None) => return None,
                Err(error) => return Some(Err(error)),
            }
        }
        let item = self.batch.next()?;
        Some(item.map_err(SpoolError::InvalidItem))
    }
}
