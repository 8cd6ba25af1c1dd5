//! The first exchange of a connection.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Rights, Sha256};

/// The newest version, and so far the only one.
pub const VERSION: u32 = 1;
pub const MAGIC: [u8; 8] = *b"hbackup\0";

/// A password. It has no `Display`, and its `Debug` hides it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Password(#[serde(with = "serde_bytes")] pub Vec<u8>);

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<password>")
    }
}

/// The client's first frame.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hello {
    pub magic: [u8; 8],
    pub oldest_version: u32,
    pub newest_version: u32,
    /// Optional features, one bit each. `Feature` lists them.
    pub features: u64,
    /// The silence after which the client gives up.
    pub timeout_ms: u64,
    pub password: Option<Password>,
}

/// The server's first frame is a `Result` of this or a `Refusal`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Welcome {
    pub version: u32,
    /// The features that both ends have.
    pub features: u64,
    /// The silence after which both ends give up.
    pub timeout_ms: u64,
    pub rights: Rights,
    /// The device and inode of the store's directory, and the kernel that they belong to, by which
    /// a client on the same machine leaves the store out of a backup.
    pub store: StoreIdentity,
    /// How many channels keep the store's file system busy.
    pub channels: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoreIdentity {
    /// The digest of the kernel's boot id.
    pub boot: Sha256,
    pub device: u64,
    pub inode: u64,
}
