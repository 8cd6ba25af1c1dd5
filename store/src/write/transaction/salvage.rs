//! Takes up the directory that an interrupted backup has left in `staging/`.
//!
//! Its trees may hold uploads that were finished, but never published. Those are published now, so
//! that the new run need not ask for them. What is safe elsewhere is removed on the way.

use std::io;

use hbackup_os_core::digest::{FileHasher, Input};
use hbackup_os_core::{Context, FileType, Step, Walk, inode};
use hbackup_proto_core::{Content, RelPath, Sha256};

use crate::Result;
use crate::disk::objects::Object;
use crate::disk::staging::StagingDir;
use crate::write::publish::{Publisher, StagedFile};

/// The most files that are hashed before they are flushed and published.
const MOST_FILES_IN_BATCH: usize = 4096;

/// Readies an abandoned directory for a new run, and publishes the uploads that are whole.
pub(super) fn take_up(staging: &StagingDir, publisher: &Publisher) -> Result<()> {
    let shown = "an interrupted backup";
    for tree in staging.set_tree_aside().doing("take up", shown)? {
        let mut walk = Walk::new(&tree).doing("take up", shown)?.spooling();
        while let Some(batch) = next_batch(&mut walk, publisher).doing("take up", shown)? {
            publisher.publish(&tree, &batch)?;
        }
    }
    Ok(())
}

/// Walks on through an old tree, and returns the next uploads to publish, or `None` at its end. A
/// crash may have torn them, so each is hashed again.
fn next_batch(walk: &mut Walk, publisher: &Publisher) -> io::Result<Option<Vec<StagedFile>>> {
    let mut uploads = UnpublishedUploads {
        walk,
        has_ended: false,
        failure: None,
    };
    let mut batch = Vec::new();
    let mut seal_failure = None;
    let inputs = uploads.by_ref().take(MOST_FILES_IN_BATCH);
    let never_stop = |_bytes| true;
    FileHasher::default().run(inputs, never_stop, |input, digested| {
        let Ok(digested) = digested else {
            return;
        };
        let content = digested.content;
        if !input.tag.is_whole(&content) {
            return;
        }
        let path = input.tag.path;
        match publisher.seal(&input.file, &content) {
            Ok(()) => batch.push(StagedFile { path, content }),
            Err(error) => seal_failure = Some(error),
        }
    });
    if let Some(error) = uploads.failure.or(seal_failure) {
        return Err(error);
    }
    if uploads.has_ended && batch.is_empty() {
        return Ok(None);
    }
    Ok(Some(batch))
}

/// A file in an old tree that has no name in `hashed_file/`.
struct UnpublishedUpload {
    path: RelPath,
    /// The SHA-256 that it was sealed with, if its attribute is there.
    sealed_as: Option<Sha256>,
}

impl UnpublishedUpload {
    /// Says whether the file, which has been found to hold `found`, is worth publishing. Without an
    /// attribute to go by, only an empty one is taken for torn.
    fn is_whole(&self, found: &Content) -> bool {
        match self.sealed_as {
            Some(sha256) => sha256 == found.sha256,
            None => found.size > 0,
        }
    }
}

/// Yields the unpublished uploads of an old tree. The hasher takes no errors, so one is kept here.
struct UnpublishedUploads<'a> {
    walk: &'a mut Walk,
    /// Whether the last step has found no upload.
    has_ended: bool,
    failure: Option<io::Error>,
}

impl Iterator for UnpublishedUploads<'_> {
    type Item = Input<UnpublishedUpload>;

    fn next(&mut self) -> Option<Input<UnpublishedUpload>> {
        let upload = match next_upload(self.walk) {
            Ok(upload) => upload,
            Err(error) => {
                self.failure = Some(error);
                None
            }
        };
        self.has_ended = upload.is_none();
        upload
    }
}

/// Walks to the next file that has no other link, and thins the tree on the way there.
fn next_upload(walk: &mut Walk) -> io::Result<Option<Input<UnpublishedUpload>>> {
    while let Some(step) = walk.next_entering()? {
        let path = match step {
            Step::At(_, FileType::Directory) | Step::TooLong(_) => continue,
            Step::Leave(path) => {
                let (dir, name) = walk.locate(&path)?;
                dir.remove_dir_if_empty(name)?;
                continue;
            }
            Step::At(path, _) => path,
        };
        let (dir, name) = walk.locate(&path)?;
        match Object::open(dir, name)? {
            Some(file) if inode::links(&file.stat) == 1 => return Ok(Some(to_input(path, file))),
            // Its only other name is the object's, which prune would take without this link.
            Some(file) if inode::links(&file.stat) == 2 => {}
            _ => dir.remove(name)?,
        }
    }
    Ok(None)
}

fn to_input(path: RelPath, upload: Object) -> Input<UnpublishedUpload> {
    let sealed_as = upload.recorded_sha256();
    Input {
        tag: UnpublishedUpload { path, sealed_as },
        size: upload.size(),
        file: upload.file,
        chunked: false,
    }
}
