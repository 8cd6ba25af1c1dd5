//! The two halves of a login, as `hbackup` and `hsync` share them: whether a server is who it
//! claims to be, and the password that it is sent only then.
//!
//! A server is known by the key in its TLS certificate. [`verifier`] makes it prove that it has
//! that key. The key is trusted if [`authorities`] vouch for its certificate, if [`pins`] has it on
//! file, or if the user has named it. Each command decides which of those count.
//!
//! Only hbackup's own crates use this one, and nothing in it is a stable interface.

#![doc(hidden)]

pub mod authorities;
pub mod endpoint;
mod error;
pub mod password;
pub mod pins;
pub mod tls_error;
pub mod verifier;

pub use self::endpoint::{AddressError, Endpoint};
pub use self::error::Error;

type Result<T> = std::result::Result<T, Error>;
