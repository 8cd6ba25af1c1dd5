//! How a server says no, and what the client can do about it.

use serde::{Deserialize, Serialize};

use crate::Status;

/// The server's last message on a connection that it ends because of an error.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refusal {
    /// The exit code for a client that gives up.
    pub status: Status,
    /// What the client can try instead.
    pub advice: Advice,
    /// The cause, for people to read. A client decides nothing by it.
    pub message: String,
}

/// What a client can do about a refusal by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Advice {
    /// Nothing will help until a person has done something.
    GiveUp,
    /// The server is stopping, or has no room for another client. A later try may succeed.
    Reconnect,
    /// The changes did not fit the base. The client can send its whole listing instead.
    SendEverything,
    /// Another `sync` has committed first. The client must merge with that state, and try again.
    MergeAgain,
    /// The refusal concerns this backup alone, and others may be accepted.
    SkipBackup,
}

impl Refusal {
    /// An ordinary failure, about which the client can do nothing.
    pub fn failed(message: impl ToString) -> Refusal {
        Refusal {
            status: Status::Failed,
            advice: Advice::GiveUp,
            message: message.to_string(),
        }
    }

    /// The same refusal with other advice.
    pub fn with(self, advice: Advice) -> Refusal {
        Refusal { advice, ..self }
    }
}
