//! The bounds on what a peer or a stored file may ask of us. Without them, a hostile client or a
//! damaged manifest could use up all memory. `docs/limits.md` lists them for users.

/// The most bytes in a path below a backup's root.
pub const PATH: usize = 64 << 10;
/// The most bytes in one component of a path. It is Linux's `NAME_MAX`.
pub const COMPONENT: usize = 255;
/// The most bytes in a backup's NAME. The target of a `latest` link includes the NAME, so this
/// stays well below `PATH_MAX`.
pub const NAME: usize = 3072;
/// The most bytes in the name of a user, a group or a host.
pub const LABEL: usize = 255;
/// The most bytes in a symlink's target. It is Linux's `PATH_MAX`, less the closing NUL.
pub const TARGET: usize = 4095;
/// The most bytes in all the extended attributes of one entry, with their names.
pub const XATTRS: usize = 512 << 10;
/// The most bytes in the reason why an entry was skipped.
pub(crate) const REASON: usize = 1024;
/// The most bytes in one file.
pub const FILE: u64 = 16 << 40;
/// The most entries in one backup.
pub(crate) const ENTRIES: u64 = 1 << 32;
/// The most bytes in one line of a manifest. It fits the largest entry with every byte escaped.
pub(crate) const LINE: usize = 5 << 20;

/// The most bytes in a frame's body, both on the wire and decompressed.
pub const FRAME: usize = 2 << 20;
/// The most bytes in the body of a frame from a peer that has not logged in.
#[doc(hidden)]
pub const LOGIN_FRAME: usize = 4096;
/// The most bytes in a line of the text protocol, with its newline.
pub const TEXT_LINE: usize = 16 << 10;
/// The most bytes in a password.
pub const PASSWORD: usize = 1024;
/// The most channels, or independent sequences of parcels, on one connection.
pub const CHANNELS: u8 = 16;
/// The most channels for eager uploads, beside those.
#[doc(hidden)]
pub const EAGER_CHANNELS: u8 = 4;
/// The most files that one channel has begun and not ended.
pub const OPEN_FILES: usize = 16;
/// The most pieces in one parcel.
pub const PIECES: usize = 4096;

/// The most bytes in a file that a person writes: a configuration, a password file or an exclude
/// list.
pub(crate) const USER_FILE: u64 = 16 << 20;
