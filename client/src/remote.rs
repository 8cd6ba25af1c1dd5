//! REMOTE: where a store is.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use hbackup_proto_core::show::Text;
pub(crate) use hbackup_trust::Endpoint;
use hbackup_trust::endpoint::{FORMS, bracketed, host_and_port, plain};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ssh {
    pub(crate) user: Option<String>,
    pub(crate) host: String,
    pub(crate) port: Option<u16>,
    pub(crate) path: OsString,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Remote {
    /// Daemons that share one store; the first that answers is used.
    Daemons(Vec<Endpoint>),
    Ssh(Ssh),
    Directory(PathBuf),
}

const FOREIGN: &str = "for SSH, write ssh://[user@]host/path, or ssh://host/~/path below the home directory; start a directory that has a colon with ./";

impl Remote {
    pub(crate) fn parse(text: OsString) -> Result<Remote, &'static str> {
        let bytes = text.as_bytes();
        if let Some(rest) = bytes.strip_prefix(b"ssh://") {
            let (authority, path) =
                rest.split_at(rest.iter().position(|&byte| byte == b'/').ok_or(FORMS)?);
            let authority = str::from_utf8(authority).map_err(|_| FORMS)?;
            let (user, rest) = authority
                .rsplit_once('@')
                .map_or((None, authority), |(user, rest)| (Some(user), rest));
            let (host, port) = host_and_port(rest)?;
            // `/~/store` is in the home directory, where the far end starts.
            let path = path
                .strip_prefix(b"/~/")
                .map_or(path.to_vec(), |below| [b"./", below].concat());
            let user = user.map(|user| plain(user, "@")).transpose()?;
            Ok(Remote::Ssh(Ssh {
                user,
                host,
                port,
                path: OsStr::from_bytes(&path).into(),
            }))
        } else if let Some(slash) = bytes.iter().position(|&byte| byte == b'/') {
            // `host:path` and `sftp://host` are other programs' remotes, not directories to make.
            if bytes[..slash].contains(&b':') {
                Err(FOREIGN)
            } else {
                Ok(Remote::Directory(text.into()))
            }
        } else if bytes.contains(&b':') {
            text.to_str()
                .ok_or(FORMS)?
                .split(',')
                .map(Endpoint::parse)
                .collect::<Result<_, _>>()
                .map(Remote::Daemons)
        } else {
            Err(FORMS)
        }
    }

    /// The same text for every spelling of one remote, as far as that can be told from here.
    pub(crate) fn identity(&self) -> String {
        match self {
            Remote::Directory(path) => {
                let absolute: PathBuf = std::path::absolute(path)
                    .unwrap_or_default()
                    .components()
                    .collect();
                Text::path(&absolute).to_string()
            }
            Remote::Daemons(endpoints) => {
                let mut sorted: Vec<String> = endpoints.iter().map(Endpoint::to_string).collect();
                sorted.sort();
                sorted.join(",")
            }
            Remote::Ssh(_) => self.to_string(),
        }
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Remote::Daemons(endpoints) => f.write_str(
                &endpoints
                    .iter()
                    .map(Endpoint::to_string)
                    .collect::<Vec<_>>()
                    .join(","),
            ),
            Remote::Directory(path) => Text::path(path).fmt(f),
            Remote::Ssh(Ssh {
                user,
                host,
                port,
                path,
            }) => {
                let user = user
                    .as_ref()
                    .map(|user| format!("{user}@"))
                    .unwrap_or_default();
                let port = port.map(|port| format!(":{port}")).unwrap_or_default();
                let (home, path) = path
                    .as_bytes()
                    .strip_prefix(b".")
                    .map_or(("", path.as_bytes()), |rest| ("/~", rest));
                write!(
                    f,
                    "ssh://{user}{}{port}{home}{}",
                    bracketed(host),
                    Text(path)
                )
            }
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
        for text in [
            "store",
            "h:0",
            "h:99999",
            "::1:7000",
            "h:/srv",
            "u@h:a/b",
            "sftp://h/s",
            "a:1,",
        ]
        .into_iter()
        .chain(ssh)
        {
            assert!(Remote::parse(text.into()).is_err(), "{text}");
        }
    }
}
