//! The original's command line: `hbackup [OPTIONS] HOST PORT PASSWORD PATH [NAME]`.
//!
//! It has no command word, so it is recognised by its second operand, which is a number. The
//! operands are found here, before clap sees the line, for two reasons: a password may look like an
//! option, and no message of clap's may quote it.

use std::ffi::OsString;
use std::mem;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;

use clap::{Arg, CommandFactory, Parser};
use hbackup_proto_core::{Name, Status};
use hbackup_trust::password;

use super::Cli;
use super::backup_command::{BackupCommand, BackupCommandOptions};
use crate::Result;
use crate::connect::InProcessServer;
use crate::error::CommandError;
use crate::operands::name_parser;
use crate::remote::{Endpoint, Remote};

/// The places of PORT and PASSWORD among the operands.
const PORT: usize = 1;
const PASSWORD: usize = 2;
/// The PASSWORD that stands for one from a file, the environment or a prompt.
const NO_PASSWORD: &str = "-";

/// Back up a file or a directory, with the original hbackup's command line
#[derive(Parser)]
#[command(
    name = "hbackup",
    version,
    after_help = "Without -e, it stops at the first error.\n\n\
                  Example:\n  hbackup -e err.log -x '.*tmp' server 7000 - ~/docs"
)]
pub(super) struct OriginalForm {
    /// The daemon's machine
    #[arg(value_name = "HOST")]
    server: String,
    /// The daemon's port
    port: u16,
    /// With -, it comes from --password-file, HBACKUP_PASSWORD or a prompt, and `ps` cannot show it
    password: OsString,
    /// What to back up
    path: PathBuf,
    /// The backup's NAME [default: PATH, less a leading /]
    #[arg(value_parser = name_parser())]
    name: Option<Name>,
    #[command(flatten)]
    options: BackupCommandOptions,
}

/// What a word of the command line is to some set of options.
#[derive(Clone, Copy, PartialEq)]
enum WordRole {
    /// It is an option, or several, with any value that they take.
    CompleteOption,
    /// It ends in an option whose value is the next word.
    OptionBeforeValue,
    /// It starts with a dash, but is none of the options.
    UnknownOption,
    Operand,
}

impl OriginalForm {
    /// Parses `arguments` if they are of this form. A usage error ends the process.
    pub(super) fn recognise(arguments: &[OsString]) -> Option<OriginalForm> {
        let operands = leading_operands(arguments)?;
        let mut arguments = arguments.to_vec();
        let Some(&at) = operands.get(PASSWORD) else {
            return Some(OriginalForm::parse_from(arguments));
        };
        let password = mem::replace(&mut arguments[at], NO_PASSWORD.into());
        let mut form = OriginalForm::parse_from(arguments);
        form.password = password;
        Some(form)
    }

    pub(super) fn run(mut self, local: InProcessServer) -> Result<Status> {
        let endpoint = Endpoint::from_parts(&self.server, self.port).map_err(|cause| {
            CommandError::InvalidAddress {
                host: self.server,
                port: self.port,
                cause,
            }
        })?;
        let password = if self.password == NO_PASSWORD {
            None
        } else {
            Some(password::checked(self.password.into_vec())?)
        };
        self.options.backup.connect.is_original_command_line = true;
        let command = BackupCommand {
            remote: Remote::Daemons(vec![endpoint]),
            path: Some(self.path),
            command: Vec::new(),
            name: self.name,
            options: self.options,
        };
        command.run(password, local)
    }
}

/// The indices in `arguments` of HOST, of PORT, and of PASSWORD if that is there. Returns `None`
/// unless the second operand is a number.
fn leading_operands(arguments: &[OsString]) -> Option<Vec<usize>> {
    let own_command = built(OriginalForm::command());
    let main_command = built(Cli::command());
    let own_options: Vec<&Arg> = own_command.get_arguments().collect();
    // The line may yet be that of any command, and the value of its option must not pass for PORT.
    let mut all_options = own_options.clone();
    for command in main_command.get_subcommands() {
        all_options.extend(command.get_arguments());
    }

    let mut operands = Vec::new();
    let mut have_options_ended = false;
    let mut words = arguments.iter().enumerate().skip(1);
    while operands.len() <= PASSWORD
        && let Some((at, word)) = words.next()
    {
        let word = word.as_bytes();
        let role = if have_options_ended {
            WordRole::Operand
        } else if word == b"--" {
            have_options_ended = true;
            continue;
        } else if operands.len() == PASSWORD {
            let words_after = arguments.len() - at - 1;
            role_where_password_is_due(word, &own_options, words_after)
        } else {
            role_of(word, &all_options)
        };
        match role {
            WordRole::Operand => operands.push(at),
            WordRole::OptionBeforeValue => {
                words.next();
            }
            WordRole::CompleteOption | WordRole::UnknownOption => {}
        }
    }

    let port = arguments[*operands.get(PORT)?].as_bytes();
    if port.is_empty() || !port.iter().all(u8::is_ascii_digit) {
        return None;
    }
    Some(operands)
}

