//! One thing that a check has found, and how it is shown.

use std::fmt::Display;

use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{BackupId, RelPath};
use hbackup_terminal as terminal;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

/// A finding's `severity`, as the output calls it.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum FindingKind {
    /// Something in the store is not what was stored.
    Damage,
    /// Something was wrong, and this check has put it right.
    Repaired,
    /// It is worth knowing, but nothing is lost.
    Note,
    /// The check could not look at something, which may or may not be sound.
    Error,
}

impl FindingKind {
    fn label(self) -> &'static str {
        match self {
            FindingKind::Damage => "damage",
            FindingKind::Repaired => "repaired",
            FindingKind::Note => "note",
            FindingKind::Error => "error",
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct CheckFinding {
    pub(crate) kind: FindingKind,
    /// The backups that it affects, if any.
    backups: Vec<BackupId>,
    /// Its path in those backups, or in the store if there are none.
    path: Option<RelPath>,
    message: String,
}

impl CheckFinding {
    fn new(kind: FindingKind, message: impl Display) -> CheckFinding {
        CheckFinding {
            kind,
            backups: Vec::new(),
            path: None,
            message: message.to_string(),
        }
    }

    pub(crate) fn damage(message: impl Display) -> CheckFinding {
        CheckFinding::new(FindingKind::Damage, message)
    }

    pub(crate) fn repaired(message: impl Display) -> CheckFinding {
        CheckFinding::new(FindingKind::Repaired, message)
    }

    pub(crate) fn note(message: impl Display) -> CheckFinding {
        CheckFinding::new(FindingKind::Note, message)
    }

    pub(crate) fn error(message: impl Display) -> CheckFinding {
        CheckFinding::new(FindingKind::Error, message)
    }

    /// The note for what does no harm, though hbackup did not put it there.
    pub(crate) fn litter(path: RelPath) -> CheckFinding {
        let message =
            "a file manager or an indexer left this behind; it is harmless, and can be deleted";
        CheckFinding::note(message).at(path)
    }

    pub(crate) fn at(mut self, path: RelPath) -> CheckFinding {
        self.path = Some(path);
        self
    }

    pub(crate) fn in_backups(mut self, backups: &[BackupId]) -> CheckFinding {
        self.backups = backups.to_vec();
        self
    }

    /// Turns it into the report of a repair, if that has been made.
    pub(crate) fn repaired_if(mut self, was_repaired: bool) -> CheckFinding {
        if was_repaired {
            self.kind = FindingKind::Repaired;
        }
        self
    }

    /// Prints a line for each backup that it affects, or one line if it affects none.
    pub(crate) fn print(&self) {
        let label = self.kind.label();
        let message = Text(self.message.as_bytes());
        let text = match &self.path {
            Some(path) => format!("{path}: {message}"),
            None => message.to_string(),
        };
        let Some((first, others)) = self.backups.split_first() else {
            terminal::say(format_args!("{label}: {text}"));
            return;
        };
        terminal::say(format_args!("{label}: backup {first}: {text}"));
        for id in others {
            terminal::say(format_args!("  also in backup {id}: {text}"));
        }
    }

    pub(crate) fn to_json(&self) -> Value {
        let mut object = Map::new();
        object.insert("severity".to_owned(), json!(self.kind));
        object.insert("backups".to_owned(), json!(self.backups));
        object.insert("message".to_owned(), json!(self.message));
        if let Some(path) = &self.path {
            let bytes = if path.is_root() {
                b"."
            } else {
                path.as_bytes()
            };
            show::put_bytes(&mut object, "path", bytes);
        }
        object.into()
    }
}

/// The end of the message about a stray, which says where it is or how to move it.
pub(crate) fn stray_advice(was_moved: bool) -> &'static str {
    if was_moved {
        "it is now under strays/"
    } else {
        "--repair moves it to strays/"
    }
}
