//! Litter: what file managers, NAS indexers and network file systems leave in any directory that they
//! visit. In a store it is no damage. A name that a backup itself holds is never litter.

use hbackup_os_core::inode;
use hbackup_proto_core::RelPath;

use crate::{Found, PlainStore, TreeWalk};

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

/// Whether this name is one of litter. Most of those who leave it ignore letter case.
#[doc(hidden)]
pub fn is_litter(name: &[u8]) -> bool {
    let starts_with = |prefix: &str| {
        name.get(..prefix.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
    };
    NAMES
        .iter()
        .any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
        || PREFIXES.iter().any(|prefix| starts_with(prefix))
}

/// Whether this path is litter, or lies inside some.
#[doc(hidden)]
pub fn holds_litter(path: &RelPath) -> bool {
    path.components().any(is_litter)
}

impl PlainStore {
    /// Whether there is litter at `top`, a path below `data/`, and nothing else but directories. What
    /// the text protocol stored under such a name is told apart by being a link to its object.
    #[doc(hidden)]
    pub fn holds_only_litter(&self, top: &RelPath) -> bool {
        let Ok(tree) = self.tree(top) else {
            return false;
        };
        let Ok(mut walk) = TreeWalk::new(tree.as_ref()) else {
            return false;
        };
        let mut has_litter = false;
        while let Some(node) = walk.next() {
            let has_such_a_name = holds_litter(top) || holds_litter(&node.path);
            has_litter |= has_such_a_name;
            let is_content = match node.found {
                Found::Dir => false,
                _ if !has_such_a_name => true,
                Found::File => walk
                    .stat(&node.path)
                    .is_ok_and(|stat| inode::links(&stat) > 1),
                _ => false,
            };
            if is_content {
                return false;
            }
        }
        has_litter
    }
}
