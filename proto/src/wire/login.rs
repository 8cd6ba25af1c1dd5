//! The login, which is the first exchange of a connection. The client says what it can do, and the
//! server answers with what both will do.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Rights, Sha256};

/// The newest version of the protocol, and so far the only one.
pub const VERSION: u32 = 1;
/// The first bytes of a [`Hello`], by which a server knows that it is speaking with hbackup.
pub const MAGIC: [u8; 8] = *b"hbackup\0";

/// The client's first message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hello {
    /// It is always [`MAGIC`].
    pub magic: [u8; 8],
    /// The oldest version of the protocol that the client speaks.
    pub oldest_version: u32,
    /// The newest version that it speaks.
    pub newest_version: u32,
    /// The optional features that it has, one bit each. `Feature` lists them.
    pub features: u64,
    /// The milliseconds of silence after which the client gives up.
    pub timeout_ms: u64,
    /// The password for a daemon. None is needed over SSH, or within one process.
    pub password: Option<Password>,
}

/// The answer to a login that has succeeded. The server's first message is a `Result` of this or a
/// [`Refusal`](super::Refusal).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Welcome {
    /// The version of the protocol that the connection uses from here on.
    pub version: u32,
    /// The features that both ends have, one bit each.
    pub features: u64,
    /// The milliseconds of silence after which both ends give up: the shorter of their time-outs.
    pub timeout_ms: u64,
    /// What this login may do.
    pub rights: Rights,
    /// Where the store is, so that a client on the same machine can leave it out of a backup.
    pub store: StoreIdentity,
    /// How many channels it takes to keep the store's file system busy.
    pub channels: u8,
}

/// Identifies a store's directory without telling its path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoreIdentity {
    /// The digest of the kernel's boot id. The two numbers mean something only under that kernel.
    pub boot: Sha256,
    /// The number of the device that holds the directory.
    pub device: u64,
    /// The directory's inode number.
    pub inode: u64,
}

/// A password. It has no `Display`, and its `Debug` hides it, so that it cannot slip into a log.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Password(#[serde(with = "serde_bytes")] pub Vec<u8>);

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<password>")
    }
}
