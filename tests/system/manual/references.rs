//! What a page names outside its examples: other pages, files of the checkout, and options.

use hbackup_testkit::Sandbox;

use super::checkout;
use super::page::Page;

const COMMANDS: [&str; 4] = ["hbackup", "hbackup-server", "hbackup-check", "hsync"];

/// The `--help` of every command and subcommand.
pub(super) fn all_help() -> String {
    let sandbox = Sandbox::new();
    let help = |command: &str| sandbox.ok(&format!("{command} --help")).out;
    let mut all = String::new();
    for command in COMMANDS {
        let top = help(command);
        let listed = top.lines().skip_while(|line| *line != "Commands:").skip(1);
        let names = listed
            .take_while(|line| !line.is_empty())
            .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
            .filter(|name| !["", "help"].contains(name));
        all.extend(names.map(|name| help(&format!("{command} {name}"))));
        all.push_str(&top);
    }
    all
}

fn long_options(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_alphanumeric() && c != '-');
    words.filter(|word| word.starts_with("--") && word.len() > 2)
}

fn leads_somewhere(page: &Page, link: &str) -> bool {
    let (file, anchor) = page.resolve(link);
    let has = |anchor| Page::read(&file).anchors.iter().any(|it| it == anchor);
    link.starts_with("https://") || (file.exists() && anchor.is_none_or(has))
}

/// Whether a span starts in a directory of the checkout, and names nothing there.
fn is_missing_path(span: &str) -> bool {
    let path = span.split(' ').next().unwrap_or_default();
    let top = path
        .split_once('/')
        .map(|it| it.0)
        .filter(|top| !["", ".", "..", "target"].contains(top));
    top.is_some_and(|top| checkout().join(top).is_dir()) && !checkout().join(path).exists()
}

/// Another program's option is written behind that program's name.
fn is_about_our_options(span: &str) -> bool {
    span.starts_with('-') || COMMANDS.contains(&span.split(' ').next().unwrap_or_default())
}

pub(super) fn broken(page: &Page, help: &str) -> Vec<String> {
    let spans = || page.spans.iter().map(String::as_str);
    let links = page
        .links
        .iter()
        .map(String::as_str)
        .filter(|link| !leads_somewhere(page, link));
    let paths = spans().filter(|span| is_missing_path(span));
    let options = spans()
        .filter(|span| is_about_our_options(span))
        .flat_map(long_options)
        .filter(|option| long_options(help).all(|known| known != *option));
    links
        .chain(paths)
        .chain(options)
        .map(|what| format!("{page}: there is no {what}"))
        .collect()
}
