//! Earlier names, for the callers that have yet to move to the present ones.

use hbackup_proto_core::Status;

pub(crate) use super::{
    BackupObserver as Observer, PathBackup as Backup, StreamInput as Input, with_retries as persist,
};

use super::{BackupOptions, IfUnreadable};
use crate::connect::Connector;
use crate::remote::Remote;
use crate::source::Source;
use crate::{Result, legacy};

fn if_unreadable(stop_at_error: bool) -> IfUnreadable {
    if stop_at_error {
        IfUnreadable::Stop
    } else {
        IfUnreadable::Skip
    }
}

impl<'a> Observer<'a> {
    pub(crate) fn new(
        options: &'a BackupOptions,
        source: Option<&'a Source>,
        stop_at_error: bool,
    ) -> Observer<'a> {
        match source {
            Some(source) => Observer::of_source(options, source, if_unreadable(stop_at_error)),
            None => Observer::of_stream(options),
        }
    }
}

#[allow(clippy::fn_params_excessive_bools)]
pub(crate) fn back_up_path(
    backup: Backup<'_>,
    remote: &Remote,
    connector: impl FnOnce() -> Result<Connector>,
    stop_at_error: bool,
    use_legacy: bool,
) -> Result<Status> {
    if backup.options.dry_run {
        return backup.dry_run(remote);
    }
    let connector = connector()?;
    if use_legacy {
        legacy::back_up(backup, &connector, if_unreadable(stop_at_error))
    } else {
        backup.run(&connector, if_unreadable(stop_at_error))
    }
}
