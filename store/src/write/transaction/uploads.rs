//! Writes uploads into the tree in `staging/`. A large one first grows in `partial/`, where a later
//! run can resume it.

use std::fs::File;
use std::io;

use hbackup_hash::Hasher;
use hbackup_os_core::{Context, Cursor, FileWriter, if_exists};
use hbackup_proto_core::wire::SourceVersion;
use hbackup_proto_core::{Content, RelPath, chunk};
use hbackup_repo::{Expectation, Missing, Transaction, Upload, UploadWriter};
use hbackup_transfer::OutputFile;

use super::eager::eager_name;
use super::{PlainTransaction, partial_name};
use crate::Result;
use crate::disk::layout::INNER_DIR;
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

    /// Notes that `name` in `partial/` is the upload of `path`, which has `size` bytes, and removes
    /// what an interrupted run has uploaded of an earlier version of that file.
    fn supersede(&self, path: &RelPath, size: u64, name: &[u8]) -> io::Result<()> {
        if size >= chunk::SMALLEST_FILE
            && let Some(earlier) = self.transaction.staging.supersede_upload(path, name)?
        {
            self.transaction.drop_superseded(&earlier)?;
        }
        Ok(())
    }

    /// Describes where the pieces of a file of `size` bytes go, after the `offset` that it has.
    fn output_file(
        &self,
        file: File,
        offset: u64,
        size: u64,
        earlier_version: Option<&Content>,
    ) -> io::Result<OutputFile> {
        let base = match earlier_version {
            Some(content) => self.transaction.open_earlier_version(content)?,
            None => None,
        };
        Ok(OutputFile {
            file,
            offset,
            size,
            holes: true,
            uncached: true,
            base,
        })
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
        let name = partial_name(&upload.content);
        self.supersede(&upload.path, upload.content.size, &name)?;
        let file = self.transaction.partial.open_or_create(&name, WRITABLE)?;
        // Truncating a new file would make ext4 write it out when it is closed.
        if file.metadata()?.len() != upload.offset {
            file.set_len(upload.offset)?;
        }
        let earlier_version = upload.earlier_version.as_ref();
        self.output_file(file, upload.offset, upload.content.size, earlier_version)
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

    fn open_eager(
        &mut self,
        version: &SourceVersion,
        earlier_version: Option<&Content>,
    ) -> io::Result<Option<OutputFile>> {
        let name = eager_name(version);
        let Some(file) = self.transaction.create_eager(&name)? else {
            return Ok(None);
        };
        self.supersede(&version.path, version.size, &name)?;
        let output = self.output_file(file, 0, version.size, earlier_version)?;
        Ok(Some(output))
    }

    fn keep_eager_file(
        &mut self,
        version: &SourceVersion,
        file: &File,
        content: &Content,
    ) -> io::Result<bool> {
        let name = eager_name(version);
        let is_kept = self.transaction.finish_eager(&name, file, content)?;
        if is_kept {
            self.supersede(&version.path, content.size, &partial_name(content))?;
        }
        Ok(is_kept)
    }

    fn reject_eager(&mut self, version: &SourceVersion) -> io::Result<()> {
        self.transaction.close_eager(&eager_name(version))
    }

    fn keep_arrived(&mut self, upload: Upload) -> Result<()> {
        let name = partial_name(&upload.content);
        let file = self.transaction.partial.file_to_change(&name);
        let file = file.doing("write", &upload.path)?;
        self.keep_file(upload, &file)
    }

    fn keep_eager_bytes(
        &mut self,
        version: &SourceVersion,
        content: &Content,
        bytes: &[u8],
    ) -> Result<bool> {
        let transaction = self.transaction;
        let path = &version.path;
        if !transaction.publisher.stand_ins.is_surely_taken(path) {
            return Ok(false);
        }
        let expectation = transaction.expect_upload(version, content, Missing::Absent);
        if matches!(expectation.doing("look for", path)?, Expectation::Underway) {
            return Ok(false);
        }
        if let Some(parent) = path.parent() {
            let made = self.cursor.ensure_dir(&parent, INNER_DIR);
            made.doing("make the directory", &parent)?;
        }
        let upload = Upload {
            path: path.clone(),
            content: *content,
            offset: 0,
            earlier_version: None,
        };
        self.keep_bytes(upload, bytes)?;
        Ok(true)
    }
}
