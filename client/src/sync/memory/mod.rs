//! What the folder and the remote state agreed on at the last sync.
//!
//! Only this tells "deleted on one side" from "new on the other", so it is kept as state, and not
//! in the cache. Wherever it is in doubt it is dropped. That is safe, since without a common past
//! nothing counts as deleted, and both versions of a file that differs are kept.
//!
//! There is a directory for each folder and NAME, and in it a file for each remote. [`file`] has
//! the layout of such a file, and [`choose`] decides which of them, if any, can be believed.

mod choose;
mod file;

use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use hbackup_os_core::serial::Serial;
use hbackup_os_core::{Context, Dir, SpoolReader, mount_table, process};
use hbackup_proto_core::listing::{Pair, merge};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Entry, Record, Sha256};
use hbackup_terminal as terminal;

use self::file::{MemoryFile, MemoryHeader, NewMemoryFile, RememberedDisks};
use super::agreed::{AgreedEntry, MemoryUpdate};
use super::disks::{DirectoryIdentity, DiskMatch, MountPoint};
use super::folder::SyncFolder;
use crate::Result;
use crate::remote::Remote;

/// The version of the files' encoding. A new one gets a new directory.
const VERSION: &str = "1";
/// How many hexadecimal digits of a digest name a directory or a file of the memory.
const KEY_DIGITS: usize = 32;

/// The memory of the last sync of one folder with one NAME. It may be empty.
pub(super) struct SyncMemory {
    home: MemoryHome,
    folder: FolderNow,
    /// The file that is believed, if any is.
    recalled: Option<MemoryFile>,
    former_directory: Option<FormerDirectory>,
}

/// Where a memory is kept.
struct MemoryHome {
    path: PathBuf,
    dir: Dir,
    /// The name of the file for the remote as this run addresses it.
    own_file: Vec<u8>,
}

/// What the folder is known by at this sync.
struct FolderNow {
    canonical: PathBuf,
    identity: DirectoryIdentity,
    serial: Serial,
    /// Whether the user has said that inode numbers shift here, so that `identity` proves nothing.
    ignore_inode: bool,
}

/// What is known of the directory that was synced at the folder's path before, where that does not
/// have the identity of the present one. Any of these suggests that a disk is not mounted.
#[derive(Default)]
pub(super) struct FormerDirectory {
    /// Files were synced there, and the memory of them has been dropped for this very reason.
    pub(super) has_forgotten_files: bool,
    /// It was the top of a mounted file system.
    pub(super) was_mount_point: bool,
    /// It was on a disk at this mount point above it, which has none now.
    pub(super) lost_mount_above: Option<PathBuf>,
}

impl SyncMemory {
    /// Reads the memory of `folder`, where `history` is the series that `remote` has of its NAME.
    /// If there is one that cannot be believed, the user is told, and the result is empty.
    pub(super) fn recall(
        folder: &SyncFolder<'_>,
        remote: &Remote,
        history: &[Record],
    ) -> Result<SyncMemory> {
        let home = MemoryHome::open(folder, remote)?;
        let shown = folder.show_top();
        let now = FolderNow {
            canonical: folder.canonical.clone(),
            identity: DirectoryIdentity::of(&folder.dir).doing("examine", &shown)?,
            serial: Serial::of(&folder.dir),
            ignore_inode: folder.options().ignore_inode,
        };
        let choice = choose::newest_that_fits(&home, &now, history)?;
        if let Some(doubt) = choice.doubt {
            terminal::warn(format_args!(
                "note: the last sync of {shown} does not count, since {doubt}; nothing is taken \
                 for deleted since then"
            ));
        }
        Ok(SyncMemory {
            home,
            folder: now,
            recalled: choice.file,
            former_directory: choice.former_directory,
        })
    }

    /// Reads the agreed entries from their start, in the order of a listing.
    pub(super) fn agreed(&self) -> SpoolReader<AgreedEntry> {
        match &self.recalled {
            Some(file) => file.agreed.rewound(),
            None => SpoolReader::empty(),
        }
    }

    /// As `agreed`, but only if those entries are exactly the listing of `manifest`.
    pub(super) fn listing_of(&self, manifest: &Sha256) -> Option<SpoolReader<AgreedEntry>> {
        let file = self.recalled.as_ref()?;
        if file.header.manifest == Some(*manifest) {
            Some(file.agreed.rewound())
        } else {
            None
        }
    }

    /// The mount points that were in the folder.
    pub(super) fn mounts(&self) -> &[MountPoint] {
        match &self.recalled {
            Some(file) => &file.disks.mounts,
            None => &[],
        }
    }

