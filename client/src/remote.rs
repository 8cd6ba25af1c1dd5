//! REMOTE, the operand that says where a store is.

use std::ffi::OsString;
use std::fmt;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;

use hbackup_proto_core::show::Text;
use hbackup_trust::AddressError;
pub(crate) use hbackup_trust::Endpoint;
use hbackup_trust::endpoint::{HostAddress, checked_name};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Remote {
    /// Daemons that share one store. The first that answers is used.
    Daemons(Vec<Endpoint>),
    Ssh(SshRemote),
    Directory(PathBuf),
}

/// The parts of `ssh://[user@]host[:port]/path`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SshRemote {
    pub(crate) user: Option<String>,
    pub(crate) address: HostAddress,
    /// The store's path at the far end. It starts with `/`, or with `./` below the home directory.
    pub(crate) path: OsString,
}

/// Why an operand is no REMOTE.
#[derive(Debug, thiserror::Error)]
pub(crate) enum RemoteError {
    #[error(transparent)]
    Address(#[from] AddressError),
    #[error(
        "for SSH, write ssh://[user@]host/path, or ssh://host/~/path below the home directory; \
         start a directory that has a colon with ./"
    )]
    ForeignForm,
}

impl Remote {
    /// Tells the forms apart by their looks alone: a directory has a slash, and a daemon a colon.
    pub(crate) fn parse(text: OsString) -> Result<Remote, RemoteError> {
        let bytes = text.as_bytes();
        if let Some(rest) = bytes.strip_prefix(b"ssh://") {
            return Ok(Remote::Ssh(SshRemote::parse(rest)?));
        }
        if let Some(slash) = bytes.iter().position(|&byte| byte == b'/') {
            // `host:path` and `sftp://host` are other programs' remotes, not directories to make.
            if bytes[..slash].contains(&b':') {
                return Err(RemoteError::ForeignForm);
            }
            return Ok(Remote::Directory(text.into()));
        }
        let addresses = match text.to_str() {
            Some(addresses) if addresses.contains(':') => addresses,
            _ => return Err(AddressError::UnknownForm.into()),
        };
        let mut endpoints = Vec::new();
        for address in addresses.split(',') {
            endpoints.push(Endpoint::parse(address)?);
        }
        Ok(Remote::Daemons(endpoints))
    }

    /// The same text for every spelling of one remote, as far as that can be told without
    /// connecting. The names of locks and caches depend on it.
    pub(crate) fn identity(&self) -> String {
        match self {
            Remote::Directory(path) => {
                let absolute = std::path::absolute(path).unwrap_or_default();
                // This drops a trailing slash.
                let normal: PathBuf = absolute.components().collect();
                Text::path(&normal).to_string()
            }
            Remote::Daemons(endpoints) => {
                let mut addresses = addresses(endpoints);
                addresses.sort();
                addresses.join(",")
            }
            Remote::Ssh(ssh) => ssh.to_string(),
        }
    }
}

impl SshRemote {
    /// Parses what follows `ssh://`.
    fn parse(text: &[u8]) -> Result<SshRemote, AddressError> {
        let Some(slash) = text.iter().position(|&byte| byte == b'/') else {
            return Err(AddressError::UnknownForm);
        };
        let (authority, path) = text.split_at(slash);
        let authority = str::from_utf8(authority).map_err(|_| AddressError::UnknownForm)?;
        // `/~/store` is in the home directory, which is where the far end starts.
        let path = match path.strip_prefix(b"/~/") {
            Some(below_home) => [b"./", below_home].concat(),
            None => path.to_vec(),
        };
        let path = OsString::from_vec(path);
        match authority.rsplit_once('@') {
            Some((user, address)) => Ok(SshRemote {
                address: HostAddress::parse(address)?,
                user: Some(checked_name(user, "@")?),
                path,
            }),
            None => Ok(SshRemote {
                address: HostAddress::parse(authority)?,
                user: None,
                path,
            }),
        }
    }
}

fn addresses(endpoints: &[Endpoint]) -> Vec<String> {
    endpoints.iter().map(Endpoint::to_string).collect()
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Remote::Daemons(endpoints) => f.write_str(&addresses(endpoints).join(",")),
            Remote::Ssh(ssh) => ssh.fmt(f),
            Remote::Directory(path) => Text::path(path).fmt(f),
        }
    }
}

impl fmt::Display for SshRemote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ssh://")?;
        if let Some(user) = &self.user {
            write!(f, "{user}@")?;
        }
        write!(f, "{}", self.address)?;
        let path = self.path.as_bytes();
        match path.strip_prefix(b".") {
            Some(below_home) => write!(f, "/~{}", Text(below_home)),
            None => write!(f, "{}", Text(path)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_reads_back_as_written() {
        for text in [
            "a:1",
            "[::1]:7000,b.example:2",
            "./s",
            "/a:b",
            "ssh://u@h:22/a b",
            "ssh://[::1]/~/s",
        ] {
            assert_eq!(Remote::parse(text.into()).unwrap().to_string(), text);
        }
    }

    #[test]
    fn what_could_be_an_option_or_a_mistake_is_refused() {
        let ssh = [
            "ssh://-oProxyCommand=x/s",
            "ssh://-u@h/s",
            "ssh://h;id/s",
            "ssh://$(id)@h/s",
            "ssh://h",
        ];
        let others = [
            "store",
            "h:0",
            "h:99999",
            "::1:7000",
            "h:/srv",
            "u@h:a/b",
            "sftp://h/s",
            "a:1,",
        ];
        for text in others.into_iter().chain(ssh) {
            assert!(Remote::parse(text.into()).is_err(), "{text}");
        }
    }
}
