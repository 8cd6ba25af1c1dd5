//! A spool's reading end.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hbackup_proto_core::wire::Batch;
use serde::de::DeserializeOwned;

use super::{HEADER, LARGEST_BLOCK, Phase, Shared, SpoolError};

pub struct SpoolReader<T> {
    shared: Arc<Shared>,
    offset: u64,
    overflow_read: usize,
    hung_up: Arc<AtomicBool>,
    batch: Batch<T>,
}

impl<T> SpoolReader<T> {
    pub(super) fn of(shared: Arc<Shared>) -> SpoolReader<T> {
        SpoolReader {
            shared,
            offset: 0,
            overflow_read: 0,
            hung_up: Arc::default(),
            batch: Batch::default(),
        }
    }

    pub fn empty() -> SpoolReader<T> {
        SpoolReader::of(Shared::new(None, 0, Phase::Finished))
    }

    /// Reads what an earlier process left in `file`: its blocks up to the first that is torn or
    /// damaged. Also returns how many bytes those are.
    pub fn recover(file: File) -> (SpoolReader<T>, u64) {
        let mut len = 0;
        while let Ok(body) = read_block(&file, len) {
            len += (HEADER + body.len()) as u64;
        }
        (
            SpoolReader::of(Shared::new(Some(file), len, Phase::Finished)),
            len,
        )
    }

    /// Another reader, from the start.
    pub fn rewound(&self) -> SpoolReader<T> {
        SpoolReader::of(self.shared.clone())
    }

    /// As `rewound`, with a function that makes the new reader stop waiting, and fail.
    pub fn follower(&self) -> (SpoolReader<T>, impl Fn() + use<T>) {
        let reader = self.rewound();
        let (shared, hung_up) = (reader.shared.clone(), reader.hung_up.clone());
        let hang_up = move || {
            let _state = shared.state.lock();
            hung_up.store(true, Ordering::Relaxed);
            shared.grown.notify_all();
        };
        (reader, hang_up)
    }

    /// Whether two readers, both at their start, hold the same bytes. It decodes nothing, and
    /// leaves this reader at its start.
    pub fn same_as(&mut self, mut other: SpoolReader<T>) -> Result<bool, SpoolError> {
        let (mut ours, mut theirs) = (Batch::default(), Batch::default());
        let same = loop {
            if ours.is_empty() {
                ours = self.next_batch()?.unwrap_or_default();
            }
            if theirs.is_empty() {
                theirs = other.next_batch()?.unwrap_or_default();
            }
            let len = ours.as_bytes().len().min(theirs.as_bytes().len());
            if len == 0 || ours.as_bytes()[..len] != theirs.as_bytes()[..len] {
                break ours.is_empty() && theirs.is_empty();
            }
            [ours, theirs] =
                [ours, theirs].map(|it| Batch::from_bytes(it.as_bytes()[len..].to_vec()));
        };
        (self.offset, self.overflow_read) = (0, 0);
        Ok(same)
    }

    /// Whether the writer was dropped unfinished.
    pub fn is_abandoned(&self) -> bool {
        self.shared.state.lock().phase == Phase::Abandoned
    }

    /// The file's length, if everything went into the file.
    pub fn file_len(&self) -> Option<u64> {
        let state = self.shared.state.lock();
        (self.shared.file.is_some() && state.overflow.is_empty()).then_some(state.len)
    }

    /// The next block, undecoded. It is for readers that take no single items.
    pub fn next_batch(&mut self) -> Result<Option<Batch<T>>, SpoolError> {
        let mut state = self.shared.state.lock();
        loop {
            if state.phase == Phase::Abandoned || self.hung_up.load(Ordering::Relaxed) {
                return Err(SpoolError::Interrupted);
            } else if let Some(file) = self
                .shared
                .file
                .as_ref()
                .filter(|_| self.offset < state.len)
            {
                drop(state);
                let body = read_block(file, self.offset)?;
                self.offset += (HEADER + body.len()) as u64;
                return Ok(Some(Batch::from_bytes(body)));
            } else if let Some(body) = state.overflow.get(self.overflow_read) {
                self.overflow_read += 1;
                return Ok(Some(Batch::from_bytes(body.clone())));
            } else if state.phase == Phase::Finished {
                return Ok(None);
            }
            self.shared.grown.wait(&mut state);
        }
    }
}

fn read_block(file: &File, offset: u64) -> io::Result<Vec<u8>> {
    let damaged = || io::Error::other("a temporary file is damaged");
    let mut header = [[0; 4]; 2];
    file.read_exact_at(header.as_flattened_mut(), offset)?;
    let [len, crc] = header.map(u32::from_le_bytes);
    if !(1..=LARGEST_BLOCK).contains(&(len as usize)) {
        return Err(damaged());
    }
    let mut body = vec![0; len as usize];
    file.read_exact_at(&mut body, offset + HEADER as u64)?;
    if crc32fast::hash(&body) == crc {
        Ok(body)
    } else {
        Err(damaged())
    }
}

impl<T: DeserializeOwned> Iterator for SpoolReader<T> {
    type Item = Result<T, SpoolError>;

    fn next(&mut self) -> Option<Result<T, SpoolError>> {
        if self.batch.is_empty() {
            self.batch = match self.next_batch().transpose()? {
                Ok(batch) => batch,
                Err(error) => return Some(Err(error)),
            };
        }
        let item = self.batch.next()?;
        Some(item.map_err(SpoolError::InvalidItem))
    }
}
