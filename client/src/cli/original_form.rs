//! The original's command line: `hbackup [OPTIONS] HOST PORT PASSWORD PATH [NAME]`.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;

use clap::{CommandFactory, Parser};
use hbackup_proto_core::{Name, Status};
use hbackup_trust::password;

use super::Cli;
use super::backup_command::{BackupCommand, Options};
use crate::connect::LocalServer;
use crate::operands::name_parser;
use crate::remote::{Endpoint, Remote};
use crate::{Error, Result};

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
    options: Options,
}

/// Whether `word` is an option of `commands`, and if so whether the next word is its value.
fn takes_next(commands: &[&clap::Command], word: &[u8]) -> Option<bool> {
    let options = || commands.iter().flat_map(|command| command.get_arguments());
    let has_value = |option: &clap::Arg| option.get_action().takes_values();
    if let Some(long) = word.strip_prefix(b"--") {
        let name = long.split(|&byte| byte == b'=').next()?;
        return options()
            .find(|it| it.get_long().map(str::as_bytes) == Some(name))
            .map(|it| has_value(it) && name == long);
    }
    let letters = word
        .strip_prefix(b"-")
        .filter(|letters| !letters.is_empty())?;
    for (at, &letter) in letters.iter().enumerate() {
        if has_value(options().find(|it| it.get_short() == Some(letter.into()))?) {
            return Some(at + 1 == letters.len());
        }
    }
    Some(false)
}

/// Where the password is, if the second operand is a port number.
fn find_password(arguments: &[OsString]) -> Option<Option<usize>> {
    let (mut own, mut all) = (OriginalForm::command(), Cli::command());
    own.build();
    all.build();
    let commands: Vec<&clap::Command> = [&own].into_iter().chain(all.get_subcommands()).collect();
    let (mut operands, mut words, mut options_ended) =
        (Vec::new(), arguments.iter().enumerate().skip(1), false);
    while operands.len() < 3
        && let Some((at, word)) = words.next()
    {
        let word = word.as_bytes();
        let awaits_password = operands.len() == 2;
        match takes_next(
            if awaits_password {
                &commands[..1]
            } else {
                &commands
            },
            word,
        )
        .filter(|_| !options_ended)
        {
            _ if word == b"--" && !options_ended => options_ended = true,
            // `-dxyz` could be options, but where the password is due and is not among the rest, it is that.
            Some(false)
                if awaits_password
                    && word.len() > 2
                    && word[1] != b'-'
                    && arguments.len() - at <= 2 =>
            {
                operands.push(at)
            }
            Some(true) => drop(words.next()),
            Some(false) => {}
            None if word.len() > 1 && word[0] == b'-' && !awaits_password && !options_ended => {}
            None => operands.push(at),
        }
    }
    let is_port = |word: &OsStr| word.as_bytes().iter().all(u8::is_ascii_digit) && !word.is_empty();
    is_port(&arguments[*operands.get(1)?]).then(|| operands.get(2).copied())
}

impl OriginalForm {
    /// Parses `arguments` if they are of this form. A usage error ends the process.
    pub(super) fn recognise(arguments: &[OsString]) -> Option<OriginalForm> {
        let (at, mut arguments) = (find_password(arguments)?, arguments.to_vec());
        // The parser never sees the password, so none of its messages can quote it.
        let password = at.map(|at| std::mem::replace(&mut arguments[at], "-".into()));
        let form = OriginalForm::parse_from(arguments);
        Some(OriginalForm {
            password: password.unwrap_or(form.password),
            ..form
        })
    }

    pub(super) fn run(self, local: LocalServer) -> Result<Status> {
        let OriginalForm {
            server,
            port,
            password,
            path,
            name,
            mut options,
        } = self;
        options.backup.connect.is_original_command_line = true;
        let endpoint = Endpoint::of(&server, port)
            .map_err(|why| Error::Usage(format!("{server} {port}: {why}")))?;
        let password = (password != "-").then(|| password::checked(password.into_vec()));
        let stop_at_error = options.backup.error_log.is_none();
        let (remote, path) = (Remote::Daemons(vec![endpoint]), Some(path));
        let command = BackupCommand {
            remote,
            path,
            command: Vec::new(),
            name,
            options,
        };
        command.run(password.transpose()?, stop_at_error, local)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn password_in(line: &str) -> Option<Option<&str>> {
        let words: Vec<&str> = line.split(' ').collect();
        find_password(&words.iter().map(Into::into).collect::<Vec<_>>())
            .map(|at| at.map(|at| words[at]))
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
