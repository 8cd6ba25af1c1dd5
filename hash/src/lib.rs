//! The digests by which hbackup knows content: MD5 and SHA-256, of many files at once.
//!
//! # Why this is not left to a crate
//!
//! Every byte of a first backup goes through both digests, at both ends. In either digest each step
//! needs the result of the step before, so one stream keeps a core waiting for most of the time.
//! The only way to go faster is to give the core independent work: several files side by side, and
//! the steps of MD5 and of SHA-256 in turn. No crate does that. The usual ones, `md-5` and `sha2`,
//! hash one stream at a time. They are used here for that, and the tests compare with them.
//!
//! # The parts
//!
//! - `digest` has the results, such as [`Content`].
//! - `hasher` is what callers use: a [`Hasher`] for each file, and a [`Round`] to advance many.
//! - `stream` cuts one stream into blocks, and pads its end.
//! - `lanes` chooses which streams run together, and on which kernel.
//! - `kernel` says what a kernel is, and has two that run on any processor.
//! - `x86` has the fast kernels.

mod digest;
mod hasher;
mod kernel;
mod lanes;
mod stream;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use digest::{Address, Content, Md5, Sha256};
pub use hasher::{Hasher, HasherState, Round};
#[doc(hidden)]
pub use stream::{Sha256Stream, StreamState};
