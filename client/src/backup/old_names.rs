//! Earlier names, for the callers that have yet to move to the present ones.

pub(crate) use super::{
    BackupObserver as Observer, PathBackup as Backup, StreamInput as Input, with_retries as persist,
};
