//! Reads and writes manifests for a store, with errors that name them.

use std::fs::File;

use hbackup_os_core::is_no_damage;
use hbackup_os_core::{Context, Dir};
use hbackup_proto_core::listing::Validator;
use hbackup_proto_core::manifest::{self, Manifest, Summary};
use hbackup_proto_core::{Entry, Sha256};

use crate::{Error, Result};

/// The error for the manifest `name`, which cannot be used. It counts as damage unless the fault
/// lies with this process.
pub fn manifest_error(name: Sha256, cause: manifest::Error) -> Error {
    match cause {
        manifest::Error::Io(error) if is_no_damage(&error) => {
            hbackup_os_core::Error::new("read the manifest", name, error).into()
        }
        cause => Error::Manifest { name, cause },
    }
}

/// The entries of the manifest `name`, with errors that name it.
pub fn manifest_entries(
    manifest: &Manifest,
    name: Sha256,
) -> impl Iterator<Item = Result<Entry>> + Send + use<> {
    let entries = manifest.entries();
    entries.map(move |entry| entry.map_err(|cause| manifest_error(name, cause)))
}

/// Writes a manifest into a temporary file. It takes only entries that form a tree, so no store can
/// be made to keep a path that leads through a symlink.
pub struct ManifestWriter {
    validator: Validator,
    writer: manifest::Writer<File>,
    file: File,
    file_name: Vec<u8>,
}

/// A finished manifest, which is not yet flushed and has no name in the store.
pub struct NewManifest {
    pub summary: Summary,
    pub manifest: Manifest,
    /// Its temporary name, in the directory where it was written.
    pub file_name: Vec<u8>,
}

impl ManifestWriter {
    /// Starts a manifest in `directory`, whose owner removes the file.
    pub fn create(directory: &Dir) -> Result<ManifestWriter> {
        let file_name = Dir::temporary_name();
        let file = directory
            .create(&file_name, 0o644)
            .doing("write", "the manifest")?;
        let output = file.try_clone().doing("write", "the manifest")?;
        let writer = manifest::Writer::new(output).doing("write", "the manifest")?;
        Ok(ManifestWriter {
            validator: Validator::default(),
            writer,
            file,
            file_name,
        })
    }

    /// Adds the next entry. It is an error if that is invalid or out of place.
    pub fn push(&mut self, entry: &Entry) -> Result<()> {
        self.validator.admit(entry)?;
        self.writer.push(entry).doing("write", "the manifest")?;
        Ok(())
    }

    /// Ends the manifest. It is an error if that has no entry at all.
    pub fn finish(self) -> Result<NewManifest> {
        self.validator.finish()?;
        let summary = self.writer.finish().doing("write", "the manifest")?;
        let manifest = Manifest::open(self.file).map_err(|cause| Error::Manifest {
            name: summary.digest,
            cause,
        })?;
        Ok(NewManifest {
            summary,
            manifest,
            file_name: self.file_name,
        })
    }
}
