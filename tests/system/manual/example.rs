//! Checks a page's code blocks. They run in order on one throwaway machine, as the user `ada` in
//! her home directory, and each must exit 0. `languages.sh` has what running means for each
//! language. Marks go behind the language on the fence, where readers do not see them:
//!
//! | Mark | |
//! |---|---|
//! | `root` | run as root, in `/root` |
//! | `given=F`, `then=F` | call this function of `scenes.sh` before, to set up, or after, to verify |
//! | `until=WORD` | it keeps running; go on once it has printed WORD |
//! | `exits=N` | it exits N |
//! | `run-by=FILE` | do not run it: FILE has the same lines, or reads them from this page |
//! | `by-hand` | do not run it: it builds or tests the checkout. Its targets must exist. |
//!
//! A `console` block is commands behind `$ ` and their output, which must match but for spacing and
//! numbers. A `diagram` is a drawing. Any other block fails.

use std::cell::LazyCell;

use hbackup_testkit::{Running, wait_for};

use super::checkout;
use super::machine::Machine;
use super::page::{Block, Page};

const LANGUAGES: [&str; 6] = ["sh", "toml", "yaml", "json", "crontab", "authorized_keys"];

type Checked<T = ()> = Result<T, String>;

#[derive(Default)]
struct Example<'a> {
    language: &'a str,
    text: &'a str,
    root: bool,
    given: Vec<&'a str>,
    then: Vec<&'a str>,
    until: Option<&'a str>,
    exits: i32,
    run_by: Option<&'a str>,
    by_hand: bool,
}

fn require(holds: bool, fault: impl FnOnce() -> String) -> Checked {
    if holds { Ok(()) } else { Err(fault()) }
}

/// What it printed, if it exits with `code`.
fn finish(running: Running, code: i32) -> Checked<String> {
    let ran = running.wait();
    require(ran.code == code, || ran.to_string()).map(|()| ran.err)
}

/// The words of each line, with `#` for each run of words that have digits.
fn shape<'a>(lines: impl Iterator<Item = &'a str>) -> Vec<Vec<&'a str>> {
    let blur = |word: &'a str| {
        if word.contains(|c: char| c.is_ascii_digit()) {
            "#"
        } else {
            word
        }
    };
    let words = |line: &'a str| {
        let mut words: Vec<_> = line.split_whitespace().map(blur).collect();
        words.dedup_by(|word, previous| [*word, *previous] == ["#"; 2]);
        words
    };
    lines.map(words).collect()
}

/// The files and directories of the checkout that a command to build or test it depends on.
fn targets(line: &str) -> Checked<Vec<String>> {
    let words = shlex::split(line).ok_or_else(|| format!("no shell can read {line}"))?;
    let words: Vec<_> = words
        .iter()
        .map(String::as_str)
        .skip_while(|it| it.contains('='))
        .collect();
    let target = |pair: &[&str]| match pair {
        ["--test", test] => Some(format!("tests/{test}")),
        ["--path", path] => Some(format!("{path}/Cargo.toml")),
        [fuzzer, "--"] if words.contains(&"fuzz") => Some(format!("fuzz/fuzz_targets/{fuzzer}.rs")),
        [_, word] => word.strip_prefix("-dict=").map(String::from),
        _ => None,
    };
    match words[..] {
        ["cargo", ..] => Ok(words.windows(2).filter_map(target).collect()),
        ["dpkg-buildpackage", ..] => Ok(vec!["debian/rules".to_owned()]),
        [script, ..] if script.contains('/') => Ok(vec![script.to_owned()]),
        _ => Err(format!("this can be run here: {line}")),
    }
}

