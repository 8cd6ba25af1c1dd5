//! Litter is what file managers, NAS indexers and network file systems leave in any directory that
//! they visit. In a store it is no damage. A name that a backup itself holds is never litter.

use hbackup_proto_core::RelPath;

/// The whole names of litter.
const NAMES: &[&str] = &[
    // macOS and its file servers.
    ".DS_Store",
    ".AppleDB",
    ".AppleDesktop",
    ".AppleDouble",
    ".DocumentRevisions-V100",
    ".LSOverride",
    ".Spotlight-V100",
    ".TemporaryItems",
    ".Trashes",
    ".VolumeIcon.icns",
    ".apdisk",
    ".fseventsd",
    ".localized",
    "Icon\r",
    "Network Trash Folder",
    "Temporary Items",
    // Windows and Samba.
    "$RECYCLE.BIN",
    ".recycle",
    "System Volume Information",
    "desktop.ini",
    "ehthumbs.db",
    "ehthumbs_vista.db",
    // Linux.
    ".Trash",
    ".directory",
    ".hidden",
    ".thumbnails",
    "lost+found",
    // Synology, QNAP and Western Digital.
    "#recycle",
    "#snapshot",
    ".streams",
    ".wdmc",
    "@Recently-Snapshot",
    "@Recycle",
    "@eaDir",
    "@tmp",
];

/// How the other names of litter start.
const PREFIXES: &[&str] = &[
    "._",
    ".@__",
    ".Trash-",
    ".com.apple.timemachine.",
    ".metadata_never_index",
    "@Syno",
    "Thumbs.db",
    // A file that was removed while it was open, on NFS, FUSE and SMB.
    ".nfs",
    ".fuse_hidden",
    ".__smb",
    ".smbdelete",
];

/// Says whether this is a name of litter. Letter case does not count, since most of the programs
/// that leave litter ignore it.
#[doc(hidden)]
pub fn is_litter(name: &[u8]) -> bool {
    let equals = |known: &&str| name.eq_ignore_ascii_case(known.as_bytes());
    NAMES.iter().any(equals) || PREFIXES.iter().any(|prefix| has_prefix(name, prefix))
}

fn has_prefix(name: &[u8], prefix: &str) -> bool {
    let start = name.get(..prefix.len());
    start.is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
}

/// Says whether this path is litter, or lies inside some.
#[doc(hidden)]
pub fn holds_litter(path: &RelPath) -> bool {
    path.components().any(is_litter)
}
