//! What the folder and the shared state agreed on at the last sync. It alone tells "deleted there"
//! from "new here", so it is state and not cache. Wherever it is in doubt it is dropped: without a
//! common past nothing counts as deleted, and both versions of a file are kept.
//!
//! There is a directory for each folder and NAME, and in it a file for each remote: a spool of what
//! was agreed, then `END`, a checksum, a `Header` and the `Disks`.
//! The first release reads no further than the header, and writes no more.

use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use hbackup_os_core::flush::{self, Flusher};
use hbackup_os_core::serial::Serial;
use hbackup_os_core::{Context, Dir, Spool, SpoolReader, descriptors, inode, mount_table, process};
use hbackup_proto_core::listing::{Pair, Placed, merge};
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::wire::Batch;
use hbackup_proto_core::{BackupId, Entry, Record, RelPath, Sha256};
use hbackup_terminal as terminal;
use serde::{Deserialize, Serialize};

use super::folder::SyncFolder;
use super::mounts::{DiskMatch, Identity, MountPoint, identity_of};
use super::remote::{Entries, RemoteState};
use super::step::PathSorter;
use crate::Result;
use crate::error::spooled;
use crate::remote::Remote;

/// A new encoding gets a new directory.
const VERSION: &str = "1";
/// No block of a spool starts like this.
const END: [u8; 8] = [0; 8];
const UNFINISHED: &[u8] = b"unfinished";
const SHIFTING_INODES: &str = " (where inode numbers shift, give --ignore-inode)";

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct AgreedEntry {
    /// As the shared state had it.
    pub(super) entry: Entry,
    /// The folder's can differ: not every file system keeps every mode.
    pub(super) mode_here: u32,
}

impl Placed for AgreedEntry {
    fn path(&self) -> &RelPath {
        &self.entry.path
    }
}

/// What is agreed at one path from now on.
#[derive(Serialize, Deserialize)]
pub(super) struct MemoryUpdate(pub(super) RelPath, pub(super) Option<AgreedEntry>);

impl Placed for MemoryUpdate {
    fn path(&self) -> &RelPath {
        &self.0
    }
}

pub(super) type MemoryUpdates = PathSorter<MemoryUpdate>;

#[derive(Serialize, Deserialize)]
struct Header {
    folder: Identity,
    /// The state that was synced with.
    sequence: u64,
    id: BackupId,
    /// The folder that made that state.
    author: Sha256,
    /// That state's manifest, if the agreed entries are exactly its listing.
    manifest: Option<Sha256>,
    /// The mount points inside the folder.
    mounts: Vec<RelPath>,
}

/// The file systems that the folder's files were on.
#[derive(Default, PartialEq, Serialize, Deserialize)]
struct Disks {
    mounts: Vec<MountPoint>,
    /// The nearest mount point above the folder.
    point_above: Option<Vec<u8>>,
    /// That of the folder's own disk.
    serial: Option<u64>,
}

/// What one file of the memory holds.
struct Stored {
    header: Header,
    disks: Disks,
    agreed: SpoolReader<AgreedEntry>,
}

pub(super) struct SyncMemory {
    path: PathBuf,
    dir: Dir,
    file_name: Vec<u8>,
    folder: Identity,
    serial: Serial,
    canonical: PathBuf,
    header: Option<Header>,
    disks: Disks,
    agreed: SpoolReader<AgreedEntry>,
    /// Files were synced at this path, but in another directory than the one there now.
    pub(super) is_of_another_folder: bool,
    /// That other directory was the top of a mounted file system.
    pub(super) is_of_another_mount: bool,
    /// That other directory was on a disk at this mount point above it, which has none now.
    pub(super) lost_mount_above: Option<PathBuf>,
}

fn key(parts: &[&[u8]]) -> String {
    Sha256::of(&parts.join(&0)).to_string()[..32].to_owned()
}

fn read(dir: &Dir, name: &[u8]) -> io::Result<Stored> {
    let file = dir.file(name)?;
    let (agreed, len) = SpoolReader::recover(file.try_clone()?);
    let mut rest = vec![0; (file.metadata()?.len() - len).min(16 << 20) as usize];
    file.read_exact_at(&mut rest, len)?;
    let sealed = rest
        .strip_prefix(&END)
        .and_then(|rest| rest.split_first_chunk());
    let bytes = sealed.filter(|(sum, bytes)| Sha256(**sum) == Sha256::of(bytes));
    let stored = bytes.and_then(|(_, bytes)| decode(bytes, agreed));
    stored.ok_or_else(|| io::Error::other("it is damaged"))
}

