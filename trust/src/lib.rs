//! How `hbackup` and `hsync` decide whether a server is who it claims to be.

#![doc(hidden)]

pub mod authorities;
pub mod endpoint;
mod error;
pub mod password;
pub mod pins;
pub mod tls_error;
pub mod verifier;

pub use self::endpoint::Endpoint;
pub use self::error::Error;

type Result<T> = std::result::Result<T, Error>;
