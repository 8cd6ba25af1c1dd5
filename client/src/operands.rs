//! The operands that several commands take: a store, a NAME, a path in a backup, and whose backups
//! are meant.

use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use clap::builder::{OsStringValueParser, TypedValueParser};
use hbackup_proto_core::wire::Selector;
use hbackup_proto_core::{Label, Name, Record, RelPath};

use crate::Result;
use crate::connect::{ConnectOptions, Connector, InProcessServer};
use crate::opened::StoreReader;
use crate::remote::Remote;

// These parsers take bytes, since a path or a NAME need not be UTF-8.

pub(crate) fn remote_parser() -> impl TypedValueParser<Value = Remote> {
    OsStringValueParser::new().try_map(Remote::parse)
}

pub(crate) fn name_parser() -> impl TypedValueParser<Value = Name> {
    OsStringValueParser::new().try_map(|text| Name::parse(&text.into_vec()))
}

/// Parses a path in a backup. A leading `/` or `./` makes no difference.
pub(crate) fn path_parser() -> impl TypedValueParser<Value = RelPath> {
    OsStringValueParser::new().try_map(|text| RelPath::normalize(&text.into_vec()))
}

// The options that narrow a command to the backups of one user or host.
#[derive(clap::Args)]
pub(crate) struct OwnerFilter {
    /// Only the backups of this user
    #[arg(long)]
    pub(crate) user: Option<Label>,
    /// Only the backups of this host
    #[arg(long)]
    pub(crate) host: Option<Label>,
}

impl OwnerFilter {
    /// Whether `record` is of this user and host, and has `name`, as far as each of them is given.
    pub(crate) fn admits(&self, record: &Record, name: Option<&Name>) -> bool {
        record.is_of(self.user.as_ref(), self.host.as_ref())
            && name.is_none_or(|name| *name == record.name)
    }

    /// Whether neither a user nor a host is given.
    pub(crate) fn is_empty(&self) -> bool {
        self.user.is_none() && self.host.is_none()
    }
}

/// The store that a command reads, and whose backups in it are meant.
#[derive(clap::Args)]
pub(crate) struct StoreOperand {
    /// host:port, ssh://[user@]host[:port]/path, or a store's directory
    #[arg(value_parser = remote_parser())]
    remote: Remote,
    #[command(flatten)]
    pub(crate) owner: OwnerFilter,
}

impl StoreOperand {
    /// Connects to the store. It tries only once.
    pub(crate) fn connect(
        &self,
        options: &ConnectOptions,
        local: InProcessServer,
    ) -> Result<StoreReader> {
        let connector = Connector::new(self.remote.clone(), options, local)?;
        Ok(StoreReader::new(connector.connect()?))
    }

    /// Names a backup to the server, which works out what the operand `backup` means.
    pub(crate) fn selector(&self, backup: &OsStr) -> Selector {
        Selector {
            text: backup.as_bytes().into(),
            user: self.owner.user.clone(),
            host: self.owner.host.clone(),
        }
    }
}
