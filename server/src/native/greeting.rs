//! The first message in each direction: the client's `Hello`, and the server's `Welcome`.

use std::time::Duration;

use hbackup_os_core::process;
use hbackup_proto_core::limits;
use hbackup_proto_core::wire::{Feature, Hello, MAGIC, Refusal, StoreIdentity, VERSION, Welcome};
use hbackup_repo::Error;
use hbackup_transfer::Socket;

use super::ByteStream;
use crate::access::Access;

/// A client that asks for a shorter timeout gets this one.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(500);

#[derive(Debug, thiserror::Error)]
enum BadHello {
    #[error("that is not the greeting of an hbackup client")]
    NotHbackup,
    #[error("this server speaks version {VERSION} of the protocol; upgrade it")]
    NoCommonVersion,
}

/// Receives a `Hello` that this server can answer. The password is not checked here, and the caller
/// must bound the wait.
pub(super) async fn receive_hello(socket: &mut Socket<impl ByteStream>) -> Result<Hello, Refusal> {
    let frame = socket.receive().await.map_err(Refusal::failed)?;
    let hello: Hello = frame.into_message().map_err(Refusal::failed)?;
    if hello.magic != MAGIC || password_in(&hello).len() > limits::PASSWORD {
        return Err(Refusal::failed(BadHello::NotHbackup));
    }
    if !(hello.oldest_version..=hello.newest_version).contains(&VERSION) {
        return Err(Refusal::failed(BadHello::NoCommonVersion));
    }
    Ok(hello)
}

/// A client that gives no password has the empty one.
pub(super) fn password_in(hello: &Hello) -> &[u8] {
    match &hello.password {
        Some(password) => &password.0,
        None => &[],
    }
}

/// The silence after which either end gives up: what the client asks for, within limits.
pub(super) fn agree_on_timeout(hello: &Hello, longest: Duration) -> Duration {
    Duration::from_millis(hello.timeout_ms)
        .min(longest)
        .max(SHORTEST_TIMEOUT)
}

/// The answer to `hello`. It looks at the store, and so blocks.
pub(super) fn welcome(access: &Access, hello: &Hello, timeout: Duration) -> Result<Welcome, Error> {
    let store = access.store.any();
    let (device, inode) = store.directory_identity()?;
    let mut features = Feature::shared_with(hello.features);
    if !access.is_new()? {
        features &= !Feature::NewStore.bit();
    }
    if !store.shares_blocks() {
        features &= !Feature::SharesBlocks.bit();
    }
    Ok(Welcome {
        version: VERSION,
        features,
        timeout_ms: timeout.as_millis() as u64,
        rights: access.grant.rights,
        store: StoreIdentity {
            boot: process::boot_digest(),
            device,
            inode,
        },
        channels: store.upload_channels(),
    })
}
