//! A file that is written through a shared mapping, as databases do.

#![allow(unsafe_code)]

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::Path;

use nix::libc;

/// The file must not be cut shorter than the mapping while this lives.
pub struct Mapping {
    address: usize,
    len: usize,
}

impl Mapping {
    /// Maps the first `len` bytes.
    pub fn of(path: &Path, len: usize) -> Mapping {
        let file = File::options().read(true).write(true).open(path).unwrap();
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let anywhere = std::ptr::null_mut();
        // SAFETY: the kernel chooses the address, so no other memory is affected.
        let address =
            unsafe { libc::mmap(anywhere, len, access, libc::MAP_SHARED, file.as_raw_fd(), 0) };
        assert_ne!(address, libc::MAP_FAILED);
        Mapping {
            address: address.expose_provenance(),
            len,
        }
    }

    pub fn set(&self, at: usize, byte: u8) {
        assert!(at < self.len);
        let target = std::ptr::with_exposed_provenance_mut::<u8>(self.address + at);
        // SAFETY: the byte is inside the mapping, and no reference to it exists.
        unsafe { target.write_volatile(byte) };
    }

    pub fn flush(&self) {
        let address = std::ptr::with_exposed_provenance_mut(self.address);
        // SAFETY: the range is the mapping's.
        assert_eq!(unsafe { libc::msync(address, self.len, libc::MS_SYNC) }, 0);
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is the mapping's, and nothing uses it afterwards.
        unsafe {
            libc::munmap(
                std::ptr::with_exposed_provenance_mut(self.address),
                self.len,
            )
        };
    }
}
