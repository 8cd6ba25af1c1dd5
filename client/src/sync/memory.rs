//! What the folder and the shared state agreed on at the last sync. It alone tells "deleted there"
//! from "new here", so it is state and not cache. Wherever it is in doubt it is dropped: without a
//! common past nothing counts as deleted, and both versions of a file are kept.
//!
//! There is a directory for each folder and NAME, and in it a file for each remote: a spool of what
//! was agreed, then `END`, a checksum and a `Header`.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::time::SystemTime;

use hbackup_os::{Context, Dir, Spool, SpoolReader, node, process, terminal};
use hbackup_proto::listing::{Pair, Placed, merge};
use hbackup_proto::show::{self, Text};
use hbackup_proto::wire::Batch;
use hbackup_proto::{BackupId, Entry, Record, RelPath, Sha256};
use serde::{Deserialize, Serialize};

use super::folder::Folder;
use super::shared::{Entries, Shared};
use super::step::Ordering;
use crate::error::spooled;
use crate::remote::Remote;
use crate::{Error, Result};

/// A new encoding gets a new directory.
const VERSION: &str = "1";
/// No block of a spool starts like this.
const END: [u8; 8] = [0; 8];
const UNFINISHED: &[u8] = b"unfinished";

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Agreed {
    /// As the shared state had it.
    pub(super) entry: Entry,
    /// The folder's can differ: not every file system keeps every mode.
    pub(super) mode_here: u32,
}

impl Placed for Agreed {
    fn path(&self) -> &RelPath {
        &self.entry.path
    }
}

/// What is agreed at one path from now on.
#[derive(Serialize, Deserialize)]
pub(super) struct Memo(pub(super) RelPath, pub(super) Option<Agreed>);

impl Placed for Memo {
    fn path(&self) -> &RelPath {
        &self.0
    }
}

pub(super) type Memos = Ordering<Memo>;

/// The directory's inode and birth time.
type Identity = (u64, Option<SystemTime>);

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
    mounts: Vec<RelPath>,
}

pub(super) struct Memory {
    path: PathBuf,
    dir: Dir,
    file_name: Vec<u8>,
    folder: Identity,
    header: Option<Header>,
    agreed: SpoolReader<Agreed>,
    /// Files were synced at this path, but in another directory than the one there now.
    pub(super) is_of_another_folder: bool,
}

fn key(parts: &[&[u8]]) -> String {
    Sha256::of(&parts.join(&0)).to_string()[..32].to_owned()
}

fn read(dir: &Dir, name: &[u8]) -> io::Result<(Header, SpoolReader<Agreed>)> {
    let file = dir.file(name)?;
    let (agreed, len) = SpoolReader::recover(file.try_clone()?);
    let mut rest = vec![0; (file.metadata()?.len() - len).min(16 << 20) as usize];
    file.read_exact_at(&mut rest, len)?;
    let sealed = rest.strip_prefix(&END).and_then(|rest| rest.split_first_chunk());
    let bytes = sealed.filter(|(sum, bytes)| Sha256(**sum) == Sha256::of(bytes));
    let header = bytes.and_then(|(_, bytes)| Batch::from_bytes(bytes.to_vec()).next()?.ok());
    Ok((header.ok_or_else(|| io::Error::other("it is damaged"))?, agreed))
}

impl Header {
    /// Whether the shared state descends from the remembered one. If that has been forgotten, or the
    /// store rolled back or swapped, all that the shared state lacks would otherwise look deleted.
    ///
    /// A state that is gone counts as pruned only if its author has made a later one: prune keeps each
    /// folder's last, and an author that misses its own state merges all that it has.
    fn leads_to(&self, shared: &Shared, same_remote: bool) -> bool {
        let succeeds = |it: &Record| {
            it.sequence > self.sequence && !it.is_saved_by_sync() && it.folder() == self.author
        };
        match shared.history.iter().find(|record| record.sequence == self.sequence) {
            Some(record) => record.id == self.id,
            None => same_remote && shared.history.iter().any(succeeds),
        }
    }
}

