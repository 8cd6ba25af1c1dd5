//! The messages of the native protocol. They are encoded by position, so variants and features are
//! only ever added at the end, and no field changes.

use serde::{Deserialize, Serialize};

use super::{Batch, Begin, Commit, Need, Opened, Refusal, Scope, Selector, Want};
use crate::listing::Change;
use crate::{Entry, Label, Record, RelPath};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Request {
    /// Starts a backup. Answered by `Ready`.
    Begin(Box<Begin>),
    /// The next part of the listing, as changes to the base.
    Changes(Batch<Change>),
    /// The listing is complete.
    Listed,
    /// Everything that was asked for has been sent. Answered by `Retry`s and `End`.
    Uploaded,
    /// Settles the next entry that a `Retry` named.
    Amend(Box<Change>),
    /// Answered by `Committed`, once the backup is durable.
    Commit(Commit),
    /// Answered by `Records`, `Damage`, `Unrecorded` and `End`.
    List,
    /// Chooses the backup that the next requests read. Answered by `Opened`.
    Open(Selector),
    /// Answered by `Entries`, `Damage` and `End`.
    Entries(Scope),
    /// Answered by parcels.
    Want(Batch<Want>),
    /// Answered by `End`, after the last parcel.
    WantsDone,
    /// Answered by `Records` and `Entries` in turn, `Damage` and `End`.
    Find {
        glob: String,
        user: Option<Label>,
        host: Option<Label>,
    },
    /// Which of these backups need no replicating. Answered by `Known`.
    Offer(Batch<Record>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reply {
    Refused(Refusal),
    /// With `base` false the client must send its whole listing.
    Ready {
        base: bool,
    },
    /// Content that the server lacks, in the order of the listing.
    Needs(Batch<Need>),
    /// Entries, by their place in the listing, whose content did not arrive as offered.
    Retry(Batch<u64>),
    /// No more `Needs`, `Retry`s, `Records`, `Entries` or parcels follow for this request.
    End,
    Committed(Box<Record>),
    Records(Batch<Record>),
    /// Some paths under `data/` that no record covers.
    Unrecorded(Vec<RelPath>),
    Opened(Box<Opened>),
    Entries(Batch<Entry>),
    /// Something is damaged, and the answer goes on without it.
    Damage(String),
    Known(Vec<bool>),
}
