//! Writes the man pages and the shell completions, for those who package hbackup.
//!
//! Both are made from the commands' own definitions, so they always say what `--help` says.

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

/// Where each shell looks for completions, below `share`. `NAME` stands for the program's name.
const COMPLETION_PATHS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/NAME"),
    (Shell::Fish, "fish/vendor_completions.d/NAME.fish"),
    (Shell::Zsh, "zsh/vendor-completions/_NAME"),
];

fn main() -> io::Result<()> {
    let share = Cli::parse().share;
    let programs = [
        hbackup_client::command(),
        hbackup_server::command(),
        hbackup_check::command(),
        hbackup_hsync::command(),
    ];
    let program_names: Vec<&str> = programs.iter().map(Command::get_name).collect();
    for program in &programs {
        for (shell, pattern) in COMPLETION_PATHS {
            let path = share.join(pattern.replace("NAME", program.get_name()));
            write_file(&path, completion_script(program, shell).as_bytes())?;
        }
        // Building gives each subcommand its full name, such as `hbackup-restore`.
        let mut program = program.clone().disable_help_subcommand(true);
        program.build();
        write_pages(&program, &program_names, &share.join("man/man1"))?;
    }
    Ok(())
}

fn completion_script(program: &Command, shell: Shell) -> String {
    let name = program.get_name();
    // For bash, clap_complete loses the subcommands of a program with a dash in its name. So it is
    // given a name without one. The real name is then put back in the lines that end with it, which
    // are the calls of `complete`.
    let stand_in = match shell {
        Shell::Bash => name.replace('-', "_"),
        _ => name.to_owned(),
    };
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut program.clone(), &stand_in, &mut script);
    String::from_utf8_lossy(&script).replace(&format!(" {stand_in}\n"), &format!(" {name}\n"))
}

/// Writes a page for `command` into `dir`, and one for each of its subcommands that is not hidden.
fn write_pages(command: &Command, program_names: &[&str], dir: &Path) -> io::Result<()> {
    let name = command.get_display_name().unwrap_or(command.get_name());
    let page = render_page(command, name, program_names)?;
    write_file(&dir.join(format!("{name}.1")), &page)?;
    for subcommand in command.get_subcommands() {
        if !subcommand.is_hide_set() {
            write_pages(subcommand, program_names, dir)?;
        }
    }
    Ok(())
}

fn render_page(command: &Command, name: &str, program_names: &[&str]) -> io::Result<Vec<u8>> {
    // clap_mangen would run the lines at the end of `--help` together, under the heading "EXTRA".
    // So it is not shown them, and they are added below.
    let without_notes = command
        .clone()
        .after_help(None)
        .after_long_help(None)
        .version(None);
    let mut page = Vec::new();
    Man::new(without_notes)
        .title(name.to_uppercase())
        .date(env!("CARGO_PKG_VERSION"))
        .source("hbackup")
        .manual("hbackup manual")
        .render(&mut page)?;

    let mut ending = Roff::new();
    if let Some(notes) = command.get_after_long_help().or(command.get_after_help()) {
        add_notes(&mut ending, &notes.to_string());
    }
    add_see_also(&mut ending, name, program_names);
    ending.to_writer(&mut page)?;
    Ok(page)
}

/// Adds the text at the end of `--help` as a section. An indented line there is an example or a row
/// of a table, and must stay one line.
fn add_notes(roff: &mut Roff, text: &str) {
    roff.control("SH", ["NOTES"]);
    for line in text.lines() {
        if line.is_empty() {
            // This starts a paragraph.
            roff.control("PP", []);
        } else if line.starts_with(' ') {
            // `nf` stops roff from joining lines, and `fi` lets it again.
            roff.control("nf", []).text([roman(line)]).control("fi", []);
        } else {
            roff.text([roman(line)]);
        }
    }
}

/// Adds a section that names all the programs, apart from the one that the page is about.
fn add_see_also(roff: &mut Roff, page_name: &str, program_names: &[&str]) {
    let others: Vec<String> = program_names
        .iter()
        .filter(|&&program| program != page_name)
        .map(|program| format!("{program}(1)"))
        .collect();
    roff.control("SH", ["SEE ALSO"]);
    roff.text([roman(others.join(", "))]);
}

/// Writes a file, and adds its path to any error.
fn write_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    write_with_parents(path, bytes).map_err(|error| {
        let message = format!("cannot write {}: {error}", path.display());
        io::Error::new(error.kind(), message)
    })
}

fn write_with_parents(path: &Path, bytes: &[u8]) -> io::Result<()> {
    if let Some(parent) = path.parent() {
        fs::create_dir_all(parent)?;
    }
    fs::write(path, bytes)
}
