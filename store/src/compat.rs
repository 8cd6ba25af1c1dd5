//! The names and signatures of the first release. Nothing in hbackup uses them.

use hbackup_proto_core::{BackupId, Entry, RelPath, Series};
use hbackup_repo::{Backup as _, Digests, Entries, Selection};

use crate::transaction::{self, JobLock};
use crate::{
    DiskSpace, Draft, Error, LegacyWriter, LockedRecord, PlainBackup, PlainContents, PlainReader,
    PlainStore, PlainWriter, Plan, Repairer, Result, Uploaded,
};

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
        match transaction::begin(self, plan, JobLock::None) {
            Ok(Some(draft)) => Ok(draft),
            Ok(None) => Err(Error::Refused("this backup is already running".to_owned())),
            Err(error) => Err(self.store.explain(error)),
        }
    }

    #[deprecated = "use `legacy_writer`"]
    pub fn in_place(&self) -> Result<LegacyWriter> {
        self.legacy_writer()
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
    /// The entry at `path`. In a tree without a manifest, a file is hashed if `hashed` is set.
    pub fn entry(&self, path: &RelPath, hashed: bool) -> Result<Option<Entry>> {
        self.find_entry(path, digests(hashed))
    }

    /// The entry `dir`, and then what is directly in it from the name `from` on.
    pub fn children<'a>(&'a self, dir: &'a RelPath, from: &'a [u8]) -> Result<Entries<'a>> {
        self.list(Selection::Children { dir, from }, Digests::IfKnown)
    }

    /// `tops`, all below them and the directories above them. They must be sorted, with none within
    /// another. An `Error::Damaged` stands for one entry, and the listing goes on after it.
    pub fn subtrees<'a>(&'a self, tops: &'a [RelPath], hashed: bool) -> Result<Entries<'a>> {
        self.list(Selection::Subtrees(tops), digests(hashed))
    }

    /// `top` and all below it, less what is in the directories that `enters` refuses.
    pub fn below<'a>(
        &'a self,
        top: &'a RelPath,
        enters: &'a (dyn Fn(&RelPath) -> bool + Sync),
    ) -> Result<Entries<'a>> {
        self.list(Selection::Below { top, enters }, Digests::IfKnown)
    }
}
