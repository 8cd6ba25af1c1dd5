//! A store of any kind, and the capability to add to it.

use std::any::Any;
use std::fmt::Display;
use std::sync::Arc;

use hbackup_proto_core::Record;
use hbackup_proto_core::wire::RunId;

use crate::Result;
use crate::draft::Draft;
use crate::plan::Plan;
use crate::reader::Reader;

/// Keeps something in force until it is dropped.
pub type Guard = Box<dyn Any>;

/// A place that keeps backups. It displays as the name by which its user knows it.
///
/// Every method may be called any number of times, from any thread, and may block. Other processes
/// may be using the store at the same time.
pub trait Store: Display + Send + Sync {
    /// Returns the capability to read. Getting it touches nothing, so a store that cannot be read
    /// fails only at the reader's first call.
    fn open_reader(&self) -> Arc<dyn Reader>;

    /// Returns the capability to add backups. A store that is still new is set up first, and one
    /// that cannot take backups safely is refused here, before anything is uploaded.
    ///
    /// Uploads stop when only `min_free` bytes are left. With `None`, the store chooses that limit.
    fn open_writer(&self, min_free: Option<u64>) -> Result<Box<dyn Writer>>;

    /// Says whether nothing has been set up yet, so that the first write would make a new store.
    fn is_new(&self) -> Result<bool>;

    /// Returns the device and the inode of the store's directory, by which a client on the same
    /// machine leaves the store out of its backups. A store without a directory returns zeros.
    fn directory_identity(&self) -> Result<(u64, u64)>;

    /// Returns how many uploads must be under way at once to keep the store busy: at least one, and
    /// at most `limits::CHANNELS`.
    fn upload_channels(&self) -> u8;

    /// Says whether a file that is put together from the chunks of its earlier version takes less
    /// space than one that is uploaded whole.
    fn shares_blocks(&self) -> bool;

    /// Makes this thread, and the threads that it starts, touch files as the store's owner until
    /// the guard is dropped. It must be held while a [`Draft`] is begun and used. Where there is no
    /// other owner to become, it does nothing.
    fn become_owner(&self) -> Result<Guard>;
}

/// The capability to add to a store. Nothing that it offers returns content or removes anything.
pub trait Writer: Send + Sync {
    /// Begins a backup. `runner` says who runs it, if the client has said so.
    ///
    /// It returns `None` if another runner is backing the same source up into the same series. It
    /// fails with `Error::Overtaken` if the plan is for a sync whose parent is no longer the
    /// newest. Nothing is recorded until the draft is committed.
    ///
    /// A store takes these steps: `Plan::checked_record`, then `Predecessors::open` with the newest
    /// record of that series, and then `Draft::new` with a `Transaction` of its own.
    fn begin_backup(&self, plan: Plan, runner: Option<RunId>) -> Result<Option<Draft>>;

    /// Says whether the store has this backup of another store's, and could gain nothing from
    /// getting it again. The answer is no if getting it again could repair damage.
    fn has_replica(&self, record: &Record) -> Result<bool>;
}
