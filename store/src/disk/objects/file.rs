//! The file of an object, and the attribute that caches its SHA-256.
//!
//! An object's name gives only its MD5 and size, while SHA-256 decides whether two contents are the
//! same. The attribute spares hashing the file each time. Where it is missing, the file is hashed.

use std::fs::{File, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;

use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Dir, Errno, Stat, digest, if_exists, inode, is_errno};
use hbackup_proto_core::{Address, Content, Sha256};

/// The name is short, so that with its 32 bytes it fits inside a 256-byte ext4 inode.
const SHA256_ATTRIBUTE: &[u8] = b"user.hb.sha256";
/// The mode of a finished object.
const READ_ONLY: u32 = 0o444;
/// The mode that an object starts with, since setting an attribute needs the right to write.
pub(crate) const WRITABLE: u32 = 0o644;
/// The bit of a mode that lets the owner write.
pub(crate) const OWNER_MAY_WRITE: u32 = 0o200;

/// An open file of the store's: an object, or a name in a tree.
pub struct Object {
    pub file: File,
    /// What `stat` said of it when it was opened.
    pub stat: Stat,
}

impl Object {
    /// Opens `name` for reading. It returns `None` if there is no regular file of that name.
    pub fn open(dir: &Dir, name: &[u8]) -> io::Result<Option<Object>> {
        let file = match if_exists(dir.file_without_atime(name)) {
            Ok(Some(file)) => file,
            Ok(None) => return Ok(None),
            // These are the errors for a symlink and for a socket.
            Err(error) if is_errno(&error, Errno::LOOP) || is_errno(&error, Errno::NXIO) => {
                return Ok(None);
            }
            Err(error) => return Err(error),
        };
        let stat = inode::stat(&file)?;
        if !inode::is_file(&stat) {
            return Ok(None);
        }
        Ok(Some(Object { file, stat }))
    }

    /// Returns its size when it was opened.
    pub fn size(&self) -> u64 {
        inode::size(&self.stat)
    }

    /// Says whether `stat` is of this very inode.
    pub(crate) fn is_same_inode(&self, stat: &Stat) -> bool {
        inode::identity(stat) == inode::identity(&self.stat)
    }

    /// Returns its link count as a cluster's servers have it. A mount answers `stat` from its
    /// cache, but a change, even to the same mode, goes to the servers and brings their answer
    /// back.
    pub(crate) fn links_uncached(&self) -> io::Result<u64> {
        self.set_mode(self.mode())?;
        Ok(inode::links(&inode::stat(&self.file)?))
    }

    /// Returns the SHA-256 that was noted on it when it was last hashed.
    pub fn recorded_sha256(&self) -> Option<Sha256> {
        let Ok(Some(value)) = Holder::Open(self.file.as_fd()).get(SHA256_ATTRIBUTE) else {
            return None;
        };
        Some(Sha256(value.try_into().ok()?))
    }

    /// Notes the SHA-256 on an existing object. It is only a cache, so failure is no error.
    pub fn record_sha256(&self, sha256: &Sha256) {
        if self.set_mode(self.mode() | OWNER_MAY_WRITE).is_ok() {
            set_attribute(&self.file, sha256);
            self.set_mode(self.mode()).ok();
        }
    }

    /// Hashes it, and returns its SHA-256 if it has the MD5 and size of `address`. It returns
    /// `None` if it is damaged or cannot be read. A missing or wrong attribute is put right.
    pub(crate) fn verify(&self, address: Address) -> Option<Sha256> {
        if self.size() != address.size {
            return None;
        }
        let found = digest::of_file(&self.file, address.size).ok()?;
        if found.address() != address {
            return None;
        }
        if self.recorded_sha256() != Some(found.sha256) {
            self.record_sha256(&found.sha256);
        }
        Some(found.sha256)
    }

    /// Returns its recorded SHA-256, if it has the size of `address`. No content is read.
    pub(crate) fn believed_sha256(&self, address: Address) -> Option<Sha256> {
        let recorded = self.recorded_sha256()?;
        if self.size() != address.size {
            return None;
        }
        Some(recorded)
    }

    /// As `verify`, but an object of the right size with a recorded SHA-256 is believed.
    pub(crate) fn identify(&self, address: Address) -> Option<Sha256> {
        self.believed_sha256(address)
            .or_else(|| self.verify(address))
    }

    /// Says whether it holds `content`, as far as `identify` can tell.
    pub(crate) fn holds(&self, content: &Content) -> bool {
        self.identify(content.address()) == Some(content.sha256)
    }

    /// Returns the permission bits that it had when it was opened.
    fn mode(&self) -> u32 {
        self.stat.st_mode & 0o7777
    }

    fn set_mode(&self, mode: u32) -> io::Result<()> {
        self.file.set_permissions(Permissions::from_mode(mode))
    }
}

/// Makes a newly written file an object in all but its name: it gets its attribute, and becomes
/// read-only. It is not flushed.
pub(crate) fn seal(file: &File, sha256: &Sha256) -> io::Result<()> {
    set_attribute(file, sha256);
    file.set_permissions(Permissions::from_mode(READ_ONLY))
}

/// Failure is no error, since a store works on a file system without attributes.
fn set_attribute(file: &File, sha256: &Sha256) {
    let Sha256(bytes) = sha256;
    Holder::Open(file.as_fd()).set(SHA256_ATTRIBUTE, bytes).ok();
}