impl<'a> Example<'a> {
    fn parse(block: &'a Block) -> Checked<Example<'a>> {
        let mut marks = block.info.split_whitespace();
        let language = marks.next().unwrap_or_default();
        let mut example = Example {
            language,
            text: &block.text,
            ..Example::default()
        };
        for mark in marks {
            match mark.split_once('=') {
                None if mark == "root" => example.root = true,
                None if mark == "by-hand" => example.by_hand = true,
                Some(("given", function)) => example.given.push(function),
                Some(("then", function)) => example.then.push(function),
                Some(("until", word)) => example.until = Some(word),
                Some(("exits", code)) => example.exits = code.parse().unwrap(),
                Some(("run-by", file)) => example.run_by = Some(file),
                _ => return Err(format!("unknown mark {mark}")),
            }
        }
        Ok(example)
    }

    /// Its lines, less comments.
    fn commands(&self) -> impl Iterator<Item = &str> {
        let lines = self.text.lines().filter(|line| !line.starts_with('#'));
        lines
            .filter_map(|line| line.split(" #").next())
            .map(str::trim)
            .filter(|it| !it.is_empty())
    }

    fn is_run_by(&self, file: &str, page: &Page) -> Checked {
        let runner = std::fs::read_to_string(checkout().join(file))
            .map_err(|error| format!("{file}: {error}"))?;
        let runs = |line: &str| runner.contains(line) || runner.contains(&format!("{page}\""));
        self.commands()
            .try_for_each(|line| require(runs(line), || format!("{file} does not run {line}")))
    }

    fn has_its_targets(&self) -> Checked {
        let exists = |it: &String| require(checkout().join(it).exists(), || format!("no {it}"));
        self.commands()
            .try_for_each(|line| targets(line)?.iter().try_for_each(exists))
    }

    fn start(&self, machine: &Machine, function: &str) -> Running {
        machine.start(function, if self.root { "root" } else { "ada" })
    }

    fn call(&self, machine: &Machine, functions: &[&str]) -> Checked {
        functions
            .iter()
            .try_for_each(|function| finish(self.start(machine, function), 0).map(drop))
    }

    fn run_console(&self, machine: &Machine) -> Checked {
        let commands: Vec<_> = self
            .text
            .lines()
            .filter_map(|it| it.strip_prefix("$ "))
            .collect();
        machine.load(&commands.join("\n"));
        let printed = finish(self.start(machine, "run_sh"), self.exits)?;
        let shown = self.text.lines().filter(|line| !line.starts_with("$ "));
        require(shape(printed.lines()) == shape(shown), || {
            format!("it printed:\n{printed}")
        })
    }

    /// Returns the example's process, if that keeps running.
    fn run(&self, machine: &Machine) -> Checked<Option<Running>> {
        if self.language == "console" {
            return self.run_console(machine).map(|()| None);
        }
        machine.load(self.text);
        let mut running = self.start(machine, &format!("run_{}", self.language));
        let Some(word) = self.until else {
            return finish(running, self.exits).map(|_| None);
        };
        wait_for(word, || running.err().contains(word) || running.has_ended());
        if running.has_ended() {
            return Err(format!("it ended: {}", running.wait()));
        }
        Ok(Some(running))
    }

    fn check(&self, page: &Page, machine: &LazyCell<Machine>) -> Checked<Option<Running>> {
        let is_drawn = || {
            self.text
                .contains(|c| ('\u{2500}'..='\u{257f}').contains(&c))
        };
        match (self.language, self.run_by) {
            (_, Some(file)) => self.is_run_by(file, page).map(|()| None),
            ("sh", _) if self.by_hand => self.has_its_targets().map(|()| None),
            ("diagram", _) => require(is_drawn(), || "this is no drawing".into()).map(|()| None),
            (language, _) if language == "console" || LANGUAGES.contains(&language) => {
                self.call(machine, &self.given)?;
                let running = self.run(machine)?;
                self.call(machine, &self.then).map(|()| running)
            }
            (language, _) => Err(format!("there is no way to check a block of `{language}`")),
        }
    }
}

/// Stops at the first block that fails.
pub(super) fn try_examples(page: &Page) -> Checked {
    let machine: LazyCell<Machine> = LazyCell::new(Machine::boot);
    let mut still_running = Vec::new();
    for block in &page.blocks {
        let checked = Example::parse(block).and_then(|example| example.check(page, &machine));
        still_running.extend(checked.map_err(|why| format!("{page}:{}: {why}", block.line))?);
    }
    Ok(())
}
