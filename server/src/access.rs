//! What a login may do. A session gets its writer and its readers only from here, after a check of
//! its rights, so a handler cannot read for a login that may only append.

use std::path::PathBuf;

use hbackup_proto_core::wire::Purpose;
use hbackup_proto_core::{Label, Name, Right, Rights};
use hbackup_repo::{Error, Writer};
use hbackup_store::PlainWriter;

use crate::known_stores::{IfStoreMissing, KnownStores};
use crate::open_store::{OpenStore, Readers};

/// What a password, an SSH key or access to a directory entitles to.
#[derive(Clone, Debug)]
pub(crate) struct Grant {
    /// The user that the records of its backups name.
    pub(crate) user: Label,
    pub(crate) rights: Rights,
    pub(crate) store: PathBuf,
    /// Uploads stop when fewer bytes are free. With `None`, the store chooses that limit.
    pub(crate) min_free: Option<u64>,
    pub(crate) served: Vec<ServedSeries>,
}

/// A series of the store that a repository shows.
#[derive(Clone, Debug)]
pub(crate) struct ServedSeries {
    pub(crate) writer: Label,
    pub(crate) name: Name,
}

/// How a client came by its rights, which decides how it can get more.
#[derive(Clone, Copy)]
enum Credential {
    Password,
    SshKey,
}

#[derive(Debug, thiserror::Error)]
enum MissingRight {
    #[error(
        "this login lacks the right `{0}`; use one that has it (`hbackup-server add-user --can \
         {0}` makes one), or run the command on the server, on the store's directory"
    )]
    OfPassword(Right),
    #[error(
        "this login lacks the right `{0}`; use another SSH key, or add {0} to --can in this key's \
         line of authorized_keys on the server"
    )]
    OfSshKey(Right),
}

impl From<MissingRight> for Error {
    fn from(error: MissingRight) -> Error {
        Error::Refused(error.to_string())
    }
}

/// A grant, with its store opened.
pub(crate) struct Access {
    pub(crate) grant: Grant,
    pub(crate) store: OpenStore,
    known: KnownStores,
    credential: Credential,
}

impl Access {
    /// Opens the store of `grant`, and so blocks.
    pub(crate) fn open(
        grant: Grant,
        known: KnownStores,
        if_missing: IfStoreMissing,
    ) -> Result<Access, Error> {
        let store = known.open(&grant.store, if_missing)?;
        Ok(Access {
            grant,
            store,
            known,
            credential: Credential::Password,
        })
    }

    /// Notes that the rights are those of an SSH key. That changes only the advice in a refusal.
    pub(crate) fn note_ssh_key(&mut self) {
        self.credential = Credential::SshKey;
    }

    /// Whether the first write would make a new store.
    pub(crate) fn is_new(&self) -> Result<bool, Error> {
        self.store.any().is_new()
    }

    /// Fails, with advice on how to get it, unless the login has `right`.
    pub(crate) fn require(&self, right: Right) -> Result<(), Error> {
        if self.grant.rights.has(right) {
            return Ok(());
        }
        let missing = match self.credential {
            Credential::Password => MissingRight::OfPassword(right),
            Credential::SshKey => MissingRight::OfSshKey(right),
        };
        Err(missing.into())
    }

    /// The readers, if the login may read.
    pub(crate) fn readers(&self) -> Result<Readers, Error> {
        self.require(Right::Read)?;
        Ok(self.store.readers())
    }

    /// A writer, if the login has all of `rights`.
    pub(crate) fn writer(&self, rights: &[Right]) -> Result<Box<dyn Writer>, Error> {
        self.open_writer(rights, || self.store.any().open_writer(self.grant.min_free))
    }

    /// A writer, if the login has the rights that a backup with this purpose needs.
    pub(crate) fn writer_for(&self, purpose: &Purpose) -> Result<Box<dyn Writer>, Error> {
        let rights: &[Right] = match purpose {
            Purpose::Backup(_) => &[Right::Append],
            Purpose::Sync { .. } => &[Right::Append, Right::Read],
            Purpose::Replica(_) => &[Right::Replicate],
        };
        self.writer(rights)
    }

    /// The writer for the original's protocol, which only a plain store can take.
    pub(crate) fn plain_writer(&self) -> Result<PlainWriter, Error> {
        self.open_writer(&[Right::Append], || match &self.store {
            OpenStore::Plain(store) => store.checked_writer(self.grant.min_free),
        })
    }

    /// Calls `open` if the login has all of `rights`, and the store is still where it was.
    fn open_writer<W>(
        &self,
        rights: &[Right],
        open: impl FnOnce() -> Result<W, Error>,
    ) -> Result<W, Error> {
        for &right in rights {
            self.require(right)?;
        }
        // The disk may have gone since the login.
        self.known.open(&self.grant.store, IfStoreMissing::Fail)?;
        let was_new = self.is_new()?;
        let writer = open()?;
        if was_new {
            tracing::info!("made a new store in {}", self.store);
        }
        self.known.remember(&self.grant.store);
        Ok(writer)
    }

    /// Whether a repository would show this backup to people who cannot read the store.
    pub(crate) fn is_served(&self, purpose: &Purpose) -> bool {
        let is_shown = |user: &Label, name: &Name| {
            let mut served = self.grant.served.iter();
            served.any(|series| series.writer == *user && series.name == *name)
        };
        match purpose {
            Purpose::Backup(job) | Purpose::Sync { job, .. } => {
                is_shown(&self.grant.user, &job.name)
            }
            Purpose::Replica(record) => is_shown(&record.user, &record.name),
        }
    }
}
