//! Writes the man pages and shell completions, from the commands' own definitions.

use std::path::{Path, PathBuf};
use std::{fs, io};

use clap::{Command, Parser};
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

/// Writes hbackup's man pages and shell completions
#[derive(Parser)]
#[command(after_help = "Example:\n  hbackup-manpages /usr/local/share")]
struct Cli {
    /// The `share` directory of an installation
    share: PathBuf,
}

/// Where each shell looks, below `share`.
const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/NAME"),
    (Shell::Fish, "fish/vendor_completions.d/NAME.fish"),
    (Shell::Zsh, "zsh/vendor-completions/_NAME"),
];

fn main() -> io::Result<()> {
    let Cli { share } = Cli::parse();
    let commands = [
        hbackup_client::command(),
        hbackup_server::command(),
        hbackup_check::command(),
        hbackup_hsync::command(),
    ];
    let names: Vec<&str> = commands.iter().map(Command::get_name).collect();
    for command in &commands {
        for (shell, pattern) in COMPLETIONS {
            let path = share.join(pattern.replace("NAME", command.get_name()));
            write(&path, completions(command, shell).as_bytes())?;
        }
        let mut command = command.clone().disable_help_subcommand(true);
        command.build();
        write_pages(&command, &names, &share.join("man/man1"))?;
    }
    Ok(())
}

fn completions(command: &Command, shell: Shell) -> String {
    let name = command.get_name();
    // For bash, clap_complete loses the subcommands of a command with a dash in its name. So it gets
    // a name without, and the real one is put into the lines that end with it: the `complete` calls.
    let given = if shell == Shell::Bash {
        name.replace('-', "_")
    } else {
        name.to_owned()
    };
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command.clone(), &given, &mut script);
    String::from_utf8_lossy(&script).replace(&format!(" {given}\n"), &format!(" {name}\n"))
}

/// A page for `command`, and one for each of its subcommands.
fn write_pages(command: &Command, related: &[&str], dir: &Path) -> io::Result<()> {
    let name = command.get_display_name().unwrap_or(command.get_name());
    let mut page = Vec::new();
    // clap_mangen would run the closing text together, under the heading "EXTRA".
    Man::new(
        command
            .clone()
            .after_help(None)
            .after_long_help(None)
            .version(None),
    )
    .title(name.to_uppercase())
    .date(env!("CARGO_PKG_VERSION"))
    .source("hbackup")
    .manual("hbackup manual")
    .render(&mut page)?;
    let mut roff = Roff::new();
    if let Some(text) = command.get_after_long_help().or(command.get_after_help()) {
        closing_text(&mut roff, &text.to_string());
    }
    let others: Vec<_> = related
        .iter()
        .filter(|it| **it != name)
        .map(|it| format!("{it}(1)"))
        .collect();
    roff.control("SH", ["SEE ALSO"])
        .text([roman(others.join(", "))])
        .to_writer(&mut page)?;
    write(&dir.join(format!("{name}.1")), &page)?;
    let mut subcommands = command.get_subcommands().filter(|it| !it.is_hide_set());
    subcommands.try_for_each(|subcommand| write_pages(subcommand, related, dir))
}

/// The end of `--help`, in which an indented line is an example or a row, and stays one line.
fn closing_text(roff: &mut Roff, text: &str) {
    roff.control("SH", ["NOTES"]);
    for line in text.lines() {
        if line.is_empty() {
            roff.control("PP", []);
        } else if line.starts_with(' ') {
            roff.control("nf", []).text([roman(line)]).control("fi", []);
        } else {
            roff.text([roman(line)]);
        }
    }
}

fn write(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let written = path.parent().map_or(Ok(()), fs::create_dir_all);
    written
        .and_then(|()| fs::write(path, bytes))
        .map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("cannot write {}: {error}", path.display()),
            )
        })
}
