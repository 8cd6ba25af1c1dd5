//! A daemon's host and port.

use std::fmt;

#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint {
    pub host: String,
    pub port: u16,
}

pub const FORMS: &str = "write host:port, [v6]:port, ssh://[user@]host[:port]/path, or a directory with a / in it, such as ./store";

/// Neither a host nor a user can pass for an option, or mean anything to a shell.
pub fn plain(word: &str, also: &str) -> Result<String, &'static str> {
    let allowed = |c: char| c.is_alphanumeric() || "-_.".contains(c) || also.contains(c);
    let valid = !word.is_empty()
        && word.len() <= 253
        && !word.starts_with('-')
        && word.chars().all(allowed);
    valid.then(|| word.to_owned()).ok_or(
        "a host or user has letters, digits, dots, dashes and underscores, and starts with no dash",
    )
}

pub fn host_and_port(text: &str) -> Result<(String, Option<u16>), &'static str> {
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
    pub fn parse(text: &str) -> Result<Endpoint, &'static str> {
        let (host, port) = host_and_port(text.trim())?;
        Ok(Endpoint {
            host: host.to_lowercase(),
            port: port.ok_or(FORMS)?,
        })
    }

    /// From the first form's two operands, where an IPv6 address needs no brackets.
    pub fn of(host: &str, port: u16) -> Result<Endpoint, &'static str> {
        let bare_v6 = host.contains(':') && !host.starts_with('[');
        Endpoint::parse(&if bare_v6 {
            format!("[{host}]:{port}")
        } else {
            format!("{host}:{port}")
        })
    }
}

pub fn bracketed(host: &str) -> String {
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
