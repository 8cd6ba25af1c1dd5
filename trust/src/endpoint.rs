//! The address of a server, as users write it: `host:port`, or `[v6]:port`.

use std::fmt;

/// The most bytes in a host's name, as in the DNS. A user's name has the same bound.
const LONGEST_NAME: usize = 253;

/// A host and a port. A server's key is pinned under this address.
#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint {
    /// A name or an address, in lower case. An IPv6 address has no brackets here.
    pub host: String,
    pub port: u16,
}

/// A host with or without a port, as in an SSH URL.
#[derive(Clone, Debug, PartialEq)]
pub struct HostAddress {
    /// A name or an address, as it was written. An IPv6 address has no brackets here.
    pub host: String,
    pub port: Option<u16>,
}

/// Why a text is no address.
#[derive(Debug, thiserror::Error)]
pub enum AddressError {
    #[error(
        "write host:port, [v6]:port, ssh://[user@]host[:port]/path, or a directory with a / in \
         it, such as ./store"
    )]
    UnknownForm,
    #[error(
        "a host or user has letters, digits, dots, dashes and underscores, and starts with no dash"
    )]
    InvalidName,
    #[error("a port is a number from 1 to 65535")]
    InvalidPort,
}

impl Endpoint {
    pub fn parse(text: &str) -> Result<Endpoint, AddressError> {
        let address = HostAddress::parse(text.trim())?;
        Ok(Endpoint {
            host: address.host.to_lowercase(),
            port: address.port.ok_or(AddressError::UnknownForm)?,
        })
    }

    /// For a host that is given apart from its port, so that an IPv6 address needs no brackets.
    pub fn from_parts(host: &str, port: u16) -> Result<Endpoint, AddressError> {
        if host.starts_with('[') {
            Endpoint::parse(&format!("{host}:{port}"))
        } else {
            Endpoint::parse(&format!("{}:{port}", bracketed(host)))
        }
    }
}

impl HostAddress {
    /// Parses `host`, `host:port`, `[v6]` or `[v6]:port`.
    pub fn parse(text: &str) -> Result<HostAddress, AddressError> {
        if let Some(rest) = text.strip_prefix('[')
            && let Some((v6, after)) = rest.split_once(']')
        {
            // A `%` comes before the zone of a link-local address.
            let host = checked_name(v6, ":%")?;
            return HostAddress::with_suffix(host, after);
        }
        if text.matches(':').count() > 1 {
            return Err(AddressError::UnknownForm);
        }
        let (host, after) = text.split_at(text.find(':').unwrap_or(text.len()));
        HostAddress::with_suffix(checked_name(host, "")?, after)
    }

    /// `suffix` is what follows the host: nothing, or a colon and a port.
    fn with_suffix(host: String, suffix: &str) -> Result<HostAddress, AddressError> {
        if suffix.is_empty() {
            return Ok(HostAddress { host, port: None });
        }
        let digits = suffix.strip_prefix(':').ok_or(AddressError::UnknownForm)?;
        match digits.parse() {
            Ok(0) | Err(_) => Err(AddressError::InvalidPort),
            Ok(port) => Ok(HostAddress {
                host,
                port: Some(port),
            }),
        }
    }
}

/// Checks the name of a host or a user, which may also hold the characters of `also_allowed`. Names
/// are handed to `ssh`, so none may pass for an option, or mean anything to a shell.
pub fn checked_name(name: &str, also_allowed: &str) -> Result<String, AddressError> {
    let is_allowed = |c: char| c.is_alphanumeric() || "-_.".contains(c) || also_allowed.contains(c);
    if name.is_empty()
        || name.len() > LONGEST_NAME
        || name.starts_with('-')
        || !name.chars().all(is_allowed)
    {
        return Err(AddressError::InvalidName);
    }
    Ok(name.to_owned())
}

/// Puts an IPv6 address in brackets, which keep its colons apart from the port's.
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

impl fmt::Display for HostAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&bracketed(&self.host))?;
        match self.port {
            Some(port) => write!(f, ":{port}"),
            None => Ok(()),
        }
    }
}
