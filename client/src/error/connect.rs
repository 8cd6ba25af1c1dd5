//! Why a store cannot be reached.

use hbackup_proto_core::Status;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ConnectError {
    #[error(transparent)]
    Trust(#[from] hbackup_trust::Error),
}

impl ConnectError {
    /// The exit code.
    pub(crate) fn status(&self) -> Status {
        match self {
            ConnectError::Trust(error) => error.status(),
        }
    }

    /// What the client can do about it by itself.
    pub(crate) fn advice(&self) -> hbackup_proto_core::wire::Advice {
        hbackup_proto_core::wire::Advice::GiveUp
    }
}
