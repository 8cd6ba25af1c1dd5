//! Writes uploads into the tree in `staging/`. A large one first grows in `partial/`, where a later
//! run can resume it.

use std::fs::File;
use std::io;

use hbackup_hash::Hasher;
use hbackup_os_core::{Context, Cursor, FileWriter, if_exists};
use hbackup_proto_core::{RelPath, Sha256, chunk};
use hbackup_repo::{Upload, UploadWriter};
use hbackup_transfer::OutputFile;

use super::{PlainTransaction, partial_name};
use crate::Result;
use crate::disk::objects::WRITABLE;
use crate::write::publish::StagedFile;

/// Writes the uploads of one channel.
pub(super) struct TreeUploads<'a> {
    transaction: &'a PlainTransaction,
    cursor: Cursor,
}

impl<'a> TreeUploads<'a> {
    pub(super) fn new(transaction: &'a PlainTransaction) -> TreeUploads<'a> {
        TreeUploads {
            transaction,
            cursor: transaction.staging.tree().cursor(),
        }
    }

    /// Removes what an interrupted run has uploaded of an earlier version of this file.
    fn drop_earlier_upload(&self, upload: &Upload) -> io::Result<()> {
        if upload.content.size < chunk::SMALLEST_FILE {
            return Ok(());
        }
        let transaction = self.transaction;
        let name = partial_name(&upload.content);
        let Some(earlier) = transaction.staging.supersede_upload(&upload.path, &name)? else {
            return Ok(());
        };
        let Ok(sha256) = String::from_utf8_lossy(&earlier).parse::<Sha256>() else {
            return Ok(());
        };
        // Another file of this backup may have that content now.
        transaction
            .batches
            .unless_expected(&sha256, || transaction.partial.remove(&earlier))
    }

    /// Writes a small file into the tree, and returns its path there.
    fn write_small(&mut self, upload: &Upload, bytes: &[u8]) -> io::Result<RelPath> {
        let publisher = &self.transaction.publisher;
        let on_disk = publisher
            .stand_ins
            .path_on_disk(&mut self.cursor, &upload.path)?;
        let (dir, name) = self.cursor.locate(&on_disk)?;
        let mut writer = FileWriter::sparse(dir.create(name, WRITABLE)?);
        writer.write(bytes)?;
        publisher.seal(&writer.finish()?, &upload.content)?;
        Ok(on_disk)
    }

    /// Moves a large file into the tree, and returns its path there. It is made read-only only
    /// after the move, so that what `partial/` holds can always be written to.
    fn move_large(&mut self, upload: &Upload, file: &File) -> io::Result<RelPath> {
        let publisher = &self.transaction.publisher;
        let on_disk = publisher
            .stand_ins
            .path_on_disk(&mut self.cursor, &upload.path)?;
        let (dir, name) = self.cursor.locate(&on_disk)?;
        self.transaction
            .partial
            .rename(&partial_name(&upload.content), dir, name)?;
        publisher.seal(file, &upload.content)?;
        Ok(on_disk)
    }
}

impl UploadWriter for TreeUploads<'_> {
    fn open(&mut self, upload: &Upload) -> io::Result<OutputFile> {
        self.drop_earlier_upload(upload)?;
        let name = partial_name(&upload.content);
        let file = self.transaction.partial.open_or_create(&name, WRITABLE)?;
        // Truncating a new file would make ext4 write it out when it is closed.
        if file.metadata()?.len() != upload.offset {
            file.set_len(upload.offset)?;
        }
        let mut base = None;
        if let Some(content) = &upload.earlier_version {
            let found = self.transaction.publisher.objects.open_content(content)?;
            base = found.map(|object| object.file);
        }
        Ok(OutputFile {
            file,
            offset: upload.offset,
            size: upload.content.size,
            holes: true,
            uncached: false,
            base,
        })
    }

    fn hash_prefix(&mut self, upload: &Upload, file: &File, len: u64) -> io::Result<Hasher> {
        let name = partial_name(&upload.content);
        self.transaction.staging.hash_prefix(&name, file, len)
    }

    fn keep_bytes(&mut self, upload: Upload, bytes: &[u8]) -> Result<()> {
        let path = self
            .write_small(&upload, bytes)
            .doing("write", &upload.path)?;
        let content = upload.content;
        self.transaction.batches.push(StagedFile { path, content })
    }

    fn keep_file(&mut self, upload: Upload, file: &File) -> Result<()> {
        let path = self
            .move_large(&upload, file)
            .doing("write", &upload.path)?;
        let content = upload.content;
        self.transaction.batches.push(StagedFile { path, content })
    }

    fn reject(&mut self, upload: &Upload) -> io::Result<()> {
        let name = partial_name(&upload.content);
        if_exists(self.transaction.partial.remove(&name))?;
        self.transaction.batches.give_up_on(&upload.content);
        Ok(())
    }
}
