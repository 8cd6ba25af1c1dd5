//! The files in `partial/` of eager uploads, which have no digests until they end.
//!
//! While one is written, it is named after its path, its size and its mtime. Once it has been hashed
//! it takes the name of its content, as if it had been asked for and had come in full. One that is
//! interrupted takes that name when a later run asks for its content, and is then resumed.
//!
//! A file must never take the name of a content while it is still open to the client. The client
//! could otherwise go on writing to it after another upload has verified it.

use std::collections::HashSet;
use std::fs::File;
use std::io;

use hbackup_os_core::{if_exists, inode};
use hbackup_proto_core::wire::{Batch, SourceVersion};
use hbackup_proto_core::{Content, Sha256};

use super::{PlainTransaction, SMALLEST_RESUMED, partial_name};
use crate::disk::objects::WRITABLE;

/// How the name of an eager upload starts.
const PREFIX: &str = "eager-";

/// The most files that wait for their entries. Beyond that, eager uploads are declined.
const MOST_ARRIVED: usize = 65_536;

/// The eager uploads of one backup that have a file in `partial/`.
#[derive(Default)]
pub(super) struct EagerFiles {
    /// The names of those that are being written.
    open: HashSet<Vec<u8>>,
    /// The contents of those that have been hashed, and wait for their entries.
    arrived: HashSet<Content>,
}

/// Returns the name in `partial/` of the eager upload of this version of a file.
pub(super) fn eager_name(version: &SourceVersion) -> Vec<u8> {
    let encoded = Batch::from_iter([version]);
    format!("{PREFIX}{}", Sha256::of(encoded.as_bytes())).into_bytes()
}

impl PlainTransaction {
    /// Makes the file `name` for an eager upload. It returns `None` if that is being written
    /// already, or if an interrupted run has left enough of it to resume.
    pub(super) fn create_eager(&self, name: &[u8]) -> io::Result<Option<File>> {
        let mut eager = self.eager.lock();
        if eager.open.contains(name) || eager.arrived.len() >= MOST_ARRIVED {
            return Ok(None);
        }
        if let Some(left) = if_exists(self.partial.stat(name))? {
            if inode::size(&left) >= SMALLEST_RESUMED {
                return Ok(None);
            }
            self.partial.remove(name)?;
        }
        eager.open.insert(name.to_vec());
        drop(eager);
        self.partial.create(name, WRITABLE).map(Some)
    }

    /// Gives the eager upload `name`, which has ended and holds `content`, the name of that. It
    /// returns false, and removes the file, if the content is not needed.
    pub(super) fn finish_eager(
        &self,
        name: &[u8],
        file: &File,
        content: &Content,
    ) -> io::Result<bool> {
        let mut is_kept = false;
        if !self.has_object_at_address_of(content)? {
            // The file is opened anew for its entry, and that handle may not hear of a failed write.
            self.publisher.flusher.file(file)?;
            self.batches.unless_expected(&content.sha256, || {
                let mut eager = self.eager.lock();
                if !eager.arrived.contains(content) {
                    self.rename_to_content(name, content)?;
                    eager.arrived.insert(*content);
                    is_kept = true;
                }
                Ok(())
            })?;
        }
        self.close_eager(name)?;
        Ok(is_kept)
    }

    /// Ends the eager upload `name`, and removes its file if that still has this name.
    pub(super) fn close_eager(&self, name: &[u8]) -> io::Result<()> {
        self.partial.remove(name)?;
        self.eager.lock().open.remove(name);
        Ok(())
    }

    /// Says whether an eager upload has brought `content`, which must be expected by now. Only the
    /// first caller is told so.
    pub(super) fn take_arrived(&self, content: &Content) -> bool {
        self.eager.lock().arrived.remove(content)
    }

    /// If an eager upload of this version was interrupted, makes it the start of the upload of
    /// `content`, which must be expected by now and have no file yet.
    pub(super) fn take_up_eager(
        &self,
        version: &SourceVersion,
        content: &Content,
    ) -> io::Result<()> {
        let name = eager_name(version);
        let eager = self.eager.lock();
        if !eager.open.contains(&name) && self.partial.has(&name)? {
            self.rename_to_content(&name, content)?;
        }
        Ok(())
    }

    /// Removes the upload `name` of an earlier version of some file, unless this run has a use for
    /// it.
    pub(super) fn drop_superseded(&self, name: &[u8]) -> io::Result<()> {
        if name.starts_with(PREFIX.as_bytes()) {
            let eager = self.eager.lock();
            if !eager.open.contains(name) {
                self.partial.remove(name)?;
            }
            return Ok(());
        }
        let Ok(sha256) = String::from_utf8_lossy(name).parse::<Sha256>() else {
            return Ok(());
        };
        // Another file of this backup may have that content now.
        self.batches.unless_expected(&sha256, || {
            let eager = self.eager.lock();
            if eager.arrived.iter().any(|content| content.sha256 == sha256) {
                return Ok(());
            }
            self.partial.remove(name)
        })
    }

    /// A checkpoint under the new name would be of other bytes, so it goes first.
    fn rename_to_content(&self, name: &[u8], content: &Content) -> io::Result<()> {
        let new_name = partial_name(content);
        self.staging.remove_checkpoint(&new_name)?;
        self.partial.rename(name, &self.partial, &new_name)
    }
}
