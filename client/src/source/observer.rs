//! How the making of a listing tells its caller of its progress, and of what it cannot read.

use hbackup_proto_core::{Entry, Kind, RelPath};

use super::attributes::why_attributes_are_missing;
use crate::Result;

/// Is told how the making of a listing goes. Several threads call it at once.
pub(crate) trait ListingObserver: Sync {
    /// A file of this size has been found that must be hashed.
    fn expect(&self, bytes: u64);

    /// That many more bytes have been hashed.
    fn hashed(&self, bytes: u64);

    /// Whether the listing must end, as interrupted. Once this is true, it must stay so.
    fn is_cancelled(&self) -> bool;

    /// An entry cannot be read, and is listed as skipped. An error ends the listing.
    fn skipped(&self, path: &RelPath, reason: &str) -> Result<()>;

    /// The listing lacks something at `path` that has no skipped entry to say so, such as a file's
    /// extended attributes. An error ends the listing.
    fn lacks(&self, _path: &RelPath, _what: &str) -> Result<()> {
        Ok(())
    }
}

/// Tells the observer if an entry is skipped, or lacks extended attributes.
pub(crate) fn report_omissions(entry: &Entry, observer: &dyn ListingObserver) -> Result<()> {
    if let Kind::Skipped { reason } = &entry.kind {
        return observer.skipped(&entry.path, reason);
    }
    if let Some(why) = why_attributes_are_missing(entry) {
        let what = format!("its extended attributes only: {why}");
        return observer.lacks(&entry.path, &what);
    }
    Ok(())
}
