//! The messages that follow the login. They are encoded by position, so no variant may move.
//!
//! A backup has these steps, of which the second and the third overlap:
//!
//! | Client | Server |
//! |---|---|
//! | `Begin` | `Ready` |
//! | `Changes`…, `Listed` | `Needs`…, `End` |
//! | parcels, `Uploaded` | `Retry`…, `End` |
//! | an `Amend` for each entry in `Retry` | |
//! | `Commit` | `Committed` |
//!
//! To read a backup, a client sends `Open`, and then asks for `Entries` and `Want`s their content.

use serde::{Deserialize, Serialize};

use super::backup::{Begin, Commit, Need};
use super::batch::Batch;
use super::reading::{Opened, Scope, Selector, Want};
use super::refusal::Refusal;
use crate::listing::Change;
use crate::{Entry, Label, Record, RelPath};

/// A message from a client.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Request {
    /// Starts a backup. It is answered by `Ready`.
    Begin(Box<Begin>),
    /// The next part of the listing, as changes to the base. Without a base, every entry is a
    /// change. The server sends `Needs` as it works through them.
    Changes(Batch<Change>),
    /// Says that the listing is complete. It is answered by `End`, after the last `Needs`.
    Listed,
    /// Says that all the content which was asked for has been sent. It is answered by any number of
    /// `Retry`s, and `End`.
    Uploaded,
    /// Gives the final state of the next entry that a `Retry` has named. New content goes before
    /// it, as a stream. It gets no answer.
    Amend(Box<Change>),
    /// Ends the backup. It is answered by `Committed`, once the backup is durable.
    Commit(Commit),
    /// Asks for the records of all backups. It is answered by `Unrecorded`, any number of `Records`
    /// and `Damage`, and `End`.
    List,
    /// Chooses the backup that the following requests read, and keeps prune from removing it until
    /// the next `Open` or the end of the connection. It is answered by `Opened`.
    Open(Selector),
    /// Asks for entries of the open backup. It is answered by any number of `Entries` and `Damage`,
    /// and `End`.
    Entries(Scope),
    /// Asks for content of the open backup. It is answered by parcels.
    Want(Batch<Want>),
    /// Says that no more `Want`s follow. It is answered by `End`, after the last parcel.
    WantsDone,
    /// Searches the backups for entries. It is answered by `Records` and `Entries` in turn, with
    /// `Damage` among them, and `End`.
    Find {
        /// A pattern for names or, if it has a slash, for whole paths.
        glob: String,
        /// If it is given, only this user's backups are searched.
        user: Option<Label>,
        /// If it is given, only this host's backups are searched.
        host: Option<Label>,
    },
    /// Asks which of these backups the store has, so that they need not be replicated. It is
    /// answered by `Known`.
    Offer(Batch<Record>),
}

/// A message from a server.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reply {
    /// Says why the server is closing the connection. It can come at any point.
    Refused(Refusal),
    /// Says that the backup has begun.
    Ready {
        /// Whether the server can use the base. If not, the client must send its whole listing.
        base: bool,
    },
    /// Asks for content that the store lacks, in the order of the listing.
    Needs(Batch<Need>),
    /// Names the entries whose content did not arrive as it was listed, by their index in the
    /// listing. The client must `Amend` each of them.
    Retry(Batch<u64>),
    /// Says that no more `Needs`, `Retry`s, `Records`, `Entries` or parcels follow for this
    /// request.
    End,
    /// Says that the backup is durable, and gives its record.
    Committed(Box<Record>),
    /// The next of the records that were asked for.
    Records(Batch<Record>),
    /// Some of the paths under `data/` that no record covers, such as the original's backups.
    Unrecorded(Vec<RelPath>),
    /// Says which backup has been opened.
    Opened(Box<Opened>),
    /// The next of the entries that were asked for.
    Entries(Batch<Entry>),
    /// Describes something that is damaged. The answer goes on without it.
    Damage(String),
    /// A yes or a no for each item of the request, in its order.
    Known(Vec<bool>),
}