fn decode(bytes: &[u8], agreed: SpoolReader<AgreedEntry>) -> Option<Stored> {
    let mut rest = Batch::<Header>::from_bytes(bytes.to_vec());
    let header = rest.next()?.ok()?;
    let disks = match Batch::from_bytes(rest.as_bytes().to_vec()).next() {
        Some(disks) => disks.ok()?,
        None => {
            let mounts = header.mounts.iter().map(MountPoint::unidentified).collect();
            Disks {
                mounts,
                ..Disks::default()
            }
        }
    };
    Some(Stored {
        header,
        disks,
        agreed,
    })
}

impl Header {
    /// Whether the shared state descends from the remembered one. If that has been forgotten, or the
    /// store rolled back or swapped, all that the shared state lacks would otherwise look deleted.
    ///
    /// A state that is gone counts as pruned only if its author has made a later one: prune keeps each
    /// folder's last, and an author that misses its own state merges all that it has.
    fn leads_to(&self, shared: &RemoteState, same_remote: bool) -> bool {
        let succeeds = |it: &Record| {
            it.sequence > self.sequence && !it.is_saved_by_sync() && it.folder() == self.author
        };
        let history = &shared.history;
        match history.iter().position(|record| record.id == self.id) {
            // Where the numbers start again, another history begins, which never saw this state.
            Some(at) => {
                history[at..].is_sorted_by(|earlier, later| earlier.sequence < later.sequence)
            }
            None if history
                .iter()
                .any(|record| record.sequence == self.sequence) =>
            {
                false
            }
            None => same_remote && history.iter().any(succeeds),
        }
    }
}

impl SyncMemory {
    /// Takes the newest memory that fits, since one store may go by several addresses.
    pub(super) fn recall(
        folder: &SyncFolder<'_>,
        remote: &Remote,
        shared: &RemoteState,
    ) -> Result<SyncMemory> {
        let (place, name) = (folder.canonical.as_os_str().as_bytes(), folder.name());
        let own = key(&[VERSION.as_bytes(), place, name.path().as_bytes()]);
        let below = Path::new("sync").join(own);
        let path = process::state_dir()
            .doing("find", "the state directory")?
            .join(&below);
        let dir = process::open_state(&below, process::Inherit::FromRootOnly);
        let dir = dir.doing("open", Text::path(&path))?;
        let shown = folder.show(&RelPath::root());
        let mut memory = SyncMemory {
            file_name: key(&[remote.identity().as_bytes()]).into(),
            folder: identity_of(&folder.dir).doing("examine", &shown)?,
            canonical: folder.canonical.clone(),
            serial: Serial::of(&folder.dir),
            header: None,
            disks: Disks::default(),
            agreed: SpoolReader::empty(),
            is_of_another_folder: false,
            is_of_another_mount: false,
            lost_mount_above: None,
            path,
            dir,
        };
        if let Some(doubt) = memory.load_best(shared, folder.options().ignore_inode)? {
            terminal::warn(format_args!(
                "note: the last sync of {shown} does not count, since {doubt}; nothing is taken \
                 for deleted since then"
            ));
        }
        Ok(memory)
    }

    /// Returns why none fits, where one should have.
    fn load_best(&mut self, shared: &RemoteState, ignore_inode: bool) -> Result<Option<String>> {
        let (mut best, mut doubt, mut another) = (None, None, false);
        let files = self.dir.list().doing("list", Text::path(&self.path))?;
        for file in files
            .iter()
            .map(|it| &*it.name)
            .filter(|file| *file != UNFINISHED)
        {
            let is_own = file == self.file_name;
            match read(&self.dir, file) {
                Err(error) if descriptors::is_exhaustion(&error) => {
                    return Err(
                        hbackup_os_core::Error::new("read", Text::path(&self.path), error).into(),
                    );
                }
                Err(error) if is_own => {
                    doubt = Some(format!(
                        "its memory cannot be read ({})",
                        show::cause(&error)
                    ));
                }
                Ok(Stored { header, .. }) if is_own && !header.leads_to(shared, true) => {
                    doubt = Some("the store no longer has it".to_owned());
                }
                Ok(Stored {
                    header,
                    disks,
                    agreed,
                }) if header.leads_to(shared, is_own) => {
                    let likeness = DiskMatch::of(self.serial, disks.serial, ignore_inode);
                    let is_another_disk = likeness == DiskMatch::Another;
                    let differs = is_another_disk || header.folder != self.folder;
                    let was_mounted = disks.mounts.iter().any(|mount| mount.path.is_root());
                    let is_another_mount = was_mounted && differs;
                    let lost_mount_above = if differs {
                        self.lost_mount_of(&disks)
                    } else {
                        None
                    };
                    let written = self.dir.stat(file).map(|it| inode::mtime(&it)).ok();
                    if is_another_disk || (differs && !ignore_inode) {
                        another |= agreed.rewound().nth(1).is_some();
                        let may_have_shifted = !is_another_disk
                            && lost_mount_above.is_none()
                            && self.folder.1.is_none();
                        let hint = if may_have_shifted {
                            SHIFTING_INODES
                        } else {
                            ""
                        };
                        doubt = Some(format!("it was of another directory at this path{hint}"));
                        if best.is_none() {
                            self.is_of_another_mount |= is_another_mount;
                            self.lost_mount_above =
                                lost_mount_above.or(self.lost_mount_above.take());
                        }
                    } else if best < Some((header.sequence, written)) {
                        best = Some((header.sequence, written));
                        self.header = Some(header);
                        self.disks = disks;
                        self.agreed = agreed;
                        self.is_of_another_mount = is_another_mount;
                        self.lost_mount_above = lost_mount_above;
                    }
                }
                _ => {}
            }
        }
        self.is_of_another_folder = another && best.is_none();
        Ok(doubt.filter(|_| best.is_none()))
    }

