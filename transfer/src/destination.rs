//! What a `FileReceiver` needs to know from its owner: where content goes, and whether to keep it.

use std::fs::File;
use std::io;

use hbackup_hash::Hasher;
use hbackup_os_core::read::read_range;
use hbackup_proto_core::{Content, wire};

use crate::earlier_version::EarlierVersion;

/// Decides where the content of one channel goes, and whether it is what was asked for. The
/// receiver hashes every byte, but judges nothing.
///
/// For each file, the calls come in this order:
///
/// 1. `claim`, when the file's first piece is handled.
/// 2. `open`, unless the file comes in one piece or is abandoned before its first.
/// 3. `arrived`, once.
///
/// The calls for several files interleave. An error from any method ends the channel. The files
/// that are open then get `arrived` from the receiver's `finish`, but the file that caused the
/// error may never get it, so a `Job` must be safe to drop.
pub trait Destination {
    /// What the destination remembers of one file, from `claim` to `arrived`.
    type Job;
    /// It must also be able to hold the receiver's own errors, which are breaches of the protocol.
    type Error: From<wire::Error>;

    /// Takes up the request that the sender answers under `id`.
    ///
    /// The id comes from the peer. So this must fail if nothing has been asked for under it, which
    /// includes a request that has been claimed before.
    fn claim(&mut self, id: u64) -> Result<Self::Job, Self::Error>;

    /// Makes or reopens the file for content that comes in several pieces. It is called at most
    /// once for a job.
    ///
    /// `None` means that the content is not wanted after all. Its pieces are then dropped, and it
    /// arrives as `Failed`, while the other files go on.
    fn open(&mut self, job: &mut Self::Job) -> Result<Option<OutputFile>, Self::Error>;

    /// Returns a hasher that has taken the first `len` bytes of `file`, which an interrupted run
    /// has left there. It is called once after each `open` that gives a file, with that file's
    /// `offset`, which is mostly zero.
    ///
    /// If the file is shorter, the hasher takes what there is, and the file arrives as `Failed`. A
    /// destination that has saved a hasher's state can spare most of the reading.
    #[doc(hidden)]
    fn hash_prefix(&mut self, _job: &Self::Job, file: &File, len: u64) -> io::Result<Hasher> {
        let mut hasher = Hasher::default();
        read_range(file, 0..len, |bytes| hasher.update(bytes))?;
        Ok(hasher)
    }

    /// Whether a sender in this process hashes this job's file, so that the receiver need not.
    /// `take_digests` must then have them at its end. It is called once after each `open` that
    /// gives a file.
    #[doc(hidden)]
    fn is_hashed_by_sender(&self, _job: &Self::Job) -> bool {
        false
    }

    /// Takes the digests that a sender in this process has given for the file `id`. It is called
    /// when that file has ended.
    #[doc(hidden)]
    fn take_digests(&mut self, _id: u64) -> Option<Content> {
        None
    }

    /// Takes an earlier version that has been cut already, for the file that `open` has just given.
    #[doc(hidden)]
    fn take_earlier_version(&mut self) -> Option<EarlierVersion> {
        None
    }

    /// Fails if there is no room for `bytes` more bytes. It is called before they are written or
    /// handed over, for several files at a time, and perhaps for none. Zeros count, even if they
    /// become holes. Nothing is given back later, so this is a check and no booking.
    fn reserve(&mut self, _bytes: u64) -> Result<(), Self::Error> {
        Ok(())
    }

    /// Makes the error that ends the channel, after reading or writing a job's files
    /// has failed. Only the destination knows a name for them.
    fn write_failed(&mut self, job: &Self::Job, error: io::Error) -> Self::Error;

    /// Ends a job, in one of the ways that `Arrival` lists.
    ///
    /// The content in `arrival` is what the receiver has hashed, which need not be what was asked
    /// for. The destination must compare the two before it keeps anything. Nothing has been flushed
    /// yet, and it is for the destination to remove or keep what was written of a file that has
    /// failed.
    fn arrived(&mut self, job: Self::Job, arrival: Arrival<'_>) -> Result<(), Self::Error>;
}

/// Where the pieces of a large file go.
pub struct OutputFile {
    /// It must be open for writing, and also for reading if `offset` is not zero.
    pub file: File,
    /// How many bytes the file already has. The first piece follows those.
    pub offset: u64,
    /// The most bytes that it may have in the end. A sender that sends more breaks the protocol.
    pub size: u64,
    /// Whether blocks of zeros become holes.
    pub holes: bool,
    /// Whether the file leaves the page cache as it reaches the disk.
    pub uncached: bool,
    /// The file's earlier version, whose chunks the sender may name in place of sending them.
    pub base: Option<File>,
}

/// How the transfer of one file has ended.
pub enum Arrival<'a> {
    /// A small file has come in one piece. These are its bytes, which have not been written
    /// anywhere, and their size and digests.
    Bytes(&'a [u8], Content),
    /// A large file has ended. This is its output file, and the size and digests of all that is
    /// in it.
    File(File, Content),
    /// The sender has given up, or has sent what cannot be the file. The text says why.
    Failed(String),
    /// The parcels have ended in the middle of the file. Its output file has what came until then.
    Interrupted,
}
