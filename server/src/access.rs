//! What a login may do. A session holds a writer, a reader or both, according to its rights, so a
//! handler cannot read for a login that may only append.

use std::path::PathBuf;

use hbackup_proto_core::wire::Purpose;
use hbackup_proto_core::{Label, Name, Right, Rights};
use hbackup_repo::{Error, Writer};
use hbackup_store::PlainWriter;

use crate::known_stores::KnownStores;
use crate::open_store::{OpenStore, Readers};

/// What a password, an SSH key or access to a directory entitles to.
#[derive(Clone, Debug)]
pub(crate) struct Grant {
    pub(crate) user: Label,
    pub(crate) rights: Rights,
    pub(crate) store: PathBuf,
    pub(crate) min_free: Option<u64>,
    /// The series that repositories show, each by its writer and NAME.
    pub(crate) published: Vec<PublishedSeries>,
}

/// A series that a repository shows.
#[derive(Clone, Debug)]
pub(crate) struct PublishedSeries {
    pub(crate) writer: Label,
    pub(crate) name: Name,
}

/// How a client came by its rights, which decides how it can get more.
#[derive(Clone, Copy)]
enum Login {
    Password,
    SshKey,
}

pub(crate) struct Access {
    pub(crate) grant: Grant,
    pub(crate) store: OpenStore,
    known: KnownStores,
    login: Login,
}

impl Access {
    pub(crate) fn open(grant: Grant, known: KnownStores, create: bool) -> Result<Access, Error> {
        let store = known.open(&grant.store, create)?;
        Ok(Access {
            grant,
            store,
            known,
            login: Login::Password,
        })
    }

    /// Whether the first write would make a new store.
    pub(crate) fn is_new(&self) -> Result<bool, Error> {
        self.store.any().is_new()
    }

    pub(crate) fn through_ssh(self) -> Access {
        Access {
            login: Login::SshKey,
            ..self
        }
    }

    /// Fails, with advice on how to get it, unless the login has `right`.
    pub(crate) fn require(&self, right: Right) -> Result<(), Error> {
        if self.grant.rights.has(right) {
            return Ok(());
        }
        let cure = match self.login {
            Login::Password => format!(
                "use one that has it (`hbackup-server add-user --can {right}` makes one), or run the \
                 command on the server, on the store's directory"
            ),
            Login::SshKey => format!(
                "use another SSH key, or add {right} to --can in this key's line of authorized_keys on \
                 the server"
            ),
        };
        Err(Error::Refused(format!(
            "this login lacks the right `{right}`; {cure}"
        )))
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
        self.writer(match purpose {
            Purpose::Backup(_) => &[Right::Append],
            Purpose::Sync { .. } => &[Right::Append, Right::Read],
            Purpose::Replica(_) => &[Right::Replicate],
        })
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
        self.known.open(&self.grant.store, false)?;
        let was_new = self.is_new()?;
        let writer = open()?;
        if was_new {
            tracing::info!("made a new store in {}", self.store);
        }
        self.known.remember(&self.grant.store);
        Ok(writer)
    }

    /// Whether a repository would show this backup to people who cannot read the store.
    pub(crate) fn is_published(&self, purpose: &Purpose) -> bool {
        let (user, name) = match purpose {
            Purpose::Backup(job) | Purpose::Sync { job, .. } => (&self.grant.user, &job.name),
            Purpose::Replica(record) => (&record.user, &record.name),
        };
        self.grant
            .published
            .iter()
            .any(|published| published.writer == *user && published.name == *name)
    }
}
