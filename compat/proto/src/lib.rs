//! hbackup's formats, at the paths that they had in the first release. This crate only re-exports.
//!
//! The code is in `hbackup-proto-core`, apart from the digests (`hbackup-hash`), the connection
//! (`hbackup-transfer`) and the health of a series (`hbackup-repo`).

pub use hbackup_proto_core::{
    Address, BackupId, Content, Counts, Entry, Kind, Label, Md5, Meta, Mtime, Name, PathError,
    Record, RelPath, Right, Rights, Series, Sha256, State, Status, Xattr, limits, listing, show,
};

/// Content-defined chunks of a large file.
pub mod chunk {
    pub use hbackup_proto_core::chunk::{Chunk, SMALLEST_FILE};

    #[deprecated = "use `hbackup_proto_core::chunk::Chunker`"]
    pub type Cutter = hbackup_proto_core::chunk::Chunker;
}

/// Both digests of many files at once.
pub mod hash {
    pub use hbackup_hash::{Hasher, Round};
}

/// A backup's listing, as it is stored.
pub mod manifest {
    pub use hbackup_proto_core::manifest::{Entries, Error, Manifest, Summary, Writer, to_json};

    #[deprecated = "use `hbackup_proto_core::manifest::Summarizer`"]
    pub type Digester = hbackup_proto_core::manifest::Summarizer;
}

/// The last success of each series, and whether that is overdue.
#[deprecated = "use `hbackup_repo::health`"]
pub mod standing {
    pub use hbackup_repo::health::{Freshness as Verdict, MAX_AGE, SeriesHealth as Standing};
}

/// Files and durations as people type them.
#[deprecated = "use `hbackup_proto_core::user_text`"]
pub mod typed {
    pub use hbackup_proto_core::user_text::{decode, duration, duration_with_unit, lines, read};
}

/// The native protocol, from bytes up to messages.
pub mod wire {
    pub use hbackup_proto_core::wire::{
        Advice, Base, Batch, Begin, Commit, Error, Fingerprint, Frame, FrameKind, Hello, Job,
        MAGIC, Need, Opened, Parcel, Password, Piece, Purpose, Refusal, Reply, Request, Scope,
        Selector, StoreIdentity, VERSION, Want, Welcome,
    };
    pub use hbackup_transfer::{Codec, Receiver, Sender, Socket};

    #[deprecated = "use `hbackup_transfer::Connection`"]
    pub type Link = hbackup_transfer::Connection;
    #[deprecated = "use `hbackup_transfer::ConnectionOptions`"]
    pub type LinkOptions = hbackup_transfer::ConnectionOptions;
    #[deprecated = "use `hbackup_transfer::CompressionPolicy`"]
    pub type Squeezer = hbackup_transfer::CompressionPolicy;
}
