//! Why a restore has failed.

use std::path::PathBuf;

use hbackup_proto_core::Status;
use hbackup_proto_core::show::{self, Text};

#[derive(Debug, thiserror::Error)]
pub(crate) enum RestoreError {
    #[error("{} is not a directory", Text::path(.0))]
    NotADirectory(PathBuf),
    #[error("{} is not empty; add --overwrite to restore over it", Text::path(.0))]
    NotEmpty(PathBuf),
    #[error("{} exists; add --overwrite to restore over it", Text::path(.0))]
    Exists(PathBuf),
    #[error("{} is a stream; `hbackup cat` writes a file to one", Text::path(.0))]
    Stream(PathBuf),
    #[error("{} is a device; add --overwrite to write over what it holds", Text::path(.0))]
    DeviceWithoutOverwrite(PathBuf),
    /// Only a file's content can be written into a device.
    #[error("{} is a device, and the backup is a {kind}", Text::path(device))]
    NoContentForDevice { device: PathBuf, kind: &'static str },
    #[error("{} is a symlink to a device; remove it, or give the device as DEST", Text::path(.0))]
    SymlinkToDevice(PathBuf),
    /// DEST is a directory, in which a device happens to have the name of the backed-up file.
    #[error("{} is a device; give it as DEST to write into it", Text::path(.0))]
    DeviceInsideDest(PathBuf),
    #[error("{} is in use; unmount it first", Text::path(.0))]
    DeviceInUse(PathBuf),
    #[error(
        "the backup does not fit into {}: it has {} ({size} bytes), and the device {} ({capacity} \
         bytes); choose a larger one",
        Text::path(device),
        show::size(*size),
        show::size(*capacity)
    )]
    DeviceTooSmall {
        device: PathBuf,
        size: u64,
        capacity: u64,
    },
    /// The file that was meant for a device is damaged in the store.
    #[error("nothing was written to {}: {damage}", Text::path(device))]
    DamagedImage {
        device: PathBuf,
        damage: Box<dyn std::error::Error + Send + Sync>,
    },
}

impl RestoreError {
    /// The exit code.
    pub(crate) fn status(&self) -> Status {
        match self {
            RestoreError::DamagedImage { .. } => Status::Damage,
            _ => Status::Failed,
        }
    }
}
