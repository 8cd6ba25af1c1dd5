//! Adds to `data/` name by name, for the original's text protocol. There is no record and no
//! commit.
//!
//! This file answers the protocol's requests. An upload is received by `upload`, and then stays in
//! `waiting` until its batch is flushed. `names` makes each name under `data/`.

mod names;
mod upload;
mod waiting;

use std::io;

use hbackup_os_core::{Anchor, Context, Stat};
use hbackup_proto_core::{Address, Content, RelPath};
use hbackup_repo::Error;

pub use self::names::Added;
use self::names::{DataNames, NameRequest, NameState};
pub use self::upload::Upload;
use self::waiting::WaitingUploads;
use super::publish::{Linker, Publisher, StagedFile};
use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::markers::Markers;
use crate::disk::objects::{Object, ObjectId};
use crate::disk::space::{self, SpaceReserve};
use crate::disk::staging::StagingDir;

/// How the names of this protocol's directories in `staging/` start.
const STAGING_KEY: &str = "text";

/// A name that the client was told it had, and that another connection took while its upload
/// waited.
#[derive(Debug, thiserror::Error)]
#[error("another client took the name {0}")]
struct NameLost(RelPath);

impl From<NameLost> for Error {
    fn from(error: NameLost) -> Error {
        Error::Refused(error.to_string())
    }
}

/// Adds what one connection sends. Nothing that it has added is durable before `flush`, and the
/// uploads that are still waiting when it is dropped are lost.
pub struct LegacyWriter {
    publisher: Publisher,
    staging: StagingDir,
    reserve: SpaceReserve,
    markers: Markers,
    waiting: WaitingUploads,
    /// Whether anything may have changed since the last flush.
    needs_flush: bool,
}

impl LegacyWriter {
    pub(super) fn new(layout: &Layout, reserve: &SpaceReserve) -> Result<LegacyWriter> {
        let markers = Markers::open(layout)?;
        let staging = StagingDir::create(layout, STAGING_KEY)?;
        Ok(LegacyWriter {
            publisher: Publisher::new(layout, staging.dir.clone())?,
            staging,
            reserve: reserve.clone(),
            markers,
            waiting: WaitingUploads::default(),
            needs_flush: false,
        })
    }

    /// Makes "no space left" say what ran out, and returns any other error as it is.
    pub fn explain(&self, error: Error) -> Error {
        space::explain(&self.publisher.layout, error)
    }

    /// Makes the directory `path`, and those above it.
    pub fn make_dir(&mut self, path: &RelPath) -> Result<Added> {
        self.begin_request(path)?;
        self.reserve.check_for_listing(1)?;
        self.names().add(path, NameRequest::Directory)
    }

    /// Makes the symlink `path`, and the directories above it.
    pub fn make_link(&mut self, path: &RelPath, target: &[u8]) -> Result<Added> {
        self.begin_request(path)?;
        self.reserve.check_for_listing(1)?;
        self.names().add(path, NameRequest::Symlink { target })
    }

    /// Gives `path` the content at `address`, if the store has that and can tell it by its MD5 and
    /// size alone. It returns `Added::Unknown` if the content must be uploaded.
    pub fn link_file(&mut self, path: &RelPath, address: Address) -> Result<Added> {
        self.begin_request(path)?;
        if self.waiting.has_address(address) {
            self.publish_waiting()?;
        }
        let shown = format_args!("data/{path}");
        let present = match self.names().look(path).doing("examine", shown)? {
            NameState::Refused(answer) => return Ok(answer),
            NameState::Present(stat) => Some(stat),
            NameState::Free => None,
        };
        let linker = self.publisher.linker()?;
        let id = ObjectId::usual(address);
        let object = self.publisher.objects.open(&id).doing("open", id)?;
        let Some(content) = self.trusted_content(&linker, object.as_ref(), address) else {
            return match present {
                Some(stat) if !self.is_worth_upload(path, &stat, object, address) => {
                    Ok(Added::Taken)
                }
                _ => Ok(Added::Unknown),
            };
        };
        if present.is_some() {
            return self.names().add(path, NameRequest::CompareWith(&content));
        }

        // Linking may read or copy the object, so it is done in staging, before the names are
        // locked.
        let link = upload::temporary_path();
        let is_linked = linker
            .link_if_stored(&content, &self.staging.dir, link.as_bytes())
            .doing("link", shown)?;
        drop(linker);
        if !is_linked {
            return Ok(Added::Unknown);
        }
        let staged = StagedFile {
            path: link,
            content,
        };
        self.move_to_data(&staged, path)
    }