    /// Returns `None` unless another directory seems to have been synced at the folder's path.
    pub(super) fn former_directory(&self) -> Option<&FormerDirectory> {
        self.former_directory.as_ref()
    }

    /// Whether another disk's directory could have passed for the one that is remembered.
    pub(super) fn may_be_of_another_disk(&self) -> bool {
        let serial = self.recalled.as_ref().and_then(|file| file.disks.serial);
        self.folder.disk_match(serial) == DiskMatch::Doubtful
    }

    /// Writes a new memory, which is this one with `updates`, after a sync with `state`, whose
    /// entries are `listing`. The folder must be durable by then. A crash leaves the old memory or
    /// the new one, and on success the new one is durable. `self` goes on showing the old one.
    pub(super) fn update(
        &self,
        updates: SpoolReader<MemoryUpdate>,
        state: &Record,
        listing: impl Iterator<Item = Result<Entry>>,
        mounts: &[MountPoint],
    ) -> Result<()> {
        let point_above = mount_table::point_above(&self.folder.canonical);
        let disks = RememberedDisks {
            mounts: mounts.to_vec(),
            point_above: point_above.map(|point| point.into_os_string().into_vec()),
            serial: self.folder.serial.number(),
        };
        if updates.rewound().next().is_none()
            && let Some(file) = &self.recalled
            && file.header.id == state.id
            && file.disks == disks
        {
            return Ok(());
        }

        let shown = Text::path(&self.home.path);
        let mut new_file = NewMemoryFile::create(&self.home).doing("write to", &shown)?;
        let is_whole_listing = self.write_agreed(&mut new_file, updates, listing)?;
        let manifest = if is_whole_listing {
            Some(state.manifest)
        } else {
            None
        };
        let mount_paths = mounts.iter().map(|mount| mount.path.clone());
        let header = MemoryHeader {
            folder: self.folder.identity,
            sequence: state.sequence,
            id: state.id.clone(),
            author: state.folder(),
            manifest,
            mounts: mount_paths.filter(|path| !path.is_root()).collect(),
        };
        let is_first = self.recalled.is_none();
        let published = new_file.publish(header, disks, is_first);
        Ok(published.doing("write to", &shown)?)
    }

    /// Writes the agreed entries as `updates` change them. Says whether they are then exactly
    /// `listing`, which they are not if anything was skipped or left out.
    fn write_agreed(
        &self,
        new_file: &mut NewMemoryFile<'_>,
        updates: SpoolReader<MemoryUpdate>,
        mut listing: impl Iterator<Item = Result<Entry>>,
    ) -> Result<bool> {
        let mut is_equal_so_far = true;
        for pair in merge(self.agreed(), updates) {
            let agreed = match pair? {
                Pair::Left(unchanged) => Some(unchanged),
                Pair::Right(update) | Pair::Both(_, update) => update.agreed,
            };
            let Some(agreed) = agreed else {
                continue;
            };
            if is_equal_so_far {
                is_equal_so_far = match listing.next() {
                    Some(listed) => listed? == agreed.entry,
                    None => false,
                };
            }
            new_file.push(&agreed)?;
        }
        Ok(is_equal_so_far && listing.next().is_none())
    }
}

impl MemoryHome {
    /// Opens the directory for `folder` and its NAME, and makes it if it is missing.
    fn open(folder: &SyncFolder<'_>, remote: &Remote) -> Result<MemoryHome> {
        let dir_name = key(&[
            VERSION.as_bytes(),
            folder.canonical.as_os_str().as_bytes(),
            folder.name().path().as_bytes(),
        ]);
        let below_state_dir = Path::new("sync").join(dir_name);
        let state_dir = process::state_dir().doing("find", "the state directory")?;
        let path = state_dir.join(&below_state_dir);
        let dir = process::open_state(&below_state_dir, process::Inherit::FromRootOnly);
        Ok(MemoryHome {
            dir: dir.doing("open", Text::path(&path))?,
            path,
            own_file: key(&[remote.identity().as_bytes()]).into(),
        })
    }
}

impl FolderNow {
    /// Compares the folder's disk with the one that had `remembered_serial`.
    fn disk_match(&self, remembered_serial: Option<u64>) -> DiskMatch {
        DiskMatch::of(self.serial, remembered_serial, self.ignore_inode)
    }
}

/// A file name that stands for `parts`.
fn key(parts: &[&[u8]]) -> String {
    let digest = Sha256::of(&parts.join(&0)).to_string();
    digest[..KEY_DIGITS].to_owned()
}