/// Completes a definition with what clap adds to it, such as `--help`.
fn built(mut command: clap::Command) -> clap::Command {
    command.build();
    command
}

/// As `role_of`, for a word that may be a password which starts with a dash.
fn role_where_password_is_due(word: &[u8], options: &[&Arg], words_after: usize) -> WordRole {
    let is_cluster = word.len() > 2 && !word.starts_with(b"--");
    match role_of(word, options) {
        WordRole::UnknownOption => WordRole::Operand,
        // `-dxyz` could be options, but then the words after it would have to hold PASSWORD and
        // PATH.
        WordRole::CompleteOption if is_cluster && words_after < 2 => WordRole::Operand,
        role => role,
    }
}

fn role_of(word: &[u8], options: &[&Arg]) -> WordRole {
    match word {
        [b'-', b'-', long @ ..] => role_of_long(long, options),
        [b'-', letters @ ..] if !letters.is_empty() => role_of_letters(letters, options),
        _ => WordRole::Operand,
    }
}

/// The role of `--name` or `--name=value`, given without its dashes.
fn role_of_long(word: &[u8], options: &[&Arg]) -> WordRole {
    let name = word.split(|&byte| byte == b'=').next().unwrap_or_default();
    let has_name = |option: &&&Arg| option.get_long().map(str::as_bytes) == Some(name);
    match options.iter().find(has_name) {
        Some(option) if takes_value(option) && name == word => WordRole::OptionBeforeValue,
        Some(_) => WordRole::CompleteOption,
        None => WordRole::UnknownOption,
    }
}

/// The role of a cluster of short options, given without its dash. The first that takes a value
/// takes the rest of the cluster, or the next word if there is no rest.
fn role_of_letters(letters: &[u8], options: &[&Arg]) -> WordRole {
    for (at, &letter) in letters.iter().enumerate() {
        let short = Some(char::from(letter));
        let Some(option) = options.iter().find(|option| option.get_short() == short) else {
            return WordRole::UnknownOption;
        };
        if takes_value(option) {
            let is_last = at + 1 == letters.len();
            return if is_last {
                WordRole::OptionBeforeValue
            } else {
                WordRole::CompleteOption
            };
        }
    }
    WordRole::CompleteOption
}

fn takes_value(option: &Arg) -> bool {
    option.get_action().takes_values()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `None` if the line is not of this form, and otherwise its password if it has one.
    fn password_in(line: &str) -> Option<Option<&str>> {
        let words: Vec<&str> = line.split(' ').collect();
        let arguments: Vec<OsString> = words.iter().map(OsString::from).collect();
        let operands = leading_operands(&arguments)?;
        Some(operands.get(PASSWORD).map(|&at| words[at]))
    }

    #[test]
    fn options_may_stand_anywhere() {
        for line in [
            "hbackup h 1 pw p",
            "hbackup -t 7 h -d 1 -x -y pw p -e log",
            "hbackup -de log backup 1 --legacy pw p",
        ] {
            assert_eq!(password_in(line), Some(Some("pw")), "{line}");
        }
    }

    #[test]
    fn a_password_may_start_with_a_dash() {
        assert_eq!(password_in("hbackup h 1 -secret p"), Some(Some("-secret")));
        assert_eq!(password_in("hbackup h 1 -except p"), Some(Some("-except")));
    }

    #[test]
    fn a_number_that_is_an_options_value_makes_no_first_form() {
        assert_eq!(password_in("hbackup backup -t 7 ./s p"), None);
        assert_eq!(password_in("hbackup restore --path 2024 ./s n d"), None);
    }
}