impl Memory {
    /// Takes the newest memory that fits, since one store may go by several addresses.
    pub(super) fn recall(folder: &Folder<'_>, remote: &Remote, shared: &Shared) -> Result<Memory> {
        let (place, name) = (folder.canonical.as_os_str().as_bytes(), folder.name());
        let own = key(&[VERSION.as_bytes(), place, name.path().as_bytes()]);
        let path =
            process::state_dir().doing("find", "the state directory")?.join("sync").join(own);
        let dir = process::open_private(&path).doing("open", Text::path(&path))?;
        let shown = folder.show(&RelPath::root());
        let meta = folder.dir.as_file().metadata().doing("examine", &shown)?;
        let mut memory = Memory {
            file_name: key(&[remote.identity().as_bytes()]).into(),
            folder: (meta.ino(), meta.created().ok()),
            header: None,
            agreed: SpoolReader::empty(),
            is_of_another_folder: false,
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
    fn load_best(&mut self, shared: &Shared, ignore_inode: bool) -> Result<Option<String>> {
        let (mut best, mut doubt, mut another) = (None, None, false);
        let files = self.dir.list().doing("list", Text::path(&self.path))?;
        for file in files.iter().map(|it| &*it.name).filter(|file| *file != UNFINISHED) {
            let is_own = file == self.file_name;
            match read(&self.dir, file) {
                Err(error) if is_own => {
                    doubt = Some(format!("its memory cannot be read ({})", show::cause(&error)));
                }
                Ok((header, _)) if is_own && !header.leads_to(shared, true) => {
                    doubt = Some("the store no longer has it".to_owned());
                }
                Ok((header, agreed)) if header.leads_to(shared, is_own) => {
                    let written = self.dir.stat(file).map(|it| node::mtime(&it)).ok();
                    if header.folder != self.folder && !ignore_inode {
                        another |= agreed.rewound().nth(1).is_some();
                        doubt = Some("it was of another directory at this path".to_owned());
                    } else if best < Some((header.sequence, written)) {
                        best = Some((header.sequence, written));
                        (self.header, self.agreed) = (Some(header), agreed);
                    }
                }
                _ => {}
            }
        }
        self.is_of_another_folder = another && best.is_none();
        Ok(doubt.filter(|_| best.is_none()))
    }

    pub(super) fn agreed(&self) -> SpoolReader<Agreed> {
        self.agreed.rewound()
    }

    pub(super) fn mounts(&self) -> &[RelPath] {
        self.header.as_ref().map_or(&[], |header| &header.mounts)
    }

    pub(super) fn listing_of(&self, manifest: &Sha256) -> Option<SpoolReader<Agreed>> {
        (self.header.as_ref()?.manifest == Some(*manifest)).then(|| self.agreed())
    }

    /// Durably takes in `memos`, after a sync with `state`, whose entries are `listing`.
    pub(super) fn update(
        &self,
        memos: Memos,
        state: &Record,
        mut listing: Entries,
        mounts: Vec<RelPath>,
    ) -> Result<()> {
        let is_current = self.header.as_ref().is_some_and(|it| it.id == state.id);
        if memos.is_empty() && is_current && mounts == self.mounts() {
            return Ok(());
        }
        let (dir, shown) = (&self.dir, Text::path(&self.path));
        let file = dir.remove(UNFINISHED).and_then(|()| dir.create(UNFINISHED, 0o600));
        let file = file.doing("write to", &shown)?;
        let mut spool = Spool::into_file(file.try_clone().doing("write to", &shown)?);
        let mut is_listing = true;
        for pair in merge(spooled(self.agreed()), spooled(memos.finish()?)) {
            let agreed = match pair? {
                Pair::Left(agreed) => Some(agreed),
                Pair::Right(memo) | Pair::Both(_, memo) => memo.1,
            };
            let Some(agreed) = agreed else { continue };
            is_listing = is_listing && listing.next().transpose()?.as_ref() == Some(&agreed.entry);
            spool.push(&agreed).map_err(Error::of_spool)?;
        }
        let header = Batch::from_iter([Header {
            folder: self.folder,
            sequence: state.sequence,
            id: state.id.clone(),
            author: state.folder(),
            manifest: (is_listing && listing.next().is_none()).then_some(state.manifest),
            mounts,
        }]);
        let finish = || {
            let len = spool.finish()?.file_len().ok_or(io::ErrorKind::StorageFull)?;
            let sum = Sha256::of(header.as_bytes());
            file.write_all_at(&[&END[..], &sum.0, header.as_bytes()].concat(), len)?;
            Dir::sync_file(&file)?;
            dir.rename(UNFINISHED, dir, &self.file_name)?;
            dir.sync()
        };
        Ok(finish().doing("write to", &shown)?)
    }
}