    /// Returns what `object`, which is the one at `address`, holds. It returns `None` if that is
    /// missing or damaged, or if the address is in doubt.
    fn trusted_content(
        &self,
        linker: &Linker<'_>,
        object: Option<&Object>,
        address: Address,
    ) -> Option<Content> {
        let is_doubted = self.is_doubted(linker, address).unwrap_or(true);
        let sha256 = object?.identify(address)?;
        if is_doubted {
            return None;
        }
        Some(Content {
            md5: address.md5,
            size: address.size,
            sha256,
        })
    }

    /// Says whether an address is marked, or is known to be that of two contents.
    fn is_doubted(&self, linker: &Linker<'_>, address: Address) -> io::Result<bool> {
        Ok(linker.marks.has(address)? || self.publisher.objects.is_contested(address)?)
    }

    /// Says whether an upload could help, though `path` is taken by what `present` describes. It
    /// could if that is the damaged `object`, or may be either of two contents with this address.
    fn is_worth_upload(
        &self,
        path: &RelPath,
        present: &Stat,
        object: Option<Object>,
        address: Address,
    ) -> bool {
        if object.is_some_and(|object| object.is_same_inode(present)) {
            return true;
        }
        match self.names().open(path) {
            Ok(Some(file)) => file.verify(address).is_some(),
            _ => false,
        }
    }

    /// Starts to receive a file that is announced to have `size` bytes.
    pub fn begin_upload(&self, size: u64) -> Result<Upload> {
        // The size is only the client's word, so space is checked as the bytes arrive.
        self.reserve.check_for_content(size.min(1))?;
        Upload::create(&self.staging.dir, &self.reserve)
    }

    /// Takes an upload for `path`, if it has the MD5 and size of `address`. After `Added::New` it
    /// has its name by the end of the next `flush`.
    pub fn finish_upload(
        &mut self,
        upload: Upload,
        path: &RelPath,
        address: Address,
    ) -> Result<Added> {
        let Some(staged) = upload.finish(address, &self.publisher)? else {
            return Ok(Added::Garbled);
        };
        let is_free = self.names().add(path, NameRequest::Probe)? == Added::Unknown;
        if !is_free {
            // The upload may repair what is there, and only then can the two be compared.
            self.publish(std::slice::from_ref(&staged))?;
            return self.move_to_data(&staged, path);
        }
        self.waiting.push(staged, path);
        if self.waiting.is_full() {
            self.publish_waiting()?;
        }
        Ok(Added::New)
    }

    /// Makes all that has been added durable.
    pub fn flush(&mut self) -> Result<()> {
        self.publish_waiting()?;
        if self.needs_flush {
            self.needs_flush = false;
            self.publisher.flusher.finish()?;
        }
        Ok(())
    }

    fn names(&self) -> DataNames<'_> {
        DataNames::new(&self.publisher, &self.markers)
    }

    /// The answer about `path` must take the waiting uploads into account. So if one of them is to
    /// be at `path` or above it, they get their names first.
    fn begin_request(&mut self, path: &RelPath) -> Result<()> {
        self.needs_flush = true;
        if self.waiting.has_name_on_way_to(path) {
            self.publish_waiting()?;
        }
        Ok(())
    }

    /// Makes the waiting uploads durable, and gives them their names. It fails if another
    /// connection has taken one of those meanwhile, since the client was told that it had it.
    fn publish_waiting(&mut self) -> Result<()> {
        let waiting = std::mem::take(&mut self.waiting);
        self.needs_flush |= !waiting.files.is_empty();
        self.publish(&waiting.files)?;
        let mut lost = None;
        for (staged, path) in waiting.files.iter().zip(waiting.paths) {
            let added = self.move_to_data(staged, &path)?;
            if !matches!(added, Added::New | Added::Same) {
                lost = Some(path);
            }
        }
        match lost {
            Some(path) => Err(NameLost(path).into()),
            None => Ok(()),
        }
    }

    /// Makes files in the staging directory durable, and makes each a link to its object.
    fn publish(&self, files: &[StagedFile]) -> Result<()> {
        let staging = Anchor::of(self.staging.dir.clone());
        self.publisher.publish(&staging, files)?;
        Ok(())
    }

    /// Gives a link to an object the name `path` under `data/`, and removes it from staging.
    fn move_to_data(&self, staged: &StagedFile, path: &RelPath) -> Result<Added> {
        let added = self.names().add(path, NameRequest::File(staged))?;
        let staging = &self.staging.dir;
        staging
            .remove(staged.path.as_bytes())
            .doing("remove", "the upload")?;
        Ok(added)
    }
}

impl Drop for LegacyWriter {
    fn drop(&mut self) {
        self.staging.remove().ok();
    }
}
