//! Uploads wait in staging, and get their names a batch at a time, once they are durable.

use std::collections::HashSet;
use std::fs::File;

use hbackup_hash::Hasher;
use hbackup_os_core::{Anchor, Context, Dir, Errno, FileWriter, Stat, is_errno};
use hbackup_proto_core::{Address, RelPath};

use super::{Added, LegacyWriter, holds};
use crate::objects::{self, WRITABLE};
use crate::publish::Staged;
use crate::space::Space;
use crate::{Error, Result};

const BATCH_FILES: usize = 4096;
const BATCH_BYTES: u64 = 1 << 30;

/// A file that is being received.
pub struct Upload {
    name: RelPath,
    output: FileWriter,
    hasher: Hasher,
    space: Space,
}

impl Upload {
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.space.reserve(bytes.len() as u64)?;
        self.hasher.update(bytes);
        Ok(self.output.write(bytes).doing("write", "the upload")?)
    }
}

#[derive(Default)]
pub(super) struct Waiting {
    staged: Vec<Staged>,
    /// The name under `data/` that each is to get.
    paths: Vec<RelPath>,
    /// Their bytes, and those of their paths a thousandfold: either may end a batch.
    weight: u64,
    names: HashSet<RelPath>,
    addresses: HashSet<Address>,
}

impl Waiting {
    fn push(&mut self, staged: Staged, path: &RelPath) {
        self.weight += staged.content.size + 1000 * path.as_bytes().len() as u64;
        self.names.insert(path.clone());
        self.addresses.insert(staged.content.address());
        self.paths.push(path.clone());
        self.staged.push(staged);
    }

    fn is_full(&self) -> bool {
        self.staged.len() >= BATCH_FILES || self.weight >= BATCH_BYTES
    }

    pub(super) fn has(&self, address: Address) -> bool {
        self.addresses.contains(&address)
    }

    pub(super) fn is_on_the_way_to(&self, path: &RelPath) -> bool {
        path.prefixes().any(|prefix| self.names.contains(&prefix))
    }
}

impl LegacyWriter {
    pub fn begin_upload(&self, size: u64) -> Result<Upload> {
        self.space.reserve(size.min(1))?;
        let name = RelPath::new(Dir::temporary_name()).expect("a temporary name is one component");
        let file = self
            .staging
            .dir
            .create(name.as_bytes(), WRITABLE)
            .doing("write", "the upload")?;
        Ok(Upload {
            name,
            output: FileWriter::new(file, 0, true),
            hasher: Hasher::default(),
            space: self.space.clone(),
        })
    }

    /// Takes an upload for `path`. After `Added::New` it has its name by the next `flush`.
    pub fn finish_upload(
        &mut self,
        upload: Upload,
        path: &RelPath,
        address: Address,
    ) -> Result<Added> {
        let content = upload.hasher.finish();
        if content.address() != address {
            self.staging
                .dir
                .remove(upload.name.as_bytes())
                .doing("remove", "the upload")?;
            return Ok(Added::Garbled);
        }
        let seal = |file: File| {
            objects::seal(&file, &content.sha256).and_then(|()| self.publisher.flusher.file(&file))
        };
        upload
            .output
            .finish()
            .and_then(seal)
            .doing("write", "the upload")?;
        let staged = Staged {
            path: upload.name,
            content,
        };
        if self.add(path, |_, _| Ok(Added::Unknown), |_, _, _| Ok(true))? != Added::Unknown {
            // The upload may repair what is there, and only then can the two be compared.
            self.publisher
                .publish(&self.staged_tree(), std::slice::from_ref(&staged))?;
            return self.name(&staged, path);
        }
        self.waiting.push(staged, path);
        if self.waiting.is_full() {
            self.land()?;
        }
        Ok(Added::New)
    }

    fn staged_tree(&self) -> Anchor {
        Anchor::of(self.staging.dir.clone())
    }

    /// Moves a link to an object from staging to its name under `data/`.
    pub(super) fn name(&self, staged: &Staged, path: &RelPath) -> Result<Added> {
        let (staging, from) = (&self.staging.dir, staged.path.as_bytes());
        let link = |dir: &Dir, name: &[u8]| match staging.link(from, dir, name) {
            Err(error) if is_errno(&error, Errno::MLINK) => staging.rename(from, dir, name),
            linked => linked,
        };
        let same = |dir: &Dir, name: &[u8], _: &Stat| holds(dir, name, &staged.content);
        let added = self.add(path, |dir, name| link(dir, name).map(|()| Added::New), same)?;
        staging.remove(from).doing("remove", "the upload")?;
        Ok(added)
    }

    /// Makes the waiting uploads durable, and names them. It fails if another connection has taken
    /// one of the names meanwhile, since the client was told that it had it.
    pub(super) fn land(&mut self) -> Result<()> {
        let Waiting { staged, paths, .. } = std::mem::take(&mut self.waiting);
        self.dirty |= !staged.is_empty();
        self.publisher.publish(&self.staged_tree(), &staged)?;
        let mut lost = None;
        for (staged, path) in staged.iter().zip(paths) {
            if !matches!(self.name(staged, &path)?, Added::New | Added::Same) {
                lost = Some(path);
            }
        }
        lost.map_or(Ok(()), |path| {
            Err(Error::Refused(format!(
                "another client took the name {path}"
            )))
        })
    }
}
