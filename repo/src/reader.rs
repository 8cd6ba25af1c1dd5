//! The capability to read a store: its records, the entries of a backup, and their content.

use std::io;

use hbackup_proto_core::wire::Opened;
use hbackup_proto_core::{BackupId, Content, Entry, Record, RelPath, Series, Sha256};
use hbackup_transfer::ContentSource;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::catalog::Catalog;
use crate::selection::Selection;

/// Reads a store. Nothing that it offers changes a backup.
///
/// Every method may be called any number of times, from any thread, and may block. Backups may be
/// committed and pruned between two calls.
pub trait Reader: Send + Sync {
    /// Returns every record, oldest first. A record that is damaged is no error: it is listed among
    /// the catalog's unreadable ones.
    fn catalog(&self) -> Result<Catalog>;

    /// Returns a value that changes whenever a record comes or goes, and is much cheaper than the
    /// catalog. It is `None` when the store cannot vouch for one, and then nothing may be cached.
    fn catalog_version(&self) -> Result<Option<Sha256>>;

    /// Returns one record, without reading any other. It is `None` if there is no such record, and
    /// `Error::Damaged` if the record cannot be read.
    fn find_record(&self, series: &Series, id: &BackupId) -> Result<Option<Record>>;

    /// Describes the damage, if there is any, that may hide a newer backup than `newest`, which is
    /// the newest of its series in `catalog`.
    fn loss_after(&self, newest: &Record, catalog: &Catalog) -> Result<Option<String>>;

    /// Opens a backup. It fails with `Error::Unacceptable` if the backup has been removed.
    ///
    /// A store that can still list the backup when its manifest is damaged opens it all the same,
    /// and says what is wrong in [`Backup::describe`].
    fn open_backup(&self, record: &Record, check: ManifestCheck) -> Result<Box<dyn Backup>>;

    /// Returns the room that is left. A store that knows no limit returns a total of zero.
    fn disk_space(&self) -> Result<DiskSpace>;

    /// Returns the size of all distinct content. It may take minutes in a large store.
    fn stored_bytes(&self) -> Result<u64>;

    /// Returns how many contents are marked as damaged, and have not been repaired since.
    fn marked_count(&self) -> Result<usize>;

    /// Returns the result of the last check that ran to its end. It is `None` if there has been
    /// none, or if the result cannot be read.
    fn last_check(&self) -> Option<LastCheck>;
}

/// How far a manifest is checked when its backup is opened.
#[derive(Clone, Copy, PartialEq)]
pub enum ManifestCheck {
    /// All of it is read, and compared with the digest in the record.
    Whole,
    /// Only the parts that are used are read, and each is checked by its own checksum. Damage then
    /// shows later, as `Error::Manifest`.
    AsItIsRead,
}

/// Whether files must be listed with their digests. A manifest always has them, so this matters
/// only for a backup that has none.
#[derive(Clone, Copy, PartialEq)]
pub enum Digests {
    /// Each file is read and hashed if need be.
    Required,
    /// No file is read, so one may be listed as `Kind::Unhashed`.
    IfKnown,
}

/// Entries in the order of their paths. An `Error::Damaged` stands for one entry, and the others
/// follow it. Any other error is the last item.
pub type Entries<'a> = Box<dyn Iterator<Item = Result<Entry>> + Send + 'a>;

/// An open backup. Prune leaves it, and all the content that it names, while this lives.
pub trait Backup: Send + Sync {
    /// Returns its record. It is `None` for files that the store holds without one.
    fn record(&self) -> Option<&Record>;

    /// Says what has been opened, and what is known to be wrong with it.
    fn describe(&self) -> Opened;

    /// Returns the entry at `path`, or `None` if there is none. Paths that are asked for in order
    /// cost one pass over the listing between them.
    fn find_entry(&self, path: &RelPath, digests: Digests) -> Result<Option<Entry>>;

    /// Lists the selected entries, in memory that does not grow with their number.
    fn list<'a>(&'a self, selection: Selection<'a>, digests: Digests) -> Result<Entries<'a>>;

    /// Returns a way to the backup's content, for one thread.
    fn open_contents(&self) -> Result<Box<dyn Contents>>;

    /// Says whether the stored content of the file at `path` is damaged, and if so marks it, so
    /// that the next backup which has the content repairs it.
    ///
    /// The caller is not believed: the store reads and hashes the content itself, and marks nothing
    /// unless the manifest lists `content` at `path`. Asking twice marks it once.
    fn confirm_damage(&self, path: &RelPath, content: &Content) -> Result<bool>;

    /// Lists the entries whose content is marked as damaged. A store without marks answers at once.
    fn marked_entries(&self) -> Result<Entries<'_>>;
}

/// Opens the content of one backup's files. It is fastest when they come in the order of their
/// paths.
pub trait Contents {
    /// Announces the contents that will be opened next, in that order, so that a distant store can
    /// fetch many in one request. It is only a hint: it cannot fail, and a store may ignore it.
    fn prefetch(&mut self, upcoming: &mut dyn Iterator<Item = Content>);

    /// Opens `content`, which the backup lists at `path`. It is an error if the store lacks it.
    ///
    /// The bytes have not been verified. Whoever hands them to a user must hash them first.
    fn open_content(
        &mut self,
        path: &RelPath,
        content: &Content,
    ) -> io::Result<Box<dyn ContentSource>>;
}

/// The room on a store's disk.
#[derive(Clone, Copy)]
pub struct DiskSpace {
    /// The bytes that are free.
    pub bytes: u64,
    pub total_bytes: u64,
    /// The inodes that are free. It is `None` where the file system makes them as it needs them.
    pub inodes: Option<u64>,
}

/// The result of a check that ran to its end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LastCheck {
    pub time: Timestamp,
    /// `full`, `quick`, or a part such as `3/7`.
    pub scope: String,
    pub objects: u64,
    pub bytes: u64,
    /// How many faults it found and did not repair.
    pub damage: u64,
}
