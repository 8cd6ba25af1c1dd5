//! Finds the earlier version of a file or a stream, whose chunks a client names in its upload.
//!
//! It is always a file of the base, which is a backup of the client's own user. A client chooses it
//! by its path there, and never by a digest, so it learns nothing of other content.

use hbackup_os_core::Context;
use hbackup_proto_core::{Content, RelPath, Sha256, chunk, wire};
use hbackup_transfer::EarlierVersion;

use super::Draft;
use crate::Result;
use crate::manifests::manifest_error;

/// What the client has asked about the earlier version of its stream.
#[derive(Default)]
pub(super) struct StreamBase {
    has_asked: bool,
    /// It waits here for the next stream.
    pub(super) agreed: Option<EarlierVersion>,
}

impl Draft {
    /// Lets the upload for the need `index` name the chunks of the base's file `path`. If either
    /// does not exist, the first chunk that is named makes that upload fail.
    #[doc(hidden)]
    pub fn choose_earlier_version(&self, index: u64, path: &RelPath) -> Result<()> {
        let content = self.content_in_base(path)?;
        self.requested
            .update(index, |upload| upload.earlier_version = content);
        Ok(())
    }

    /// Says whether the next stream may name the chunks of the base's only file, whose list the
    /// client takes to have the digest `chunks`. That reads all of the file, unless `is_stopped`
    /// says to give up, so a copy that is damaged or lost gets a no.
    #[doc(hidden)]
    pub fn agree_on_stream_base(
        &self,
        chunks: Sha256,
        is_stopped: impl Fn() -> bool,
    ) -> Result<bool> {
        let mut base = self.stream_base.lock();
        if std::mem::replace(&mut base.has_asked, true) {
            return Err(wire::Error::malformed("a stream's base was asked for twice").into());
        }
        let Some(content) = self.content_in_base(&RelPath::root())? else {
            return Ok(false);
        };
        let Ok(Some(file)) = self.transaction.open_earlier_version(&content) else {
            return Ok(false);
        };
        let cut = EarlierVersion::of_stream(file, chunks, is_stopped);
        base.agreed = cut.doing("read", "the earlier version")?;
        Ok(base.agreed.is_some())
    }

    /// The content of the base's file `path`, if there is one that is large enough to have chunks.
    pub(super) fn content_in_base(&self, path: &RelPath) -> Result<Option<Content>> {
        let Some(base) = &self.predecessors.base else {
            return Ok(None);
        };
        let found = base.manifest.entries().find_path(path);
        let entry = found.map_err(|cause| manifest_error(base.record.manifest, cause))?;
        let content = entry.and_then(|entry| entry.content().copied());
        Ok(content.filter(|content| content.size >= chunk::SMALLEST_FILE))
    }
}
