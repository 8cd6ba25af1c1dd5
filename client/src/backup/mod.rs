//! Takes a source to a store, from the command line to the summary.
//!
//! # The way of one file
//!
//! 1. **List.** The `source` module scans the file, hashes it unless the stat cache knows it, and
//!    writes its entry to the listing. That happens on threads of its own (`list.rs`), and the next
//!    two steps follow the listing as it grows.
//!    The bytes may be uploaded as they are read (`eager/`), which spares the file step 3.
//! 2. **Offer** (`offer.rs`). The entry goes to the server, unless it is the same as in the last
//!    backup. The server answers with a *need* if it does not have the content yet.
//! 3. **Upload** (`upload.rs`). The file is opened again and sent. The server hashes what arrives,
//!    and accepts it only if that is the content which the entry names.
//! 4. **Amend** (`resend.rs`, `amend.rs`). If it is not, the file has changed since it was hashed.
//!    It is read once more, hashed as it is sent, and its entry is replaced.
//! 5. **Commit.** The source gets a second look for files that have moved past the scan. Then the
//!    server writes the record, and the listing becomes the stat cache for the next run.
//!
//! Start with [`PathBackup::run`] in `run.rs`, and go on with `offer.rs`, which has steps 2 to 5 in
//! order. The messages themselves are in `session.rs`, which sync and replication use too.
//!
//! | File | Its job |
//! |---|---|
//! | `options.rs`, `path.rs` | What is to be backed up, and how. |
//! | `stream.rs` | A backup of standard input or of a command's output, in place of a path. |
//! | `dry_run.rs` | Shows what a backup would hold. |
//! | `earlier_versions.rs` | Finds the file of the base whose chunks an upload can name. |
//! | `needs.rs` | Finds the entry that each need names. |
//! | `reconnect.rs` | Tries again after a lost connection. |
//! | `observer.rs`, `summary.rs` | What the user sees during a backup, and after it. |
//! | `surroundings.rs` | Warns of a disk that has gone, or a NAME that has changed its meaning. |
//! | `hash_cache.rs` | The file that the original's `-m` names. |

mod amend;
mod dry_run;
mod eager;
mod earlier_versions;
mod hash_cache;
mod list;
pub(crate) mod needs;
mod observer;
mod offer;
mod options;
mod path;
mod reconnect;
mod resend;
mod run;
pub(crate) mod session;
mod stream;
mod summary;
mod surroundings;
mod upload;

pub(crate) use self::amend::{Amendment, amend};
pub(crate) use self::list::FinishedListing;
pub(crate) use self::observer::{BackupObserver, IfUnreadable};
pub(crate) use self::options::BackupOptions;
pub(crate) use self::path::PathBackup;
pub(crate) use self::reconnect::with_retries;
pub(crate) use self::stream::{StreamInput, back_up_stream};
pub(crate) use self::summary::BackupSummary;
pub(crate) use self::surroundings::SourceMounts;
pub(crate) use self::upload::Uploader;
