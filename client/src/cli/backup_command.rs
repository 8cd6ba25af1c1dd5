//! The command `backup`. The original's command line is turned into one too.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;

use hbackup_proto_core::wire::Password;
use hbackup_proto_core::{Name, Status};

use crate::backup::{self, BackupOptions, IfUnreadable, PathBackup, StreamInput};
use crate::connect::{Connector, InProcessServer};
use crate::error::CommandError;
use crate::operands::{name_parser, remote_parser};
use crate::remote::Remote;
use crate::{Result, legacy};

#[derive(clap::Args)]
pub(super) struct BackupCommand {
    /// host:port, ssh://[user@]host[:port]/path, or a store's directory
    #[arg(value_parser = remote_parser())]
    pub(super) remote: Remote,
    /// What to back up; - is standard input
    #[arg(required_unless_present = "command", conflicts_with = "command")]
    pub(super) path: Option<PathBuf>,
    /// Back up this command's output, if it exits 0
    #[arg(last = true)]
    pub(super) command: Vec<OsString>,
    /// The backup's NAME [default: PATH, less a leading /]
    #[arg(long, value_parser = name_parser())]
    pub(super) name: Option<Name>,
    #[command(flatten)]
    pub(super) options: BackupCommandOptions,
}

// The options that `backup` and the original's command line have in common.
#[derive(clap::Args)]
pub(super) struct BackupCommandOptions {
    /// Speak the original server's protocol, which sends the password and the files in clear text
    #[arg(long)]
    legacy: bool,
    #[command(flatten)]
    pub(super) backup: BackupOptions,
}

impl BackupCommand {
    /// Runs the backup, and notes a failure in the error log. Without a `password`, one is looked
    /// for or asked for, but only if a daemon is to be reached.
    pub(super) fn run(&self, password: Option<Password>, local: InProcessServer) -> Result<Status> {
        let connector = || self.connector(password, local);
        let outcome = match &self.path {
            Some(path) if path != Path::new("-") => self.back_up_path(path, connector),
            _ => self.back_up_stream(connector),
        };
        if let Err(error) = &outcome {
            self.options.backup.log(error);
        }
        outcome
    }

    fn connector(&self, password: Option<Password>, local: InProcessServer) -> Result<Connector> {
        let options = &self.options.backup;
        let remote = self.remote.clone();
        let mut connector = match password {
            Some(given) => {
                Connector::with_password(remote, &options.connect, local, |_| Ok(given))?
            }
            None => Connector::new(remote, &options.connect, local)?,
        };
        connector.create = true;
        connector.quiet = options.output.quiet;
        // A summary for people says itself that the store is new.
        connector.announces_new_store = AtomicBool::new(options.output.json);
        Ok(connector)
    }

    fn back_up_path(
        &self,
        path: &Path,
        connector: impl FnOnce() -> Result<Connector>,
    ) -> Result<Status> {
        let options = &self.options.backup;
        // The original goes on after an error only if it has a log to write that to.
        let stops_at_error =
            options.connect.is_original_command_line && options.error_log.is_none();
        let if_unreadable = if stops_at_error {
            IfUnreadable::Stop
        } else {
            IfUnreadable::Skip
        };
        let backup = PathBackup::new(path, self.name.clone(), options)?;
        if options.dry_run {
            return backup.dry_run(&self.remote);
        }
        let connector = connector()?;
        if self.options.legacy {
            legacy::back_up(backup, &connector, if_unreadable)
        } else {
            backup.run(&connector, if_unreadable)
        }
    }

    /// Backs up the output of the command, or standard input if there is no command.
    fn back_up_stream(&self, connector: impl FnOnce() -> Result<Connector>) -> Result<Status> {
        let Some(name) = self.name.clone() else {
            return Err(CommandError::StreamWithoutName.into());
        };
        if self.options.legacy || self.options.backup.dry_run {
            return Err(CommandError::OptionNeedsPath.into());
        }
        let input = if self.command.is_empty() {
            StreamInput::Stdin
        } else {
            StreamInput::Command(self.command.clone())
        };
        backup::back_up_stream(&input, name, &self.options.backup, &connector()?)
    }
}
