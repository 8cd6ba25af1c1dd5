//! How a command ends. The same values travel on the wire and become exit codes.

use std::process::ExitCode;

use serde::{Deserialize, Serialize};

/// The outcome of a command. Each variant's number is its exit code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    /// All the work was done.
    #[default]
    Done = 0,
    /// The work could not be done.
    Failed = 1,
    /// The command line or the configuration is wrong.
    Usage = 2,
    /// The work was done, but some files were left out.
    Skipped = 3,
    /// Damage was found in a store.
    Damage = 4,
    /// The same job is already running.
    Busy = 5,
}

impl Status {
    /// The one of two outcomes that a script most needs to hear about.
    pub fn worst(self, other: Status) -> Status {
        if other.severity() > self.severity() {
            other
        } else {
            self
        }
    }

    /// The rank among the outcomes, which is not the order of the exit codes.
    fn severity(self) -> u8 {
        match self {
            Status::Done => 0,
            Status::Skipped => 1,
            Status::Busy => 2,
            Status::Damage => 3,
            Status::Failed => 4,
            Status::Usage => 5,
        }
    }
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> ExitCode {
        ExitCode::from(status as u8)
    }
}
