//! The commands that only report: `list`, `ls`, `cat`, `diff`, `find` and `status`.

mod cat;
mod diff;
mod find;
mod list;
mod ls;
mod status;

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use clap::builder::{OsStringValueParser, TypedValueParser};
use hbackup_proto::wire::Selector;
use hbackup_proto::{Label, Name, RelPath};

pub(crate) use self::cat::Cat;
pub(crate) use self::diff::Diff;
pub(crate) use self::find::Find;
pub(crate) use self::list::List;
pub(crate) use self::ls::Ls;
pub(crate) use self::status::StatusCommand;

use crate::Result;
use crate::connect::{ConnectOptions, Connector, LocalServer};
use crate::opened::Reading;
use crate::remote::Remote;

pub(crate) fn remote_parser() -> impl TypedValueParser<Value = Remote> {
    OsStringValueParser::new().try_map(Remote::parse)
}

pub(crate) fn name_parser() -> impl TypedValueParser<Value = Name> {
    OsStringValueParser::new().try_map(|text| Name::typed(&text.into_vec()))
}

pub(crate) fn path_parser() -> impl TypedValueParser<Value = RelPath> {
    OsStringValueParser::new().try_map(|text| RelPath::typed(&text.into_vec()))
}

/// The store that a command reads, and whose backups in it are meant.
#[derive(clap::Args)]
pub(crate) struct From {
    /// host:port, ssh://[user@]host[:port]/path, or a store's directory
    #[arg(value_parser = remote_parser())]
    remote: Remote,
    /// Only the backups of this user
    #[arg(long)]
    pub(crate) user: Option<Label>,
    /// Only the backups of this host
    #[arg(long)]
    pub(crate) host: Option<Label>,
}

impl From {
    pub(crate) fn connect(&self, options: &ConnectOptions, local: LocalServer) -> Result<Reading> {
        Connector::new(self.remote.clone(), options, local)?.connect().map(Reading::new)
    }

    pub(crate) fn selector(&self, backup: &OsString) -> Selector {
        Selector {
            text: backup.clone().into_vec(),
            user: self.user.clone(),
            host: self.host.clone(),
        }
    }
}
