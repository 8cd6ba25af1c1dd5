//! The digests by which hbackup knows content: MD5 and SHA-256, of many files at once.

mod digest;
mod hasher;
mod lanes;
mod stream;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use digest::{Address, Content, Md5, Sha256};
pub use hasher::{Hasher, HasherState, Round};
#[doc(hidden)]
pub use stream::{Sha256Stream, StreamState};
