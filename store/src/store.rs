//! The way into a plain store. Each method only hands its work to the module that does it.

use hbackup_os_core::filesystem::FileSystem;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use hbackup_os_core::{Anchor, pipeline};
use hbackup_proto_core::listing::Pair;
use hbackup_proto_core::manifest::Manifest;
use hbackup_proto_core::{
    Address, BackupId, Entry, Label, Record, RelPath, Series, Sha256, limits,
};
use hbackup_repo::{Catalog, Error, Guard, LastCheck, Reader, Store, Unreadable, Writer};

use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::markers::{self, Marker, Markers};
use crate::disk::marks::{self, Loss, Marks};
use crate::disk::objects::Objects;
use crate::disk::ownership::Ownership;
use crate::disk::series::LockedRecord;
use crate::disk::trees::refusals::Refusals;
use crate::disk::trees::walk::Node;
use crate::disk::trees::{self, compare};
use crate::disk::{catalog, file_system, flush, last_check, manifests, setup, space, spares};
use crate::read::reader::PlainReader;
use crate::read::unrecorded::{self, UnrecordedPaths};
use crate::upkeep::adopt::Adopter;
use crate::upkeep::lost_records::{self, RecheckedRecord};
use crate::upkeep::removal::{self, PlannedRemovals, Remover, Swept};
use crate::upkeep::repairer::Repairer;
use crate::write::writer::PlainWriter;

/// A store's open directory, which may still be empty. It is displayed as its path, and is cheap to
/// clone.
///
/// A store is *laid out* once it has all its directories, its locks and its `store.toml`. One that
/// is new or the original's can be read as it is, and must be laid out before it is changed.
/// `init`, `open_to_change` and `writer` do that.
#[derive(Clone)]
pub struct PlainStore {
    layout: Layout,
}

impl PlainStore {
    // Opening and making a store.

    /// Opens a store of this program's or the original's, or a directory that is still empty.
    pub fn open(path: &Path) -> Result<PlainStore> {
        let layout = Layout::open(path)?;
        Ok(PlainStore { layout })
    }

    /// As `open`, but an empty directory is not taken for a store.
    pub fn open_existing(path: &Path) -> Result<PlainStore> {
        let layout = Layout::open_existing(path)?;
        Ok(PlainStore { layout })
    }

    /// As `open_existing`, and it lays the store out. It is for a command that runs on the store's
    /// own directory.
    pub fn open_to_change(path: &Path) -> Result<PlainStore> {
        let store = PlainStore::open_existing(path)?;
        setup::lay_out(&store.layout).map_err(|error| store.explain(error))?;
        Ok(store)
    }

    /// Makes a store of any directory, and the directory too if it is missing. It fails if the file
    /// system cannot take backups.
    pub fn init(path: &Path) -> Result<PlainStore> {
        let layout = setup::init(path)?;
        Ok(PlainStore { layout })
    }

    /// Makes a store's directory, durably, if it is missing. Its parent must exist.
    pub fn make_dir(path: &Path) -> Result<()> {
        setup::make_dir(path)
    }

    // The store as a whole.

    /// Says whether it has a `store.toml`. One that is garbled, or of a newer format, is an error.
    pub fn has_format(&self) -> Result<bool> {
        self.layout.has_format()
    }

    /// Says whether it is only a directory as yet, which the first write makes a store.
    #[doc(hidden)]
    pub fn is_new(&self) -> Result<bool> {
        self.layout.is_new()
    }

    /// Returns the device and inode of its directory.
    pub fn identity(&self) -> Result<(u64, u64)> {
        self.layout.identity()
    }

    /// Fails unless this thread may write everywhere that a backup does.
    pub fn check_writable(&self) -> Result<()> {
        setup::check_writable(&self.layout)
    }

    /// Fails if the file system ignores letter case, or if a hard link cannot reach every part of
    /// the store. It writes nothing. A store that fails can still be read, checked and pruned.
    #[doc(hidden)]
    pub fn check_file_system(&self) -> Result<()> {
        file_system::check(&self.layout)
    }

    /// Says whether one call flushes a whole batch. Where not, many files must be in flight at
    /// once.
    pub fn flushes_in_batches(&self) -> bool {
        flush::flushes_in_batches(&self.layout)
    }

    /// While the result lives, this thread and those that it starts touch files as the store's
    /// owner. That changes something only for root.
    pub fn act_as_owner(&self) -> Result<Ownership> {
        Ownership::assume(&self.layout)
    }

    /// Makes "no space left" say what ran out, and returns any other error as it is. It must be
    /// called before anything is cleaned up.
    pub fn explain(&self, error: Error) -> Error {
        space::explain(&self.layout, error)
    }

