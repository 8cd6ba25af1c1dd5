//! The content that the writer of a series has proved to have: that of its earlier backups, and what
//! it has uploaded for this one.

use std::cmp::Ordering;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::sync::{Arc, OnceLock};

use hbackup_os_core::{Dir, Scratch, Sorter, SpoolError};
use hbackup_proto_core::Sha256;
use parking_lot::Mutex;

use crate::Result;
use crate::predecessors::Predecessors;

const DIGEST_BYTES: usize = size_of::<Sha256>();

pub(super) struct OwnContent {
    earlier: DigestFile,
    /// The uploads that have been verified. They move to `uploaded` once all are in.
    uploading: Mutex<Option<Sorter<Sha256>>>,
    uploaded: OnceLock<DigestFile>,
}

/// A sorted file of digests that is searched in place.
struct DigestFile {
    file: File,
    /// How many digests the file holds.
    count: u64,
}

impl OwnContent {
    /// Collects the content of the previous backup and of the base, in a file in `directory`.
    pub(super) fn of(predecessors: &Predecessors, directory: &Arc<Dir>) -> Result<OwnContent> {
        let mut digests = Sorter::new(Scratch::In(directory.clone()));
        for backup in predecessors.previous.iter().chain(&predecessors.base) {
            for entry in backup.entries() {
                if let Some(content) = entry?.content() {
                    digests.push(content.sha256)?;
                }
            }
        }
        Ok(OwnContent {
            earlier: DigestFile::write(digests, directory)?,
            uploading: Mutex::new(Some(Sorter::new(Scratch::In(directory.clone())))),
            uploaded: OnceLock::new(),
        })
    }

    /// Notes an upload that the server has hashed itself. It counts after `finish_uploads`.
    pub(super) fn note_upload(&self, sha256: Sha256) -> Result<()> {
        if let Some(digests) = self.uploading.lock().as_mut() {
            digests.push(sha256)?;
        }
        Ok(())
    }

    pub(super) fn finish_uploads(&self, directory: &Dir) -> Result<()> {
        if let Some(digests) = self.uploading.lock().take() {
            self.uploaded
                .set(DigestFile::write(digests, directory)?)
                .ok();
        }
        Ok(())
    }

    pub(super) fn contains(&self, wanted: &Sha256) -> io::Result<bool> {
        if let Some(uploaded) = self.uploaded.get()
            && uploaded.contains(wanted)?
        {
            return Ok(true);
        }
        self.earlier.contains(wanted)
    }
}

impl DigestFile {
    fn write(
        digests: Sorter<Sha256>,
        directory: &Dir,
    ) -> std::result::Result<DigestFile, SpoolError> {
        let file = directory.create(&Dir::temporary_name(), 0o600)?;
        let mut output = BufWriter::new(file);
        let mut count = 0;
        for digest in digests.finish()? {
            output.write_all(&digest?.0)?;
            count += 1;
        }
        let file = output.into_inner().map_err(io::Error::from)?;
        Ok(DigestFile { file, count })
    }

    /// Looks for a digest, by a binary search of the file.
    fn contains(&self, wanted: &Sha256) -> io::Result<bool> {
        let mut range = 0..self.count;
        let mut digest = [0; DIGEST_BYTES];
        while !range.is_empty() {
            let middle = range.start.midpoint(range.end);
            self.file
                .read_exact_at(&mut digest, middle * DIGEST_BYTES as u64)?;
            match digest.cmp(&wanted.0) {
                Ordering::Equal => return Ok(true),
                Ordering::Less => range.start = middle + 1,
                Ordering::Greater => range.end = middle,
            }
        }
        Ok(false)
    }
}
