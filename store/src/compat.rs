//! The names and signatures of the first release. Nothing in hbackup uses them.

use hbackup_proto_core::{BackupId, Entry, Record, RelPath, Series};
use hbackup_repo::{
    Backup as _, Digests, DiskSpace, Draft, Entries, Error, Plan, Selection, Uploaded,
};

use crate::Result;
use crate::disk::file_locks::IfInUse;
use crate::disk::series::LockedRecord;
use crate::read::backup::PlainBackup;
use crate::read::contents::PlainContents;
use crate::read::reader::PlainReader;
use crate::store::PlainStore;
use crate::upkeep::removal::{Removal, Remover};
use crate::upkeep::repairer::Repairer;
use crate::write::legacy::LegacyWriter;
use crate::write::transaction::JobExclusion;
use crate::write::writer::PlainWriter;

#[deprecated = "use `PlainStore`"]
pub type Store = PlainStore;
#[deprecated = "use `PlainReader`"]
pub type Reader = PlainReader;
#[deprecated = "use `PlainWriter`"]
pub type Writer = PlainWriter;
#[deprecated = "use `PlainBackup`"]
pub type Backup = PlainBackup;
#[deprecated = "use `PlainContents`"]
pub type Contents = PlainContents;
#[deprecated = "use `LockedRecord`"]
pub type Held = LockedRecord;
#[deprecated = "use `LegacyWriter`"]
pub type InPlace = LegacyWriter;
#[deprecated = "use `Repairer`"]
pub type Mender = Repairer;
#[deprecated = "use `DiskSpace`"]
pub type Free = DiskSpace;
#[deprecated = "use `Uploaded`"]
pub type Settled<'a> = Uploaded<'a>;

impl PlainStore {
    #[deprecated = "use `lock_record`"]
    pub fn hold(&self, series: &Series, id: &BackupId) -> Result<Option<LockedRecord>> {
        self.lock_record(series, id)
    }

    #[deprecated = "use `repairer`"]
    pub fn mender(&self) -> Result<Repairer> {
        self.repairer()
    }
}

impl PlainWriter {
    /// Begins a backup, which does not keep other runs of its job out.
    pub fn begin(&self, plan: Plan) -> Result<Draft> {
        match self.begin_draft(plan, JobExclusion::None)? {
            Some(draft) => Ok(draft),
            None => Err(Error::Refused("this backup is already running".to_owned())),
        }
    }

    #[deprecated = "use `legacy_writer`"]
    pub fn in_place(&self) -> Result<LegacyWriter> {
        self.legacy_writer()
    }
}

impl Remover {
    /// Removes a record, and its tree if no other record has that. With `wait`, it waits for the
    /// record's users to finish. The space comes back at the next `sweep`. Calls for one series
    /// should come together, since only the last series' records are remembered.
    pub fn remove(&mut self, record: &Record, wait: bool) -> Result<Removal> {
        let if_in_use = if wait {
            IfInUse::Wait
        } else {
            IfInUse::PassOver
        };
        self.remove_with_tree(record, if_in_use)
    }
}

fn digests(hashed: bool) -> Digests {
    if hashed {
        Digests::Required
    } else {
        Digests::IfKnown
    }
}

impl PlainBackup {
    /// Returns the entry at `path`. Without a manifest, a file is hashed if `hashed` is set.
    pub fn entry(&self, path: &RelPath, hashed: bool) -> Result<Option<Entry>> {
        self.find_entry(path, digests(hashed))
    }

    /// Yields the entry `dir`, and then what is directly in it from the name `from` on.
    pub fn children<'a>(&'a self, dir: &'a RelPath, from: &'a [u8]) -> Result<Entries<'a>> {
        self.list(Selection::Children { dir, from }, Digests::IfKnown)
    }

    /// Yields `tops`, all below them and the directories above them. They must be sorted, with none
    /// within another. An `Error::Damaged` stands for one entry, and the listing goes on after it.
    pub fn subtrees<'a>(&'a self, tops: &'a [RelPath], hashed: bool) -> Result<Entries<'a>> {
        self.list(Selection::Subtrees(tops), digests(hashed))
    }

    /// Yields `top` and all below it, less what is in the directories that `enters` refuses.
    pub fn below<'a>(
        &'a self,
        top: &'a RelPath,
        enters: &'a (dyn Fn(&RelPath) -> bool + Sync),
    ) -> Result<Entries<'a>> {
        self.list(Selection::Below { top, enters }, Digests::IfKnown)
    }
}
