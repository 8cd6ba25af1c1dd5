//! REMOTE: where a store is.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use hbackup_proto_core::show::Text;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Endpoint {
    pub(crate) host: String,
    pub(crate) port: u16,
}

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

const FORMS: &str = "write host:port, [v6]:port, ssh://[user@]host[:port]/path, or a directory with a / in it, such as ./store";
const FOREIGN: &str = "for SSH, write ssh://[user@]host/path, or ssh://host/~/path below the home directory; start a directory that has a colon with ./";

/// Neither a host nor a user can pass for an option, or mean anything to a shell.
fn plain(word: &str, also: &str) -> Result<String, &'static str> {
    let allowed = |c: char| c.is_alphanumeric() || "-_.".contains(c) || also.contains(c);
    let valid = !word.is_empty()
        && word.len() <= 253
        && !word.starts_with('-')
        && word.chars().all(allowed);
    valid.then(|| word.to_owned()).ok_or(
        "a host or user has letters, digits, dots, dashes and underscores, and starts with no dash",
    )
}

fn host_and_port(text: &str) -> Result<(String, Option<u16>), &'static str> {
    let (host, port) = match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((v6, "")) => (plain(v6, ":%")?, None),
        Some((v6, rest)) => (plain(v6, ":%")?, Some(rest.strip_prefix(':').ok_or(FORMS)?)),
        None if text.matches(':').count() > 1 => return Err(FORMS),
        None => match text.split_once(':') {
            Some((host, port)) => (plain(host, "")?, Some(port)),
            None => (plain(text, "")?, None),
        },
    };
    let number = |port: &str| {
        port.parse()
            .ok()
            .filter(|&port| port > 0)
            .ok_or("a port is a number from 1 to 65535")
    };
    Ok((host, port.map(number).transpose()?))
}

impl Endpoint {
    pub(crate) fn parse(text: &str) -> Result<Endpoint, &'static str> {
        let (host, port) = host_and_port(text.trim())?;
        Ok(Endpoint {
            host: host.to_lowercase(),
            port: port.ok_or(FORMS)?,
        })
    }

    /// From the first form's two operands, where an IPv6 address needs no brackets.
    pub(crate) fn of(host: &str, port: u16) -> Result<Endpoint, &'static str> {
        let bare_v6 = host.contains(':') && !host.starts_with('[');
        Endpoint::parse(&if bare_v6 {
            format!("[{host}]:{port}")
        } else {
            format!("{host}:{port}")
        })
    }
}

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

fn bracketed(host: &str) -> String {
    if host.contains(':') {
        format!("[{host}]")
    } else {
        host.to_owned()
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", bracketed(&self.host), self.port)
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
