//! What a check has found, and the one place that reports it.

use std::fmt::Display;

use hbackup_os_core::{Spool, SpoolReader};
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{BackupId, RelPath};
use hbackup_store::Error;
use hbackup_terminal as terminal;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub(crate) use hbackup_os_core::descriptors::is_no_damage;

use crate::Result;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Severity {
    Damage,
    Repaired,
    /// Worth knowing, but nothing is lost.
    Note,
    /// The check could not look at something.
    Error,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Finding {
    pub(crate) severity: Severity,
    /// The backups that it affects.
    pub(crate) backups: Vec<BackupId>,
    /// Its path in those backups, or else in the store.
    pub(crate) path: Option<RelPath>,
    pub(crate) message: String,
}

impl Finding {
    pub(crate) fn new(severity: Severity, message: impl Display) -> Finding {
        Finding {
            severity,
            backups: Vec::new(),
            path: None,
            message: message.to_string(),
        }
    }

    pub(crate) fn damage(message: impl Display) -> Finding {
        Finding::new(Severity::Damage, message)
    }

    /// The note for what does no harm, though hbackup did not put it there.
    pub(crate) fn litter(path: RelPath) -> Finding {
        let message =
            "a file manager or an indexer left this behind; it is harmless, and can be deleted";
        Finding::new(Severity::Note, message).at(path)
    }

    pub(crate) fn at(self, path: RelPath) -> Finding {
        Finding {
            path: Some(path),
            ..self
        }
    }

    pub(crate) fn in_backups(self, backups: &[BackupId]) -> Finding {
        Finding {
            backups: backups.to_vec(),
            ..self
        }
    }

    pub(crate) fn repaired_if(self, repaired: bool) -> Finding {
        Finding {
            severity: if repaired {
                Severity::Repaired
            } else {
                self.severity
            },
            ..self
        }
    }

    pub(crate) fn print(&self) {
        let label = ["damage", "repaired", "note", "error"][self.severity as usize];
        let path = self
            .path
            .as_ref()
            .map(|path| format!("{path}: "))
            .unwrap_or_default();
        let message = Text(self.message.as_bytes());
        let Some((first, others)) = self.backups.split_first() else {
            return terminal::say(format_args!("{label}: {path}{message}"));
        };
        terminal::say(format_args!("{label}: backup {first}: {path}{message}"));
        for id in others {
            terminal::say(format_args!("  also in backup {id}: {path}{message}"));
        }
    }

    pub(crate) fn to_json(&self) -> Value {
        let mut object = Map::from_iter([
            ("severity".to_owned(), serde_json::json!(self.severity)),
            ("backups".to_owned(), serde_json::json!(self.backups)),
            ("message".to_owned(), self.message.as_str().into()),
        ]);
        if let Some(path) = &self.path {
            show::put_bytes(
                &mut object,
                "path",
                if path.is_root() {
                    b"."
                } else {
                    path.as_bytes()
                },
            );
        }
        object.into()
    }
}

/// One pass's findings. They are kept, and printed at once if that is wanted.
pub(crate) struct Findings {
    kept: Spool<Finding>,
    counts: [u64; 4],
    live: bool,
}

impl Findings {
    pub(crate) fn new(live: bool) -> Result<Findings> {
        Ok(Findings {
            kept: Spool::anywhere(),
            counts: [0; 4],
            live,
        })
    }

    pub(crate) fn add(&mut self, finding: Finding) -> Result<()> {
        self.counts[finding.severity as usize] += 1;
        if self.live {
            finding.print();
        }
        self.kept.push(&finding).map_err(Error::from)
    }

    pub(crate) fn count(&self, severity: Severity) -> u64 {
        self.counts[severity as usize]
    }

    pub(crate) fn finish(self) -> Result<SpoolReader<Finding>> {
        self.kept.finish().map_err(Error::from)
    }
}
