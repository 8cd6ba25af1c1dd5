//! These are some of the public paths of `hbackup_proto`.

// This pins `hbackup_proto::Entry`.
const _: () = {
    fn fields(value: hbackup_proto::Entry) {
        let _: *const hbackup_proto::RelPath = &raw const value.path;
        let _: *const hbackup_proto::Kind = &raw const value.kind;
        let _: *const hbackup_proto::Meta = &raw const value.meta;
        let _: *const Option<hbackup_proto::RelPath> = &raw const value.hardlink;
    }
    fn literal(value: hbackup_proto::Entry) -> hbackup_proto::Entry {
        hbackup_proto::Entry {
            path: value.path,
            kind: value.kind,
            meta: value.meta,
            hardlink: value.hardlink,
        }
    }
    const _: fn(
        hbackup_proto::RelPath,
        hbackup_proto::Kind,
        hbackup_proto::Meta,
    ) -> hbackup_proto::Entry = hbackup_proto::Entry::new;
    fn skipped(
        path: hbackup_proto::RelPath,
        reason: impl std::string::ToString,
    ) -> hbackup_proto::Entry {
        hbackup_proto::Entry::skipped(path, reason)
    }
    const _: fn(&hbackup_proto::Entry) -> bool = hbackup_proto::Entry::is_dir;
    const _: for<'s> fn(&'s hbackup_proto::Entry) -> Option<&'s hbackup_proto::Content> =
        hbackup_proto::Entry::content;
    const _: fn(&hbackup_proto::Entry) -> u64 = hbackup_proto::Entry::size;
    const _: fn(&hbackup_proto::Entry) -> usize = hbackup_proto::Entry::weight;
    const _: fn(&hbackup_proto::Entry) -> Result<(), &'static str> = hbackup_proto::Entry::validate;
    fn traits(
        value: hbackup_proto::Entry,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Debug
    + PartialEq
    + Eq
    + serde::Serialize
    + serde::de::DeserializeOwned
    + hbackup_proto::listing::Placed {
        value
    }
};

// This pins `hbackup_proto::Kind`.
const _: () = {
    fn variants(value: hbackup_proto::Kind) {
        match value {
            hbackup_proto::Kind::Dir => {}
            hbackup_proto::Kind::File { content, sparse } => {
                let _: *const hbackup_proto::Content = &raw const content;
                let _: *const bool = &raw const sparse;
            }
            hbackup_proto::Kind::Symlink { target } => {
                let _: *const Vec<u8> = &raw const target;
            }
            hbackup_proto::Kind::Fifo => {}
            hbackup_proto::Kind::Char { major, minor } => {
                let _: *const u32 = &raw const major;
                let _: *const u32 = &raw const minor;
            }
            hbackup_proto::Kind::Block { major, minor } => {
                let _: *const u32 = &raw const major;
                let _: *const u32 = &raw const minor;
            }
            hbackup_proto::Kind::Skipped { reason } => {
                let _: *const String = &raw const reason;
            }
            hbackup_proto::Kind::Unhashed { size } => {
                let _: *const u64 = &raw const size;
            }
        }
    }
    fn imports() {
        use hbackup_proto::Kind::{Block, Char, Dir, Fifo, File, Skipped, Symlink, Unhashed};
    }
    const _: fn(&hbackup_proto::Kind) -> &'static str = hbackup_proto::Kind::word;
    const _: fn(&hbackup_proto::Kind) -> bool = hbackup_proto::Kind::is_in_tree;
    const _: fn(&hbackup_proto::Kind, &hbackup_proto::Kind) -> bool = hbackup_proto::Kind::same_as;
    fn traits(
        value: hbackup_proto::Kind,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Debug
    + PartialEq
    + Eq
    + serde::Serialize
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_proto::Meta`.
const _: () = {
    fn fields(value: hbackup_proto::Meta) {
        let _: *const u32 = &raw const value.mode;
        let _: *const u32 = &raw const value.uid;
        let _: *const u32 = &raw const value.gid;
        let _: *const Option<std::sync::Arc<str>> = &raw const value.user;
        let _: *const Option<std::sync::Arc<str>> = &raw const value.group;
        let _: *const hbackup_proto::Mtime = &raw const value.mtime;
        let _: *const Vec<hbackup_proto::Xattr> = &raw const value.xattrs;
    }
    fn literal(value: hbackup_proto::Meta) -> hbackup_proto::Meta {
        hbackup_proto::Meta {
            mode: value.mode,
            uid: value.uid,
            gid: value.gid,
            user: value.user,
            group: value.group,
            mtime: value.mtime,
            xattrs: value.xattrs,
        }
    }
    const _: fn(&hbackup_proto::Meta) -> usize = hbackup_proto::Meta::xattr_bytes;
    fn traits(
        value: hbackup_proto::Meta,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Debug
    + Default
    + PartialEq
    + Eq
    + serde::Serialize
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_proto::Mtime`.
const _: () = {
    fn fields(value: hbackup_proto::Mtime) {
        let _: *const i64 = &raw const value.secs;
        let _: *const u32 = &raw const value.nanos;
    }
    fn literal(value: hbackup_proto::Mtime) -> hbackup_proto::Mtime {
        hbackup_proto::Mtime {
            secs: value.secs,
            nanos: value.nanos,
        }
    }
    fn traits(
        value: hbackup_proto::Mtime,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + Copy
    + std::fmt::Debug
    + Default
    + PartialEq
    + Eq
    + PartialOrd
    + Ord
    + std::hash::Hash
    + serde::Serialize
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_proto::Xattr`.
const _: () = {
    fn fields(value: hbackup_proto::Xattr) {
        let _: *const Vec<u8> = &raw const value.name;
        let _: *const Vec<u8> = &raw const value.value;
    }
    fn literal(value: hbackup_proto::Xattr) -> hbackup_proto::Xattr {
        hbackup_proto::Xattr {
            name: value.name,
            value: value.value,
        }
    }
    fn traits(
        value: hbackup_proto::Xattr,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Debug
    + PartialEq
    + Eq
    + PartialOrd
    + Ord
    + serde::Serialize
    + serde::de::DeserializeOwned {
        value
    }
};
