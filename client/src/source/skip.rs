//! Why an entry is skipped. The backup goes on without it, and keeps the reason in its place.

use std::io;

use hbackup_os_core::is_exhaustion;
use hbackup_proto_core::{RelPath, show};

use crate::cache::ListingItem;

/// The reason that is stored for a file of which no read gave a consistent content.
pub(crate) const KEPT_CHANGING: &str = "it kept changing while it was read";

/// Why an entry cannot be backed up, although no system call has failed. It is passed on as an
/// `io::Error`, since it has the same effect as one.
#[derive(Debug, thiserror::Error)]
pub(super) enum UnfitEntry {
    #[error("it keeps changing its type")]
    KeepsChangingType,
    #[error("it is nearly 64 KiB deep")]
    TooDeep,
    #[error("it exceeds 16 TiB")]
    TooLarge,
}

impl From<UnfitEntry> for io::Error {
    fn from(reason: UnfitEntry) -> io::Error {
        io::Error::other(reason)
    }
}

/// Turns the error from reading an entry into a skipped entry. A process that has run out of
/// descriptors or memory could read nothing else either, so that stays an error.
pub(crate) fn skip_unreadable(path: &RelPath, error: io::Error) -> io::Result<ListingItem> {
    if is_exhaustion(&error) {
        return Err(error);
    }
    Ok(ListingItem::skipped(path.clone(), show::cause(&error)))
}

/// Returns `item`, or a skipped entry in its place if it breaks a limit of the format. The server
/// would refuse the whole listing for it.
pub(super) fn skip_if_invalid(item: ListingItem) -> ListingItem {
    match item.entry.validate() {
        Ok(()) => item,
        Err(why) => ListingItem::skipped(item.entry.path, why),
    }
}
