//! What becomes of an entry that only one side has. The user says so by a flag, or by answering a
//! question for each.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufRead, IsTerminal, Write};

use hbackup_os_core::Context;
use hbackup_proto_core::RelPath;

use super::folder::SyncFolder;
use super::step::SyncSide;
use crate::Result;
use crate::backup::BackupOptions;
use crate::error::SyncError;

/// The flag that the user has given.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SyncMode {
    /// `--auto` does what the entry's past suggests.
    Auto,
    /// `-mE` copies every entry.
    Merge,
    /// `-dH` deletes what only the folder has, and receives the rest.
    DeleteLocal,
    /// `-dR` deletes what only the remote state has, and sends the rest.
    DeleteRemote,
    /// `--ask` does what `--auto` would, wherever the user agrees.
    Ask,
}

impl SyncMode {
    /// Whether all that the folder lacks is received, even if it was synced before.
    pub(super) fn receives_everything(self) -> bool {
        matches!(self, SyncMode::Merge | SyncMode::DeleteLocal)
    }
}

/// What becomes of an entry that only one side has.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum SyncDecision {
    /// The other side gets it too.
    Copy,
    /// The side that has it loses it.
    Delete,
    /// It stays on its one side, and comes up again at the next sync.
    Leave,
}

/// An entry that only one side has.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct OneSidedEntry {
    pub(super) path: RelPath,
    /// The side that has it.
    pub(super) side: SyncSide,
    /// What its past suggests, which is to copy or to delete it.
    pub(super) proposal: SyncDecision,
}

/// The user's wishes, as far as they are known.
pub(super) struct SyncPolicy {
    mode: SyncMode,
    /// Whether the user has agreed to each proposal, so that a second plan asks nothing twice.
    answers: HashMap<OneSidedEntry, bool>,
    /// The directories in which every answer is yes.
    approved_directories: Vec<RelPath>,
}

/// What a user can answer.
enum PromptAnswer {
    Yes,
    No,
    YesToAll,
    YesToDirectory,
}

impl SyncPolicy {
    /// Fails if there would be questions, and nobody could answer them.
    pub(super) fn new(mode: SyncMode, options: &BackupOptions) -> Result<SyncPolicy> {
        if mode == SyncMode::Ask && !io::stdin().is_terminal() {
            return Err(SyncError::NoTerminal.into());
        }
        let mut approved_directories = Vec::new();
        // A dry run shows what would be asked about, and does not ask.
        if options.dry_run {
            approved_directories.push(RelPath::root());
        }
        Ok(SyncPolicy {
            mode,
            answers: HashMap::new(),
            approved_directories,
        })
    }

    pub(super) fn mode(&self) -> SyncMode {
        self.mode
    }

    /// Decides what becomes of `entry`. It may wait for the user, but only once for the same
    /// question.
    pub(super) fn decide(
        &mut self,
        folder: &SyncFolder<'_>,
        entry: &OneSidedEntry,
    ) -> Result<SyncDecision> {
        let decision = match self.mode {
            SyncMode::Auto => entry.proposal,
            SyncMode::DeleteLocal if entry.side == SyncSide::Local => SyncDecision::Delete,
            SyncMode::DeleteRemote if entry.side == SyncSide::Remote => SyncDecision::Delete,
            SyncMode::Merge | SyncMode::DeleteLocal | SyncMode::DeleteRemote => SyncDecision::Copy,
            SyncMode::Ask => {
                if self.is_approved(folder, entry)? {
                    entry.proposal
                } else {
                    SyncDecision::Leave
                }
            }
        };
        Ok(decision)
    }

    /// Whether the user agrees to what is proposed for `entry`.
    fn is_approved(&mut self, folder: &SyncFolder<'_>, entry: &OneSidedEntry) -> Result<bool> {
        if let Some(&is_approved) = self.answers.get(entry) {
            return Ok(is_approved);
        }
        let approved = &mut self.approved_directories;
        if approved.iter().any(|dir| entry.path.is_within(dir)) {
            return Ok(true);
        }
        let answer = ask(folder, entry)?;
        match answer {
            PromptAnswer::YesToAll => approved.push(RelPath::root()),
            PromptAnswer::YesToDirectory => approved.push(entry.path.parent().unwrap_or_default()),
            PromptAnswer::Yes | PromptAnswer::No => {}
        }
        let is_approved = !matches!(answer, PromptAnswer::No);
        self.answers.insert(entry.clone(), is_approved);
        Ok(is_approved)
    }
}

/// Asks about `entry`, again and again until the answer is one of those offered.
fn ask(folder: &SyncFolder<'_>, entry: &OneSidedEntry) -> Result<PromptAnswer> {
    let is_deletion = entry.proposal == SyncDecision::Delete;
    let question = match entry.side {
        SyncSide::Local if is_deletion => "was deleted on the remote. Delete it here?",
        SyncSide::Remote if is_deletion => "was deleted here. Delete it on the remote?",
        SyncSide::Local => "is only here. Send it?",
        SyncSide::Remote => "is only on the remote. Receive it?",
    };
    let shown = folder.show(&entry.path);
    let prompt = format!("{shown} {question} [y]es, [n]o, yes to [a]ll, yes to this [d]irectory: ");
    loop {
        match read_line(&prompt)?.as_slice() {
            b"y" | b"yes" => return Ok(PromptAnswer::Yes),
            b"n" | b"no" => return Ok(PromptAnswer::No),
            b"a" | b"all" => return Ok(PromptAnswer::YesToAll),
            b"d" | b"directory" => return Ok(PromptAnswer::YesToDirectory),
            _ => {}
        }
    }
}

/// Shows `prompt`, and returns the line that the user enters, trimmed and in lower case.
fn read_line(prompt: &str) -> Result<Vec<u8>> {
    let mut screen = screen();
    let written = screen.write_all(prompt.as_bytes());
    written.doing("write to", "the terminal")?;
    let mut line = Vec::new();
    let read = io::stdin().lock().read_until(b'\n', &mut line);
    if read.doing("read", "the answer")? == 0 {
        return Err(SyncError::NoAnswer.into());
    }
    Ok(line.trim_ascii().to_ascii_lowercase())
}

/// Where questions are written. They must be seen even if standard error goes to a file.
fn screen() -> Box<dyn Write> {
    if !io::stderr().is_terminal()
        && let Ok(terminal) = File::options().write(true).open("/dev/tty")
    {
        return Box::new(terminal);
    }
    Box::new(io::stderr())
}