    // The capabilities.

    /// Returns the capability to read backups.
    pub fn reader(&self) -> PlainReader {
        PlainReader::new(&self.layout)
    }

    /// Lays the store out, and returns the capability to add backups. Uploads stop where they would
    /// leave fewer than `min_free` bytes. By default that is 1% of the disk, and at most 2 GiB.
    pub fn writer(&self, min_free: Option<u64>) -> Result<PlainWriter> {
        PlainWriter::new(&self.layout, min_free)
    }

    /// As `writer`, but it also fails if the file system cannot take backups.
    #[doc(hidden)]
    pub fn checked_writer(&self, min_free: Option<u64>) -> Result<PlainWriter> {
        let writer = self.writer(min_free)?;
        self.check_file_system()?;
        Ok(writer)
    }

    /// Returns the capability to remove backups, once any other remover has finished. The store
    /// must have been laid out.
    pub fn remover(&self) -> Result<Remover> {
        Remover::new(&self.layout)
    }

    /// Returns the capability to repair. The store must have been laid out.
    pub fn repairer(&self) -> Result<Repairer> {
        Repairer::new(&self.layout)
    }

    /// Returns the capability to adopt trees, once any remover has finished. The store must have
    /// been laid out.
    #[doc(hidden)]
    pub fn adopter(&self) -> Result<Adopter> {
        Adopter::new(&self.layout)
    }

    /// Adopts the tree at `tree` below `data/`. A tree that once had a record returns to its
    /// series, and any other joins that of `user` and `host`. The store must have been laid out.
    ///
    /// A tree that falls short of its old manifest gets its record back too, and the result is then
    /// an `Error::Damaged`.
    pub fn adopt(&self, tree: &RelPath, user: &Label, host: &Label) -> Result<Record> {
        self.adopter()?.adopt(tree, user, host)
    }

    /// Returns what removing the backups `records` and sweeping would free. It changes nothing, and
    /// takes no lock.
    pub fn forecast(&self, records: &[&Record]) -> Result<Swept> {
        let mut planned = PlannedRemovals::default();
        for record in records {
            planned.insert(record);
        }
        self.forecast_without(&planned)
    }

    /// As `forecast`, for more backups than fit in memory as records.
    #[doc(hidden)]
    pub fn forecast_without(&self, planned: &PlannedRemovals) -> Result<Swept> {
        removal::forecast(&self.layout, planned)
    }

    // Records.

    /// Reads every record in the store.
    pub fn catalog(&self) -> Result<Catalog> {
        catalog::read(&self.layout)
    }

    /// Reads the records of one series. A series that does not exist has none.
    pub fn catalog_of(&self, series: &Series) -> Result<Catalog> {
        catalog::read_series(&self.layout, series)
    }

    /// Hands the whole catalog to `visit`, unsorted, a few records at a time. Each part is of one
    /// series, and the parts of a series come together.
    #[doc(hidden)]
    pub fn visit_catalog<E: From<Error>>(
        &self,
        visit: impl FnMut(Catalog) -> Result<(), E>,
    ) -> Result<(), E> {
        catalog::visit(&self.layout, visit)
    }

    /// Locks a record against prune, and reads it. It returns `None` if there is none, and one that
    /// is garbled is an `Error::Damaged`.
    pub fn lock_record(&self, series: &Series, id: &BackupId) -> Result<Option<LockedRecord>> {
        LockedRecord::open(&self.layout, series, id)
    }

    /// Finds out what has become of a record that could not be read. It is an error if the fault
    /// lies with this process.
    #[doc(hidden)]
    pub fn recheck_record(&self, record: &Unreadable) -> Result<RecheckedRecord> {
        lost_records::recheck(&self.layout, record)
    }

    /// Returns the spare of a record that cannot be read, if it has a sound one.
    #[doc(hidden)]
    pub fn read_spare(&self, record: &Unreadable) -> Option<Record> {
        spares::read(&self.layout, record.series_key(), &record.id)
    }

    // Manifests and objects.

    /// Opens a manifest, having checked it against its name. One that is missing counts as damaged.
    pub fn verified_manifest(&self, name: &Sha256) -> Result<Manifest> {
        manifests::open_verified(&self.layout, name)
    }

    /// Lists the manifests' names, and the paths of the strays beside them.
    pub fn manifest_names(&self) -> Result<(Vec<Sha256>, Vec<RelPath>)> {
        let listing = manifests::list(&self.layout)?;
        Ok((listing.names, listing.strays))
    }

    /// Opens the objects, for reading.
    pub fn objects(&self) -> Result<Objects> {
        Objects::of(&self.layout)
    }

