//! Limits a scan to some parts of its source. The second look and `watch` scan only what has
//! changed.

use hbackup_proto_core::RelPath;

/// The parts of a source that a scan looks at. What is outside them is passed over in silence,
/// whereas what the filter leaves out is reported as excluded.
pub(crate) trait ScanScope: Send + Sync {
    /// Whether the scan looks at this entry. It must hold for every directory above an entry that
    /// is wanted, or the scan never gets there. It is not asked about the root, which is always
    /// included.
    fn includes(&self, path: &RelPath) -> bool;

    /// Is called just before a directory is listed, and for a root that is no directory.
    fn before_reading(&self, _path: &RelPath) {}
}
