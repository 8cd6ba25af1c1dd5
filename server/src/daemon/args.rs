//! The daemon's options. The comments on their fields are the text of `--help`.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use hbackup_proto_core::user_text;

/// The name of the original's daemon, which always detaches unless it is given `-d`.
const ORIGINAL_NAME: &str = "hbackup_server";

#[derive(Args)]
pub(crate) struct DaemonArgs {
    /// The port to listen on
    #[arg(short, long, required = true)]
    pub(super) port: Option<u16>,
    /// A file of `password directory` lines, or a .toml file; may be repeated
    #[arg(short = 'f', long = "config", value_name = "FILE", required = true)]
    pub(super) files: Vec<PathBuf>,
    /// Become this user, for good, once the port is bound
    #[arg(short, long)]
    pub(super) user: Option<String>,
    /// Listen on IPv6 as well as IPv4
    #[arg(short = '6', long)]
    pub(super) ipv6: bool,
    /// Stay in the foreground, and log every connection
    #[arg(short, long)]
    debug: bool,
    /// Listen on this address only; may be repeated
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    pub(super) bind: Vec<IpAddr>,
    /// Detach and log to syslog, as when called as hbackup_server
    #[arg(long)]
    daemon: bool,
    /// Refuse the original hbackup's clear-text protocol
    #[arg(long)]
    pub(super) no_legacy: bool,
    /// Where the TLS key is kept [default: /var/lib/hbackup for root, else ~/.local/state/hbackup]
    #[arg(long, value_name = "DIR")]
    pub(super) state_dir: Option<PathBuf>,
    /// Drop a client that has been silent for this long
    #[arg(long, value_name = "DURATION", default_value = "10m", value_parser = user_text::duration)]
    pub(super) timeout: Duration,
    #[command(flatten)]
    pub(super) http: HttpArgs,
}

#[derive(Args)]
pub(super) struct HttpArgs {
    /// Serve hsync and the web pages here, in clear text; may be repeated
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_socket)]
    pub(super) http: Vec<SocketAddr>,
    /// Serve hsync and the web pages here, with the daemon's TLS key; may be repeated
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_socket)]
    pub(super) https: Vec<SocketAddr>,
    /// Take passwords over --http from other machines too
    #[arg(long, requires = "http")]
    pub(super) insecure_http_login: bool,
    /// Serve /metrics and /health here, to anyone; may be repeated
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_socket)]
    pub(super) metrics: Vec<SocketAddr>,
}

/// Where the daemon runs, and so where and how much it logs.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum RunMode {
    Foreground,
    /// It stays in the foreground, and logs every connection.
    Debug,
    /// It goes into the background, and logs to syslog.
    Detached,
}

impl DaemonArgs {
    pub(super) fn run_mode(&self) -> RunMode {
        if self.debug {
            RunMode::Debug
        } else if self.daemon || is_called_as_original() {
            RunMode::Detached
        } else {
            RunMode::Foreground
        }
    }
}

fn is_called_as_original() -> bool {
    let program = std::env::args_os().next().unwrap_or_default();
    Path::new(&program).file_name() == Some(ORIGINAL_NAME.as_ref())
}

#[derive(Debug, thiserror::Error)]
enum BadAddress {
    #[error("give an IP address, such as 127.0.0.1 or ::1")]
    Ip,
    #[error("give an IP address and a port, such as 127.0.0.1:8080 or [::]:8080")]
    IpAndPort,
}

/// The address may be in brackets, as an IPv6 address is before a port.
fn parse_address(text: &str) -> Result<IpAddr, BadAddress> {
    let address = text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
        .unwrap_or(text);
    address.parse().map_err(|_| BadAddress::Ip)
}

fn parse_socket(text: &str) -> Result<SocketAddr, BadAddress> {
    text.parse().map_err(|_| BadAddress::IpAndPort)
}
