//! Receives one file of the text protocol into staging, and hashes it on the way.

use hbackup_hash::Hasher;
use hbackup_os_core::{Context, Dir, FileWriter};
use hbackup_proto_core::{Address, RelPath};

use crate::Result;
use crate::disk::objects::WRITABLE;
use crate::disk::space::SpaceReserve;
use crate::write::publish::{Publisher, StagedFile};

/// A file that is being received.
pub struct Upload {
    /// Its name in the staging directory.
    path: RelPath,
    writer: FileWriter,
    hasher: Hasher,
    reserve: SpaceReserve,
}

impl Upload {
    pub(super) fn create(staging: &Dir, reserve: &SpaceReserve) -> Result<Upload> {
        let path = temporary_path();
        let file = staging.create(path.as_bytes(), WRITABLE);
        let file = file.doing("write", "the upload")?;
        Ok(Upload {
            path,
            writer: FileWriter::sparse(file),
            hasher: Hasher::default(),
            reserve: reserve.clone(),
        })
    }

    /// Appends `bytes`, unless that would leave the disk too little space.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.reserve.check_for_content(bytes.len() as u64)?;
        self.hasher.update(bytes);
        Ok(self.writer.write(bytes).doing("write", "the upload")?)
    }

    /// Seals the file if it has the MD5 and size that were `announced`. Otherwise it removes the
    /// file, and returns `None`.
    pub(super) fn finish(
        self,
        announced: Address,
        publisher: &Publisher,
    ) -> Result<Option<StagedFile>> {
        let path = self.path;
        let content = self.hasher.finish();
        if content.address() != announced {
            let removed = publisher.staging.remove(path.as_bytes());
            removed.doing("remove", "the upload")?;
            return Ok(None);
        }
        let file = self.writer.finish().doing("write", "the upload")?;
        publisher
            .seal(&file, &content)
            .doing("write", "the upload")?;
        Ok(Some(StagedFile { path, content }))
    }
}

/// Returns a new name for a file in the staging directory.
pub(super) fn temporary_path() -> RelPath {
    RelPath::new(Dir::temporary_name()).expect("a temporary name is one component")
}