    /// Whether another disk's directory could have passed for the one that is remembered.
    pub(super) fn is_identity_weak(&self, ignore_inode: bool) -> bool {
        DiskMatch::of(self.serial, self.disks.serial, ignore_inode) == DiskMatch::Doubtful
    }

    /// The mount point that was above the folder, if it has no disk now.
    fn lost_mount_of(&self, disks: &Disks) -> Option<PathBuf> {
        let point = PathBuf::from(OsString::from_vec(disks.point_above.clone()?));
        mount_table::has_lost_disk_above(&self.canonical, &point).then_some(point)
    }

    pub(super) fn agreed(&self) -> SpoolReader<AgreedEntry> {
        self.agreed.rewound()
    }

    pub(super) fn mounts(&self) -> &[MountPoint] {
        &self.disks.mounts
    }

    pub(super) fn listing_of(&self, manifest: &Sha256) -> Option<SpoolReader<AgreedEntry>> {
        (self.header.as_ref()?.manifest == Some(*manifest)).then(|| self.agreed())
    }

    /// Durably takes in `memos`, after a sync with `state`, whose entries are `listing`.
    pub(super) fn update(
        &self,
        memos: SpoolReader<MemoryUpdate>,
        state: &Record,
        mut listing: Entries,
        mounts: &[MountPoint],
    ) -> Result<()> {
        let is_current = self.header.as_ref().is_some_and(|it| it.id == state.id);
        let point_above = mount_table::point_above(&self.canonical);
        let disks = Disks {
            mounts: mounts.to_vec(),
            point_above: point_above.map(|point| point.into_os_string().into_vec()),
            serial: self.serial.number(),
        };
        if memos.rewound().next().is_none() && is_current && disks == self.disks {
            return Ok(());
        }
        let (dir, shown) = (&self.dir, Text::path(&self.path));
        let file = dir
            .remove(UNFINISHED)
            .and_then(|()| dir.create(UNFINISHED, 0o600));
        let file = file.doing("write to", &shown)?;
        let mut spool = Spool::into_file(file.try_clone().doing("write to", &shown)?);
        let mut is_listing = true;
        for pair in merge(spooled(self.agreed()), spooled(memos)) {
            let agreed = match pair? {
                Pair::Left(agreed) => Some(agreed),
                Pair::Right(memo) | Pair::Both(_, memo) => memo.1,
            };
            let Some(agreed) = agreed else { continue };
            is_listing = is_listing && listing.next().transpose()?.as_ref() == Some(&agreed.entry);
            spool.push(&agreed)?;
        }
        let mount_points = mounts.iter().map(|mount| mount.path.clone());
        let header = Header {
            folder: self.folder,
            sequence: state.sequence,
            id: state.id.clone(),
            author: state.folder(),
            manifest: (is_listing && listing.next().is_none()).then_some(state.manifest),
            mounts: mount_points.filter(|path| !path.is_root()).collect(),
        };
        let header = Batch::from_iter([(header, disks)]);
        let finish = || {
            let len = spool
                .finish()?
                .file_len()
                .ok_or(io::ErrorKind::StorageFull)?;
            let sum = Sha256::of(header.as_bytes());
            file.write_all_at(&[&END[..], &sum.0, header.as_bytes()].concat(), len)?;
            let flusher = Flusher::file_by_file(dir);
            flusher.file(&file)?;
            dir.rename(UNFINISHED, dir, &self.file_name)?;
            flusher.dir(dir)?;
            if self.header.is_none() {
                flush::way_to(&self.path)?;
            }
            flusher.finish()
        };
        Ok(finish().doing("write to", &shown)?)
    }
}