    // Trees and their markers.

    /// Opens the way to the tree at `path` below `data/`. It returns `None` if a directory on that
    /// way is missing.
    pub fn tree(&self, path: &RelPath) -> Result<Option<Anchor>> {
        trees::locate(&self.layout, path)
    }

    /// Yields a record's `entries` and the names in its tree, paired by their paths. The entries
    /// that no tree shows, such as devices, are left out.
    pub fn compare<E: Iterator<Item = Result<Entry>> + Send>(
        &self,
        record: &Record,
        entries: E,
    ) -> Result<impl Iterator<Item = Result<Pair<Entry, Node>>> + Send + use<E>> {
        compare::side_by_side(&self.layout, record, entries)
    }

    /// Returns what the file system has refused, which explains the gaps in trees.
    #[doc(hidden)]
    pub fn refusals(&self) -> Result<Refusals> {
        Refusals::open(&self.layout)
    }

    /// Yields the topmost paths under `data/` that neither are nor lead to a tree with a marker, or
    /// the tree of one of `records`.
    pub fn unrecorded(&self, records: &[Record]) -> Result<impl Iterator<Item = RelPath> + use<>> {
        UnrecordedPaths::new(&self.layout, records)
    }

    /// Says whether there is litter at `top`, a path below `data/`, and nothing else but
    /// directories.
    #[doc(hidden)]
    pub fn holds_only_litter(&self, top: &RelPath) -> bool {
        unrecorded::holds_only_litter(&self.layout, top)
    }

    /// Reads the marker of `tree`. It returns `None` if there is none, and a damaged one is an
    /// `Error::Damaged`. One that somebody has locked never counts as `Published`.
    pub fn marker(&self, tree: &RelPath) -> Result<Option<Marker>> {
        markers::read(&self.layout, tree)
    }

    /// Returns every marker or why it cannot be read, and the paths of the strays beside them.
    pub fn all_markers(&self) -> Result<(Vec<Result<Marker>>, Vec<RelPath>)> {
        let mut markers = Vec::new();
        let strays = self.visit_markers(|marker| -> Result<()> {
            markers.push(marker);
            Ok(())
        })?;
        Ok((markers, strays))
    }

    /// As `all_markers`, but it hands over one marker at a time.
    #[doc(hidden)]
    pub fn visit_markers<E: From<Error>>(
        &self,
        visit: impl FnMut(Result<Marker>) -> Result<(), E>,
    ) -> Result<Vec<RelPath>, E> {
        Markers::open(&self.layout)?.visit(visit)
    }

    // What a check finds.

    /// Opens the marks. If there are none at this moment, the result never sees any, and asking it
    /// costs nothing.
    pub fn marks(&self) -> Result<Marks> {
        Marks::open(&self.layout)
    }

    /// Marks an address as damaged, durably, in place of any earlier mark.
    pub fn mark(
        &self,
        address: Address,
        losses: impl Iterator<Item = io::Result<Loss>>,
    ) -> Result<()> {
        marks::write(&self.layout, address, losses)
    }

    /// Notes whether a record or a manifest is damaged, so that replication offers them again.
    pub fn mark_metadata(&self, damaged: bool) -> Result<()> {
        if damaged {
            marks::mark_metadata(&self.layout)
        } else {
            marks::unmark_metadata(&self.layout)
        }
    }

    /// Keeps the result of a check, durably, in place of the last one.
    pub fn note_check(&self, check: &LastCheck) -> Result<()> {
        last_check::write(&self.layout, check)
    }
}

impl fmt::Display for PlainStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.layout.fmt(f)
    }
}

impl Store for PlainStore {
    fn open_reader(&self) -> Arc<dyn Reader> {
        Arc::new(self.reader())
    }

    fn open_writer(&self, min_free: Option<u64>) -> Result<Box<dyn Writer>> {
        Ok(Box::new(self.checked_writer(min_free)?))
    }

    fn is_new(&self) -> Result<bool> {
        PlainStore::is_new(self)
    }

    fn directory_identity(&self) -> Result<(u64, u64)> {
        self.identity()
    }

    fn upload_channels(&self) -> u8 {
        // Where each file needs a flush of its own, many must be waiting for theirs at once.
        if self.flushes_in_batches() {
            pipeline::workers() as u8
        } else {
            limits::CHANNELS
        }
    }

    fn shares_blocks(&self) -> bool {
        FileSystem::of(&*self.layout.root).is_ok_and(FileSystem::shares_blocks)
    }

    fn become_owner(&self) -> Result<Guard> {
        Ok(Box::new(self.act_as_owner()?))
    }
}
