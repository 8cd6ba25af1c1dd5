//! The operands that several commands take: a store, a NAME, a path in a backup, and whose backups
//! are meant.

use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use clap::builder::{OsStringValueParser, TypedValueParser};
use hbackup_proto_core::wire::Selector;
use hbackup_proto_core::{Label, Name, Record, RelPath};

use crate::Result;
use crate::connect::{ConnectOptions, Connector, LocalServer};
use crate::opened::Reading;
use crate::remote::Remote;

pub(crate) fn remote_parser() -> impl TypedValueParser<Value = Remote> {
    OsStringValueParser::new().try_map(Remote::parse)
}

pub(crate) fn name_parser() -> impl TypedValueParser<Value = Name> {
    OsStringValueParser::new().try_map(|text| Name::parse(&text.into_vec()))
}

pub(crate) fn path_parser() -> impl TypedValueParser<Value = RelPath> {
    OsStringValueParser::new().try_map(|text| RelPath::normalize(&text.into_vec()))
}

#[derive(Debug, clap::Args)]
pub(crate) struct Whose {
    /// Only the backups of this user
    #[arg(long)]
    pub(crate) user: Option<Label>,
    /// Only the backups of this host
    #[arg(long)]
    pub(crate) host: Option<Label>,
}

impl Whose {
    /// Whether `record` is theirs, and has `name` if that is given.
    pub(crate) fn made(&self, record: &Record, name: Option<&Name>) -> bool {
        record.is_of(self.user.as_ref(), self.host.as_ref())
            && name.is_none_or(|name| *name == record.name)
    }
}

/// The store that a command reads, and whose backups in it are meant.
#[derive(clap::Args)]
pub(crate) struct Origin {
    /// host:port, ssh://[user@]host[:port]/path, or a store's directory
    #[arg(value_parser = remote_parser())]
    remote: Remote,
    #[command(flatten)]
    pub(crate) whose: Whose,
}

impl Origin {
    pub(crate) fn connect(&self, options: &ConnectOptions, local: LocalServer) -> Result<Reading> {
        Connector::new(self.remote.clone(), options, local)?
            .connect()
            .map(Reading::new)
    }

    pub(crate) fn selector(&self, backup: &OsStr) -> Selector {
        let Whose { user, host } = &self.whose;
        Selector {
            text: backup.as_bytes().into(),
            user: user.clone(),
            host: host.clone(),
        }
    }
}
