//! `backup`: the command, which the first form runs too.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use hbackup_proto_core::wire::Password;
use hbackup_proto_core::{Name, Status};

use crate::backup::{self, Backup, BackupOptions, Input};
use crate::connect::{Connector, LocalServer};
use crate::operands::{name_parser, remote_parser};
use crate::remote::Remote;
use crate::{Error, Result};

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
    pub(super) options: Options,
}

#[derive(clap::Args)]
pub(super) struct Options {
    /// Speak the original server's protocol, which sends the password and the files in clear text
    #[arg(long)]
    legacy: bool,
    #[command(flatten)]
    pub(super) backup: BackupOptions,
}

impl BackupCommand {
    /// Without a `password`, one is looked for or asked for, but only if the remote is needed.
    pub(super) fn run(
        &self,
        password: Option<Password>,
        stop_at_error: bool,
        local: LocalServer,
    ) -> Result<Status> {
        let Options {
            legacy,
            backup: options,
        } = &self.options;
        let connector = || {
            let (remote, connect) = (self.remote.clone(), &options.connect);
            let mut connector = match password {
                Some(password) => {
                    Connector::with_password(remote, connect, local, |_| Ok(password))
                }
                None => Connector::new(remote, connect, local),
            }?;
            (connector.create, connector.quiet) = (true, options.output.quiet);
            connector.announces_new_store = options.output.json.into();
            Ok(connector)
        };
        let outcome = match self.path.as_deref().filter(|path| *path != Path::new("-")) {
            Some(path) => Backup::new(path, self.name.clone(), options).and_then(|backup| {
                backup::back_up_path(backup, &self.remote, connector, stop_at_error, *legacy)
            }),
            None => self.back_up_stream(connector),
        };
        outcome.inspect_err(|error| options.log(error))
    }

    fn back_up_stream(&self, connector: impl FnOnce() -> Result<Connector>) -> Result<Status> {
        let usage = |why: &str| Err(Error::Usage(why.to_owned()));
        let Some(name) = self.name.clone() else {
            return usage("standard input and a command's output need a NAME; give --name");
        };
        if self.options.legacy || self.options.backup.dry_run {
            return usage("--legacy and --dry-run need a PATH");
        }
        let input = match &self.command[..] {
            [] => Input::Stdin,
            words => Input::Command(words.to_vec()),
        };
        backup::back_up_stream(&input, name, &self.options.backup, &connector()?)
    }
}
