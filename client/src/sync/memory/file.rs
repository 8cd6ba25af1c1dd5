//! One file of the memory. It consists of:
//!
//! 1. a spool of the agreed entries;
//! 2. [`END_OF_SPOOL`];
//! 3. the SHA-256 of the rest;
//! 4. a [`MemoryHeader`];
//! 5. the [`RememberedDisks`].
//!
//! The first release reads no further than the header, and writes no more. The fields of these
//! types and their order must stay as they are.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use hbackup_os_core::flush::{self, Flusher};
use hbackup_os_core::{Dir, Spool, SpoolError, SpoolReader};
use hbackup_proto_core::wire::Batch;
use hbackup_proto_core::{BackupId, RelPath, Sha256, show};
use serde::{Deserialize, Serialize};

use super::MemoryHome;
use crate::restore::PRIVATE_FILE;
use crate::sync::agreed::AgreedEntry;
use crate::sync::disks::{DirectoryIdentity, MountPoint};

/// No block of a spool starts like this.
const END_OF_SPOOL: [u8; 8] = [0; 8];
/// The most that is read after the spool. If that ends early through damage, the rest may be large.
const MOST_TRAILER_BYTES: u64 = 16 << 20;
/// The name of a file while it is being written. The folder's lock keeps other writers out.
pub(super) const UNFINISHED: &[u8] = b"unfinished";

/// What one file holds.
pub(super) struct MemoryFile {
    pub(super) header: MemoryHeader,
    pub(super) disks: RememberedDisks,
    pub(super) agreed: SpoolReader<AgreedEntry>,
}

/// Which directory was synced with which state.
#[derive(Serialize, Deserialize)]
pub(super) struct MemoryHeader {
    pub(super) folder: DirectoryIdentity,
    /// The number of that state in its series.
    pub(super) sequence: u64,
    pub(super) id: BackupId,
    /// The folder that made that state, as `Record::folder` gives it.
    pub(super) author: Sha256,
    /// That state's manifest, if the agreed entries are exactly its listing.
    pub(super) manifest: Option<Sha256>,
    /// The mount points inside the folder. The first release knows them only from here.
    pub(super) mounts: Vec<RelPath>,
}

/// The file systems that the folder's files were on.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub(super) struct RememberedDisks {
    /// The mount points in the folder, and the folder itself if it was one.
    pub(super) mounts: Vec<MountPoint>,
    /// The path of the nearest mount point above the folder.
    pub(super) point_above: Option<Vec<u8>>,
    /// The serial number of the folder's own disk.
    pub(super) serial: Option<u64>,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum MemoryReadError {
    #[error("{}", show::cause(.0))]
    Io(#[from] io::Error),
    #[error("it is damaged")]
    Damaged,
}

impl MemoryFile {
    /// Reads the file `name` in `dir`. Any damage to it is an error, so what is returned is whole.
    pub(super) fn read(dir: &Dir, name: &[u8]) -> Result<MemoryFile, MemoryReadError> {
        let file = dir.file(name)?;
        // This stops at the first block that is not sound. If that is not the end of the spool, no
        // trailer is found there.
        let (agreed, spool_len) = SpoolReader::recover(file.try_clone()?);
        let trailer_len = (file.metadata()?.len() - spool_len).min(MOST_TRAILER_BYTES);
        let mut trailer = vec![0; trailer_len as usize];
        file.read_exact_at(&mut trailer, spool_len)?;
        let bytes = verify_trailer(&trailer).ok_or(MemoryReadError::Damaged)?;
        decode(bytes, agreed).ok_or(MemoryReadError::Damaged)
    }
}

/// Returns the bytes that the trailer's checksum is of, if it matches them.
fn verify_trailer(trailer: &[u8]) -> Option<&[u8]> {
    let (checksum, bytes) = trailer.strip_prefix(&END_OF_SPOOL)?.split_first_chunk()?;
    if Sha256(*checksum) == Sha256::of(bytes) {
        Some(bytes)
    } else {
        None
    }
}

fn decode(bytes: &[u8], agreed: SpoolReader<AgreedEntry>) -> Option<MemoryFile> {
    let mut rest = Batch::<MemoryHeader>::from_bytes(bytes.to_vec());
    let header = rest.next()?.ok()?;
    let disks = match Batch::from_bytes(rest.as_bytes().to_vec()).next() {
        Some(disks) => disks.ok()?,
        // The first release has written this file.
        None => RememberedDisks {
            mounts: header.mounts.iter().map(MountPoint::unidentified).collect(),
            ..RememberedDisks::default()
        },
    };
    Some(MemoryFile {
        header,
        disks,
        agreed,
    })
}

/// A file that is being written. If it is never published, the next one takes its place.
pub(super) struct NewMemoryFile<'a> {
    home: &'a MemoryHome,
    /// It writes to `file`.
    spool: Spool<AgreedEntry>,
    file: File,
}

impl<'a> NewMemoryFile<'a> {
    pub(super) fn create(home: &'a MemoryHome) -> io::Result<NewMemoryFile<'a>> {
        home.dir.remove(UNFINISHED)?;
        let file = home.dir.create(UNFINISHED, PRIVATE_FILE)?;
        let spool = Spool::into_file(file.try_clone()?);
        Ok(NewMemoryFile { home, spool, file })
    }

    /// Entries must come in the order of a listing.
    pub(super) fn push(&mut self, agreed: &AgreedEntry) -> Result<(), SpoolError> {
        self.spool.push(agreed)
    }

    /// Ends the file, flushes it, and only then renames it over the remote's old one. If it
    /// `is_first`, its directory may be new too, and those above that are flushed as well.
    pub(super) fn publish(
        self,
        header: MemoryHeader,
        disks: RememberedDisks,
        is_first: bool,
    ) -> io::Result<()> {
        // A spool that cannot write to its file goes on in memory, and then has no length.
        let spool_len = self.spool.finish()?.file_len();
        let spool_len = spool_len.ok_or(io::ErrorKind::StorageFull)?;
        let encoded = Batch::from_iter([(header, disks)]);
        let Sha256(checksum) = Sha256::of(encoded.as_bytes());
        let trailer = [&END_OF_SPOOL[..], &checksum, encoded.as_bytes()].concat();
        self.file.write_all_at(&trailer, spool_len)?;

        let dir = &self.home.dir;
        let flusher = Flusher::file_by_file(dir);
        flusher.file(&self.file)?;
        dir.rename(UNFINISHED, dir, &self.home.own_file)?;
        flusher.dir(dir)?;
        if is_first {
            flush::way_to(&self.home.path)?;
        }
        flusher.finish()
    }
}
