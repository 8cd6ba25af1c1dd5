//! How a command ends. The same values travel on the wire and become exit codes.

use std::process::ExitCode;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    #[default]
    Done = 0,
    Failed = 1,
    Usage = 2,
    Skipped = 3,
    Damage = 4,
    Busy = 5,
}

impl Status {
    /// The one of two outcomes that a script most needs to hear about.
    pub fn worst(self, other: Status) -> Status {
        let rank = |status| match status {
            Status::Done => 0,
            Status::Skipped => 1,
            Status::Busy => 2,
            Status::Damage => 3,
            Status::Failed => 4,
            Status::Usage => 5,
        };
        if rank(other) > rank(self) {
            other
        } else {
            self
        }
    }
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> ExitCode {
        ExitCode::from(status as u8)
    }
}
