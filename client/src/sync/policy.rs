//! What becomes of an entry that only one side has: the flags, and the questions of `--ask`.

use std::collections::HashMap;
use std::io::{self, BufRead, IsTerminal, Write};

use hbackup_os_core::Context;
use hbackup_proto_core::RelPath;

use super::folder::SyncFolder;
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum SyncMode {
    Auto,
    Merge,
    DeleteHere,
    DeleteThere,
    Ask,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum SyncDecision {
    Copy,
    Delete,
    /// It stays on its one side, and comes up again at the next sync.
    Leave,
}

/// An entry that only one side has.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct OneSidedEntry {
    pub(super) path: RelPath,
    pub(super) is_here: bool,
    /// What its past suggests.
    pub(super) proposal: SyncDecision,
}

pub(super) struct SyncPolicy {
    pub(super) mode: SyncMode,
    /// What has been typed, so that a second merge asks nothing twice.
    answers: HashMap<OneSidedEntry, bool>,
    /// The directories in which every answer is yes.
    approved: Vec<RelPath>,
}

impl SyncPolicy {
    /// A dry run shows what would be asked about, rather than asking.
    pub(super) fn new(mode: SyncMode, dry_run: bool) -> Result<SyncPolicy> {
        if mode == SyncMode::Ask && !io::stdin().is_terminal() {
            let why = "there is no terminal to ask on; say what becomes of a file on only one side:\n\
                --auto  copy what is new, and delete what was deleted since the last sync\n\
                -mE     (--mergeEverything) copy it\n\
                -dH     (--deleteOnHOST) delete it here if the remote lacks it\n\
                -dR     (--deleteOnREMOTE) delete it there if this folder lacks it";
            return Err(Error::Usage(why.to_owned()));
        }
        let approved = dry_run.then(RelPath::root).into_iter().collect();
        Ok(SyncPolicy {
            mode,
            answers: HashMap::new(),
            approved,
        })
    }

    pub(super) fn decide(
        &mut self,
        folder: &SyncFolder<'_>,
        lone: OneSidedEntry,
    ) -> Result<SyncDecision> {
        Ok(match self.mode {
            SyncMode::Auto => lone.proposal,
            SyncMode::DeleteHere if lone.is_here => SyncDecision::Delete,
            SyncMode::DeleteThere if !lone.is_here => SyncDecision::Delete,
            SyncMode::Merge | SyncMode::DeleteHere | SyncMode::DeleteThere => SyncDecision::Copy,
            SyncMode::Ask => match self.approves(folder, &lone)? {
                true => lone.proposal,
                false => SyncDecision::Leave,
            },
        })
    }

    fn approves(&mut self, folder: &SyncFolder<'_>, lone: &OneSidedEntry) -> Result<bool> {
        if let Some(&answer) = self.answers.get(lone) {
            return Ok(answer);
        } else if self.approved.iter().any(|dir| lone.path.is_within(dir)) {
            return Ok(true);
        }
        let question = match (lone.is_here, lone.proposal) {
            (true, SyncDecision::Delete) => "was deleted on the remote. Delete it here?",
            (false, SyncDecision::Delete) => "was deleted here. Delete it on the remote?",
            (true, _) => "is only here. Send it?",
            (false, _) => "is only on the remote. Receive it?",
        };
        let shown = folder.show(&lone.path);
        let prompt =
            format!("{shown} {question} [y]es, [n]o, yes to [a]ll, yes to this [d]irectory: ");
        let answer = loop {
            match read_answer(&prompt)?.as_slice() {
                b"y" | b"yes" => break true,
                b"n" | b"no" => break false,
                b"a" | b"all" => self.approved.push(RelPath::root()),
                b"d" | b"directory" => self.approved.push(lone.path.parent().unwrap_or_default()),
                _ => continue,
            }
            break true;
        };
        self.answers.insert(lone.clone(), answer);
        Ok(answer)
    }
}

fn read_answer(prompt: &str) -> Result<Vec<u8>> {
    // Where standard error goes to a file, the question must still be seen.
    let tty = || std::fs::File::options().write(true).open("/dev/tty").ok();
    let mut screen: Box<dyn Write> = match (!io::stderr().is_terminal()).then(tty).flatten() {
        Some(tty) => Box::new(tty),
        None => Box::new(io::stderr()),
    };
    screen
        .write_all(prompt.as_bytes())
        .doing("write to", "the terminal")?;
    let mut line = Vec::new();
    match io::stdin()
        .lock()
        .read_until(b'\n', &mut line)
        .doing("read", "the answer")?
    {
        0 => Err(Error::Failed(
            "a question got no answer, so nothing was synced".to_owned(),
        )),
        _ => Ok(line.trim_ascii().to_ascii_lowercase()),
    }
}
