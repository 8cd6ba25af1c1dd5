//! How a server says no.

use serde::{Deserialize, Serialize};

use crate::Status;

/// The end of a connection, with its cause.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refusal {
    pub status: Status,
    pub advice: Advice,
    pub message: String,
}

/// What a client can do about a refusal by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Advice {
    GiveUp,
    /// The server is stopping or full; a later try may succeed.
    Reconnect,
    /// The changes did not fit the base; the whole listing will.
    SendEverything,
    /// Another `sync` committed first.
    MergeAgain,
    /// It concerns this backup alone; others may be accepted.
    SkipBackup,
}

impl Refusal {
    pub fn failed(message: impl ToString) -> Refusal {
        Refusal {
            status: Status::Failed,
            advice: Advice::GiveUp,
            message: message.to_string(),
        }
    }

    pub fn with(self, advice: Advice) -> Refusal {
        Refusal { advice, ..self }
    }
}
