//! The options that every command has for its connection to a store.

use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use hbackup_proto_core::user_text;
use hbackup_proto_core::wire::Fingerprint;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Connection")]
pub(crate) struct ConnectOptions {
    /// Read the password from FILE, rather than from HBACKUP_PASSWORD or a prompt
    #[arg(long, value_name = "FILE")]
    pub(crate) password_file: Option<PathBuf>,
    /// Accept only a daemon with this key, rather than trusting the first one seen
    #[arg(long, value_name = "SHA256", conflicts_with = "ca")]
    pub(super) fingerprint: Vec<Fingerprint>,
    /// Accept only a daemon whose certificate is in this PEM file, or is signed by one that is
    #[arg(long, value_name = "FILE")]
    pub(super) ca: Option<PathBuf>,
    /// Run this instead of ssh, such as 'ssh -i backup_key'
    #[arg(long, value_name = "COMMAND", default_value = "ssh")]
    pub(super) ssh_command: String,
    /// Give up on a peer that has been silent for this long
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = user_text::duration)]
    pub(crate) timeout: Duration,
    /// Send and receive at most this many bytes a second each, such as 500K or 2MiB
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    pub(crate) limit_rate: Option<u64>,
    /// Print the conversation with the server
    #[arg(short, long)]
    pub(crate) debug: bool,
    /// Whether the command was written as for the original hbackup, whose server it may still mean.
    #[arg(skip)]
    pub(crate) is_original_command_line: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("give bytes a second, such as 500K or 2MiB")]
struct InvalidRate;

fn parse_rate(text: &str) -> Result<u64, InvalidRate> {
    match text.trim_end_matches("/s").parse() {
        Ok(ByteSize(bytes)) if bytes > 0 => Ok(bytes),
        _ => Err(InvalidRate),
    }
}
