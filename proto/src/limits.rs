//! The bounds on what a peer or a stored file may ask of us. `docs/limits.md` lists them for users.

/// Bytes in a path below a backup's root.
pub const PATH: usize = 64 << 10;
/// Bytes in one component of a path: Linux's `NAME_MAX`.
pub const COMPONENT: usize = 255;
/// Bytes in a backup's NAME. A `latest` link holds it, so it stays well below `PATH_MAX`.
pub const NAME: usize = 3072;
/// Bytes in a user or host name.
pub const LABEL: usize = 255;
/// Bytes in a symlink's target: Linux's `PATH_MAX` less the terminator.
pub const TARGET: usize = 4095;
/// Bytes in all the extended attributes of one entry, names included.
pub const XATTRS: usize = 512 << 10;
/// Bytes in the reason why an entry was skipped.
pub(crate) const REASON: usize = 1024;
/// Bytes in one file.
pub const FILE: u64 = 16 << 40;
/// Entries in one backup.
pub(crate) const ENTRIES: u64 = 1 << 32;
/// Bytes in one line of a manifest: the largest entry, with every byte escaped.
pub(crate) const LINE: usize = 5 << 20;
/// Bytes in a frame, both on the wire and decompressed.
pub const FRAME: usize = 2 << 20;
/// Bytes in a frame from a peer that has not logged in.
#[doc(hidden)]
pub const LOGIN_FRAME: usize = 4096;
/// Bytes in a line of the text protocol, with its newline.
pub const TEXT_LINE: usize = 16 << 10;
/// Bytes in a password.
pub const PASSWORD: usize = 1024;
/// Independent streams of content on one connection.
pub const CHANNELS: u8 = 16;
/// Files that one channel has open at once.
pub const OPEN_FILES: usize = 16;
/// Pieces in one parcel.
pub const PIECES: usize = 4096;
/// Bytes in a file that a person types: a configuration, a password file, an exclude list.
pub(crate) const TYPED_FILE: u64 = 16 << 20;
